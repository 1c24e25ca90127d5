//! The period during which a server can rely on what it has read about a token.

use std::time::{Duration, Instant};

use crate::clock::Timestamp;

/// A deadline on both the monotonic and the wall clock, because the monotonic one stops while the machine sleeps.
#[derive(Clone, Copy)]
pub(crate) struct Lease {
    pub(super) end: Instant,
    /// The deadline by the wall clock, in milliseconds since 1970.
    pub(super) wall_end: i64,
}

impl Lease {
    pub(crate) fn remaining(self) -> Duration {
        let wall_millis = u64::try_from(self.wall_end.saturating_sub(Timestamp::now().as_millis())).unwrap_or(0);
        self.end.saturating_duration_since(Instant::now()).min(Duration::from_millis(wall_millis))
    }

    pub(crate) fn is_valid(self) -> bool {
        !self.remaining().is_zero()
    }

    pub(super) fn capped_at(self, deadline: Option<Timestamp>) -> Self {
        Self { wall_end: deadline.map_or(self.wall_end, |deadline| deadline.as_millis().min(self.wall_end)), ..self }
    }
}
