//! Limits on the number of concurrent jobs.

use std::sync::atomic::{AtomicBool, Ordering};

use crate::accounts::users::User;
use crate::capacity::{Capacity, CapacityLimits, Claim, Party, Unit};
use crate::error::{Error, Result};

/// The kind of caller that starts a job, ordered from least to most trusted.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Sender {
    /// The caller of a public trigger.
    Anonymous,
    /// The caller of a signed trigger, who may be replaying a captured request.
    Signed,
    WithToken,
}

pub(super) struct Slots {
    /// A rate limit alone would not stop an anonymous caller from filling every slot with slow jobs. Each [`Sender`]
    /// therefore has its own total, which also counts the jobs of less trusted senders.
    by_sender: [Capacity; 3],
    /// The limit per member. It counts every job that runs as the user, including the jobs of their triggers.
    members: Capacity,
    admins: Capacity,
    is_closed: AtomicBool,
}

/// A job's slot, which is released on drop.
pub(super) type Slot = Vec<Claim>;

impl Slots {
    pub(super) fn new(count: usize) -> Self {
        let jobs = |purpose: &'static str, share: usize, total: usize| {
            Capacity::new(Unit::Count("job"), purpose, CapacityLimits { share: share.max(1), total: total.max(1) })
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

    /// Claims a slot. The overall total is claimed last, so that a rejected flood never uses it up, even briefly.
    pub(super) fn claim(&self, sender: Sender, user: &User) -> Result<Slot> {
        if self.is_closed.load(Ordering::Acquire) {
            return Err(Error::unavailable("The server is stopping", "no new jobs"));
        }
        let [tokenless @ .., total] = &self.by_sender;
        let per_user = if user.is_admin { &self.admins } else { &self.members };
        // An anonymous sender claims from both totals for jobs without a token, and a signed sender from the second.
        let tokenless = tokenless.iter().skip(sender as usize).map(|capacity| (capacity, Party::Everyone));
        let needed = tokenless.chain([(per_user, Party::User(user.id)), (total, Party::Everyone)]);
        needed.map(|(capacity, party)| capacity.claim(party, 1)).collect()
    }

    pub(super) fn close(&self) {
        self.is_closed.store(true, Ordering::Release);
    }
}
