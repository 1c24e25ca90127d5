//! This server's view of each rate limit bucket, which lets most requests be counted without the database.

use std::time::Duration;

use parking_lot::Mutex;

use super::allowance::Share;
use crate::clock::Timestamp;
use crate::error::{Error, Kind, Result};
use crate::rate_left::RateLeft;
use crate::tokens::{Holder, Rate, RateLimit};

/// A share can be spent only for this long after it was reserved.
pub(super) const SHARE_LIFE: Duration = Duration::from_secs(60);
/// A share that is unused for this long is released, so that other servers can use it.
const IDLE_AFTER: Duration = Duration::from_secs(10);
/// A denial is repeated from memory for at least this long, so that a flood of requests causes few transactions.
const SHORTEST_REFUSAL: Duration = Duration::from_millis(50);
/// A denial is repeated from memory for at most this long, because another server may release its share.
const LONGEST_REFUSAL: Duration = Duration::from_secs(1);

/// A bucket's state at the last database transaction, and what was spent since. Times are by this server's clock.
pub(super) struct Holding {
    /// The limit that this state was computed for. The state is not valid for any other limit.
    pub(super) limit: RateLimit,
    pub(super) since: Timestamp,
    pub(super) share: Option<Share>,
    /// The number of requests spent from the share.
    pub(super) spent: u32,
    pub(super) last_spent_at: Timestamp,
    /// The number of requests that the database transaction itself allowed.
    pub(super) passed: u32,
    /// The number of requests that were left at `fetched_at`, including the whole share.
    pub(super) left: u32,
    /// If the bucket was full, how long after `fetched_at` it has room again.
    pub(super) wait: Option<Duration>,
}

impl Holding {
    fn is_within(&self, age: Duration, now: Timestamp) -> bool {
        (self.since..self.since.plus(age)).contains(&now)
    }

    fn can_spend(&self, now: Timestamp) -> bool {
        self.share.as_ref().is_some_and(|share| self.spent < share.requests) && self.is_within(SHARE_LIFE, now)
    }

    fn refusal(&self, now: Timestamp) -> Option<Duration> {
        let wait = self.wait.filter(|&wait| self.is_within(wait.clamp(SHORTEST_REFUSAL, LONGEST_REFUSAL), now))?;
        Some(wait.saturating_sub(now.since(self.since)))
    }
}

#[derive(Default)]
pub(super) struct Shares(Mutex<foldhash::HashMap<Holder, Holding>>);

impl Shares {
    /// Counts one request against all of `rates` or none. Returns `None` if the database has to decide.
    pub(super) fn take(&self, rates: &[Rate]) -> Option<Result<Option<RateLeft>>> {
        let mut quotas = self.0.lock();
        let now = Timestamp::now();
        let mut is_covered = true;
        for rate in rates {
            let quota = quotas.get(&rate.holder).filter(|quota| quota.limit == rate.limit);
            if let Some(wait) = quota.and_then(|quota| quota.refusal(now)) {
                drop(quotas);
                return Some(Err(over(rate, wait)));
            }
            is_covered &= quota.is_some_and(|quota| quota.can_spend(now));
        }
        let spend = |rate: &Rate| {
            let quota = quotas.get_mut(&rate.holder)?;
            quota.spent += 1;
            quota.last_spent_at = now;
            Some(rate_left(rate, quota.left - quota.spent))
        };
        is_covered.then(|| Ok(rates.iter().filter_map(spend).min_by_key(|status| status.remaining)))
    }

    pub(super) fn can_spend(&self, rate: &Rate) -> bool {
        let quotas = self.0.lock();
        quotas.get(&rate.holder).is_some_and(|quota| quota.limit == rate.limit && quota.can_spend(Timestamp::now()))
    }

    /// Removes and returns the state of a bucket, so that no more of its share can be spent.
    pub(super) fn withdraw(&self, key: &Holder) -> Option<Holding> {
        self.0.lock().remove(key)
    }

    pub(super) fn keep(&self, key: Holder, quota: Holding) {
        self.0.lock().insert(key, quota);
    }

    pub(super) fn has_share_of(&self, key: &Holder) -> bool {
        self.0.lock().get(key).is_some_and(|quota| quota.share.is_some())
    }

    /// Returns the keys of the idle or expired shares, which should be released. Idle entries without one are dropped.
    pub(super) fn idle(&self) -> Vec<Holder> {
        let mut quotas = self.0.lock();
        let now = Timestamp::now();
        let is_idle =
            |quota: &Holding| now.since(quota.last_spent_at) >= IDLE_AFTER || !quota.is_within(SHARE_LIFE, now);
        quotas.retain(|_, quota| quota.share.is_some() || !is_idle(quota));
        quotas.iter().filter(|(_, quota)| is_idle(quota)).map(|(key, _)| key.clone()).collect()
    }

    pub(super) fn all(&self) -> Vec<Holder> {
        self.0.lock().keys().cloned().collect()
    }
}

pub(super) fn rate_left(rate: &Rate, remaining: u32) -> RateLeft {
    let RateLimit { requests, seconds } = rate.limit;
    let is_trigger = matches!(rate.holder, Holder::Trigger(_));
    RateLeft {
        is_of_trigger: is_trigger,
        requests,
        seconds,
        remaining,
        more_in_seconds: seconds.div_ceil(requests.max(1)),
    }
}

pub(super) fn over(rate: &Rate, wait: Duration) -> Error {
    let subject = match (&rate.holder, &rate.maker) {
        (Holder::Trigger(_), _) => "The trigger",
        (_, Some(_)) => "A token that made this one",
        (_, None) => "The token",
    };
    let error = Error::throttled(&format!("{subject} is over its rate limit of {}", rate.limit), wait);
    let mut status = rate_left(rate, 0);
    if let Kind::Throttled { retry_after_seconds } = error.kind {
        status.more_in_seconds = retry_after_seconds.try_into().unwrap_or(u32::MAX);
    }
    error.with_rate_left(Some(status))
}
