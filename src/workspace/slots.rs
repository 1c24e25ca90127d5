//! How many jobs may run at once.

use std::sync::atomic::{AtomicBool, Ordering};

use crate::accounts::users::User;
use crate::capacity::{Capacity, Claim, Party, Size, Unit};
use crate::error::{Error, Result};

/// From the least trusted to the most.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Sender {
    /// To a public trigger.
    Anyone,
    /// It may be replaying what it has captured.
    Signer,
    WithToken,
}

pub(super) struct Slots {
    /// A rate limit alone would not keep a stranger from filling all slots with slow jobs. So each [`Sender`] has a
    /// total, which also holds the jobs of those who are less trusted.
    by_sender: [Capacity; 3],
    /// A user's share holds all jobs that run as that user, including those of their triggers.
    members: Capacity,
    admins: Capacity,
    is_closed: AtomicBool,
}

/// Free again when it is dropped.
pub(super) type Slot = Vec<Claim>;

impl Slots {
    pub(super) fn new(count: usize) -> Self {
        let jobs = |purpose: &'static str, share: usize, total: usize| {
            Capacity::new(Unit::Count("job"), purpose, Size { share: share.max(1), total: total.max(1) })
        };
        Self {
            by_sender: [
                jobs("at once for public triggers", count, count / 2),
                jobs("at once for public and signed triggers", count, count * 3 / 4),
                jobs("at once", count, count),
            ],
            members: jobs("at once", count * 3 / 4, count),
            admins: jobs("at once", count - count / 8, count),
            is_closed: AtomicBool::new(false),
        }
    }

    /// The total of all jobs comes last, so that a flood that is refused never holds one of its slots, even briefly.
    pub(super) fn take(&self, sender: Sender, user: &User) -> Result<Slot> {
        if self.is_closed.load(Ordering::Acquire) {
            return Err(Error::unavailable("The server is stopping", "no new jobs"));
        }
        let [of_strangers @ .., all] = &self.by_sender;
        let own = if user.is_admin { &self.admins } else { &self.members };
        let of_strangers = of_strangers.iter().skip(sender as usize).map(|capacity| (capacity, Party::Everyone));
        let needed = of_strangers.chain([(own, Party::User(user.id)), (all, Party::Everyone)]);
        needed.map(|(capacity, party)| capacity.claim(party, 1)).collect()
    }

    /// No job starts after this.
    pub(super) fn close(&self) {
        self.is_closed.store(true, Ordering::Release);
    }
}
