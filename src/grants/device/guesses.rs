//! The rate limit on wrong user codes. Only signed-in users can enter a code, so the limit applies per user.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use crate::error::{Error, Result};

const WINDOW: Duration = Duration::from_secs(300);
const MAX_FAILURES: usize = 10;

/// The times of each user's recent wrong guesses, by user ID.
#[derive(Default)]
pub(in crate::grants) struct GuessLimiter(Mutex<HashMap<i64, Vec<Instant>>>);

impl GuessLimiter {
    /// Runs `attempt`, which returns `None` for a wrong code, unless the user has reached the limit. A correct code
    /// does not reset the count, because a guesser could get one at any time by starting a device flow of their own.
    pub(super) async fn throttle<T>(
        &self,
        user_id: i64,
        attempt: impl Future<Output = Result<Option<T>>>,
    ) -> Result<Option<T>> {
        let now = Instant::now();
        {
            let mut by_user = self.0.lock();
            let failures = by_user.entry(user_id).or_default();
            failures.retain(|at| at.elapsed() < WINDOW);
            if let Some(oldest) = failures.first().filter(|_| failures.len() >= MAX_FAILURES) {
                return Err(Error::throttled("Too many wrong codes", WINDOW.saturating_sub(oldest.elapsed())));
            }
            // Count the guess before checking it, so that concurrent guesses cannot exceed the limit.
            failures.push(now);
        }
        let result = attempt.await;
        if !matches!(result, Ok(None)) {
            self.0.lock().entry(user_id).or_default().retain(|at| *at != now);
        }
        result
    }

    pub(in crate::grants) fn prune(&self) {
        self.0.lock().retain(|_, failures| failures.iter().any(|at| at.elapsed() < WINDOW));
    }
}
