//! How many jobs may run at once.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{OwnedSemaphorePermit, Semaphore, TryAcquireError};

use crate::clock::counted;
use crate::error::{Error, Result};

/// From the least trusted to the most.
#[derive(Clone, Copy)]
pub(super) enum Sender {
    /// To a public trigger.
    Anyone,
    /// It may be replaying what it has captured.
    Signer,
    WithToken,
}

/// A rate alone would not keep a stranger from filling all of them with slow jobs. So each [`Sender`] has a share,
/// which also holds the jobs of those who are less trusted.
pub(super) struct Slots([Share; 3]);

/// Free again when it is dropped.
pub(super) type Slot = Vec<OwnedSemaphorePermit>;

struct Share {
    size: usize,
    /// It ends the refusal.
    whose: &'static str,
    free: Arc<Semaphore>,
}

impl Share {
    fn new(size: usize, whose: &'static str) -> Self {
        Self { size: size.max(1), whose, free: Arc::new(Semaphore::new(size.max(1))) }
    }

    fn take(&self) -> Result<OwnedSemaphorePermit> {
        self.free.clone().try_acquire_owned().map_err(|cause| match cause {
            TryAcquireError::Closed => Error::unavailable("The server is stopping", "no new jobs"),
            TryAcquireError::NoPermits => {
                let (limit, whose) = (counted(self.size, "job"), self.whose);
                Error::throttled(&format!("The server is at its limit of {limit} at once{whose}"), Duration::ZERO)
            }
        })
    }
}

impl Slots {
    pub(super) fn new(count: usize) -> Self {
        Self([
            Share::new(count / 2, " for public triggers"),
            Share::new(count * 3 / 4, " for public and signed triggers"),
            Share::new(count, ""),
        ])
    }

    /// The smallest share first, so that a flood that is refused never holds a larger one's slot, even briefly.
    pub(super) fn take(&self, sender: Sender) -> Result<Slot> {
        self.0.iter().skip(sender as usize).map(Share::take).collect()
    }

    /// No job starts after this.
    pub(super) fn close(&self) {
        self.0.iter().for_each(|share| share.free.close());
    }
}
