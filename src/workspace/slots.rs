//! How many jobs may run at once.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{OwnedSemaphorePermit, Semaphore, TryAcquireError};

use crate::clock::counted;
use crate::error::{Error, Result};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Sender {
    WithToken,
    /// To a public or signed trigger.
    WithoutToken,
}

pub(super) struct Slots {
    all: Share,
    /// Three quarters of them. A rate alone would not keep a stranger from filling all with slow jobs.
    without_token: Share,
}

/// Free again when it is dropped.
pub(super) struct Slot {
    _of_all: OwnedSemaphorePermit,
    _of_those_without_token: Option<OwnedSemaphorePermit>,
}

struct Share {
    size: usize,
    free: Arc<Semaphore>,
}

impl Share {
    fn new(size: usize) -> Self {
        Self { size, free: Arc::new(Semaphore::new(size)) }
    }

    fn take(&self, whose: &str) -> Result<OwnedSemaphorePermit> {
        self.free.clone().try_acquire_owned().map_err(|cause| match cause {
            TryAcquireError::Closed => Error::unavailable("The server is stopping", "no new jobs"),
            TryAcquireError::NoPermits => {
                let limit = counted(self.size, "job");
                Error::throttled(&format!("The server is at its limit of {limit} at once{whose}"), Duration::ZERO)
            }
        })
    }
}

impl Slots {
    pub(super) fn new(count: usize) -> Self {
        Self { all: Share::new(count), without_token: Share::new((count * 3 / 4).max(1)) }
    }

    pub(super) fn take(&self, sender: Sender) -> Result<Slot> {
        // This share first, so that a flood that is refused never holds one of the others, even briefly.
        let shared =
            (sender == Sender::WithoutToken).then(|| self.without_token.take(" for public and signed triggers"));
        Ok(Slot { _of_those_without_token: shared.transpose()?, _of_all: self.all.take("")? })
    }

    /// No job starts after this.
    pub(super) fn close(&self) {
        self.all.free.close();
        self.without_token.free.close();
    }
}
