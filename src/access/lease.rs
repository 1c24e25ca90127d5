//! The period during which a server can rely on what it has read about a token.

use std::time::{Duration, Instant};

use crate::clock::Timestamp;

/// A deadline on both the monotonic and the wall clock, because the monotonic one stops while the machine sleeps.
#[derive(Clone, Copy)]
pub(crate) struct Lease {
    pub(super) end: Instant,
    pub(super) end_on_wall: i64,
}

impl Lease {
    pub(crate) fn left(self) -> Duration {
        let wall_millis = u64::try_from(self.end_on_wall.saturating_sub(Timestamp::now().as_millis())).unwrap_or(0);
        self.end.saturating_duration_since(Instant::now()).min(Duration::from_millis(wall_millis))
    }

    pub(crate) fn holds(self) -> bool {
        !self.left().is_zero()
    }

    pub(super) fn ending_by(self, deadline: Option<Timestamp>) -> Self {
        Self {
            end_on_wall: deadline.map_or(self.end_on_wall, |deadline| deadline.as_millis().min(self.end_on_wall)),
            ..self
        }
    }
}
