//! This server's view of each rate limit bucket, which lets most requests be counted without the database.

use std::time::Duration;

use parking_lot::Mutex;

use super::bucket::Share;
use crate::clock::Timestamp;
use crate::error::{Error, Kind};
use crate::rate_limit_status::{RateLimitStatus, Subject};
use crate::tokens::{QuotaKey, RateLimit, RateQuota};

/// The result of counting a request. On success, it has the status of the limit with the fewest requests left.
pub(in crate::access) type TakeResult = Result<Option<RateLimitStatus>, Error>;

/// A share can be spent only for this long after it was reserved.
pub(super) const SHARE_LIFETIME: Duration = Duration::from_secs(60);
/// A share that is unused for this long is released, so that other servers can use it.
const IDLE_TIMEOUT: Duration = Duration::from_secs(10);
/// A denial is repeated from memory for at least this long, so that a flood of requests causes few transactions.
const MIN_DENIAL_TTL: Duration = Duration::from_millis(50);
/// A denial is repeated from memory for at most this long, because another server may release its share.
const MAX_DENIAL_TTL: Duration = Duration::from_secs(1);

/// A bucket's state at the last database transaction, and what was spent since. Times are by this server's clock.
pub(super) struct LocalQuota {
    /// The limit that this state was computed for. The state is not valid for any other limit.
    pub(super) limit: RateLimit,
    pub(super) fetched_at: Timestamp,
    pub(super) share: Option<Share>,
    pub(super) spent: u32,
    pub(super) last_spent_at: Timestamp,
    /// The number of requests that the database transaction itself allowed.
    pub(super) allowed: u32,
    /// The number of requests that were left at `fetched_at`, including the whole share.
    pub(super) remaining: u32,
    /// If the bucket was full, how long after `fetched_at` it has room again.
    pub(super) retry_after: Option<Duration>,
}

impl LocalQuota {
    fn is_newer_than(&self, age: Duration, now: Timestamp) -> bool {
        (self.fetched_at..self.fetched_at.plus(age)).contains(&now)
    }

    fn can_spend(&self, now: Timestamp) -> bool {
        self.share.as_ref().is_some_and(|share| self.spent < share.requests) && self.is_newer_than(SHARE_LIFETIME, now)
    }

    fn cached_denial(&self, now: Timestamp) -> Option<Duration> {
        let is_fresh = |wait: &Duration| self.is_newer_than((*wait).clamp(MIN_DENIAL_TTL, MAX_DENIAL_TTL), now);
        let wait = self.retry_after.filter(is_fresh)?;
        Some(wait.saturating_sub(now.since(self.fetched_at)))
    }
}

#[derive(Default)]
pub(super) struct LocalShares(Mutex<foldhash::HashMap<QuotaKey, LocalQuota>>);

impl LocalShares {
    /// Counts one request against all of `quotas` or none. Returns `None` if the database has to decide.
    pub(super) fn take(&self, quotas: &[RateQuota]) -> Option<TakeResult> {
        let mut by_key = self.0.lock();
        let now = Timestamp::now();
        let mut is_covered = true;
        for quota in quotas {
            let local = by_key.get(&quota.key).filter(|local| local.limit == quota.limit);
            if let Some(wait) = local.and_then(|local| local.cached_denial(now)) {
                drop(by_key);
                return Some(Err(rate_limit_error(quota, wait)));
            }
            is_covered &= local.is_some_and(|local| local.can_spend(now));
        }
        let spend = |quota: &RateQuota| {
            let local = by_key.get_mut(&quota.key)?;
            local.spent += 1;
            local.last_spent_at = now;
            Some(limit_status(quota, local.remaining - local.spent))
        };
        is_covered.then(|| Ok(quotas.iter().filter_map(spend).min_by_key(|status| status.remaining)))
    }

    pub(super) fn can_spend(&self, quota: &RateQuota) -> bool {
        let by_key = self.0.lock();
        by_key.get(&quota.key).is_some_and(|local| local.limit == quota.limit && local.can_spend(Timestamp::now()))
    }

    /// Removes and returns the state of a bucket, so that no more of its share can be spent.
    pub(super) fn remove(&self, key: &QuotaKey) -> Option<LocalQuota> {
        self.0.lock().remove(key)
    }

    pub(super) fn insert(&self, key: QuotaKey, local: LocalQuota) {
        self.0.lock().insert(key, local);
    }

    pub(super) fn has_share(&self, key: &QuotaKey) -> bool {
        self.0.lock().get(key).is_some_and(|local| local.share.is_some())
    }

    /// Returns the keys of the idle or expired shares, which should be released. Drops idle entries that have no share.
    pub(super) fn idle_keys(&self) -> Vec<QuotaKey> {
        let mut by_key = self.0.lock();
        let now = Timestamp::now();
        let is_idle = |local: &LocalQuota| {
            now.since(local.last_spent_at) >= IDLE_TIMEOUT || !local.is_newer_than(SHARE_LIFETIME, now)
        };
        by_key.retain(|_, local| local.share.is_some() || !is_idle(local));
        by_key.iter().filter(|(_, local)| is_idle(local)).map(|(key, _)| key.clone()).collect()
    }

    pub(super) fn keys(&self) -> Vec<QuotaKey> {
        self.0.lock().keys().cloned().collect()
    }
}

pub(super) fn limit_status(quota: &RateQuota, remaining: u32) -> RateLimitStatus {
    let RateLimit { requests, seconds } = quota.limit;
    let subject = match quota.key {
        QuotaKey::Lineage(_) | QuotaKey::OldSecret(_) => Subject::Token,
        QuotaKey::User { .. } => Subject::User,
        QuotaKey::Trigger(_) => Subject::Trigger,
    };
    RateLimitStatus { subject, requests, seconds, remaining, reset_seconds: seconds.div_ceil(requests.max(1)) }
}

pub(super) fn rate_limit_error(quota: &RateQuota, wait: Duration) -> Error {
    let subject = match (&quota.key, &quota.ancestor) {
        (QuotaKey::Trigger(_), _) => "The trigger",
        (QuotaKey::User { .. }, _) => "The account that owns this token",
        (_, Some(_)) => "A parent of this token",
        (_, None) => "The token",
    };
    let error = Error::throttled(&format!("{subject} is over its rate limit of {}", quota.limit), wait);
    let mut status = limit_status(quota, 0);
    if let Kind::Throttled { retry_after_seconds } = error.kind {
        status.reset_seconds = retry_after_seconds.try_into().unwrap_or(u32::MAX);
    }
    error.with_rate_limit_status(Some(status))
}
