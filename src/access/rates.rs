//! The rate limits of tokens and triggers, counted on this server. Apart from the cache, so that no eviction resets one.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use crate::error::{Error, Result};
use crate::tokens::{RateLimit, Token};

/// A leaky bucket. It holds requests and not a quota, so that changing a token's rate does not refill it.
struct Bucket {
    /// The requests that have not drained yet.
    level: f64,
    at: Instant,
    /// In requests a second, by the rate of the last request that passed.
    drain: f64,
}

impl Bucket {
    /// The error is how long to wait.
    fn take(&mut self, rate: RateLimit, now: Instant) -> Result<(), Duration> {
        let own_drain = f64::from(rate.requests) / f64::from(rate.seconds);
        // After a change, what was used drains at the faster of the two rates. At the slower one, a minute's worth
        // of requests could lock the token out for days.
        let drain = own_drain.max(self.drain);
        let level = (self.level - now.duration_since(self.at).as_secs_f64() * drain).max(0.0) + 1.0;
        let excess = level - f64::from(rate.requests);
        if excess > 0.0 {
            return Err(Duration::try_from_secs_f64(excess / drain).unwrap_or(Duration::from_secs(rate.seconds.into())));
        }
        *self = Self { level, at: now, drain: own_drain };
        Ok(())
    }

    fn is_empty(&self, now: Instant) -> bool {
        self.level <= now.duration_since(self.at).as_secs_f64() * self.drain
    }
}

#[derive(PartialEq, Eq, Hash)]
enum Holder {
    /// All of a token's secrets, so that rotating it does not refill it.
    Lineage(i64),
    /// One in its grace period. Raising its successor's rate must not raise its own.
    OldSecret(i64),
    /// By its path.
    Trigger(Box<str>),
}

#[derive(Default)]
pub(super) struct Rates(Mutex<HashMap<Holder, Bucket>>);

impl Rates {
    pub(super) fn take(&self, token: &Token) -> Result {
        let Some(rate) = token.limits.rate_limit else { return Ok(()) };
        let old_secret = token.replaced_at.map(|_| Holder::OldSecret(token.id));
        self.take_from(old_secret.into_iter().chain([Holder::Lineage(token.lineage)]), rate, "token")
    }

    pub(super) fn take_for_trigger(&self, path: &str, rate: RateLimit) -> Result {
        self.take_from([Holder::Trigger(path.into())].into_iter(), rate, "trigger")
    }

    fn take_from(&self, mut holders: impl Iterator<Item = Holder>, rate: RateLimit, noun: &str) -> Result {
        if rate.requests == 0 || rate.seconds == 0 {
            return Err(Error::internal(format!("a {noun} has no valid rate")));
        }
        let mut buckets = self.0.lock();
        let now = Instant::now();
        let taken = holders.try_for_each(|holder| {
            buckets.entry(holder).or_insert(Bucket { level: 0.0, at: now, drain: 0.0 }).take(rate, now)
        });
        taken.map_err(|wait| Error::throttled(&format!("The {noun} is over its rate limit of {rate}"), wait))
    }

    pub(super) fn prune(&self) {
        let now = Instant::now();
        self.0.lock().retain(|_, bucket| !bucket.is_empty(now));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn rate(requests: u32, seconds: u32) -> RateLimit {
        RateLimit { requests, seconds }
    }

    /// How many of 2000 requests pass, `seconds` after `start`.
    fn passing(bucket: &mut Bucket, rate: RateLimit, start: Instant, seconds: u64) -> usize {
        (0..2000).filter(|_| bucket.take(rate, start + Duration::from_secs(seconds)).is_ok()).count()
    }

    #[test]
    fn a_burst_passes_and_then_refills_evenly() {
        let start = Instant::now();
        let mut bucket = Bucket { level: 0.0, at: start, drain: 0.0 };
        assert_eq!(passing(&mut bucket, rate(120, 60), start, 0), 120);
        assert_eq!(bucket.take(rate(120, 60), start), Err(Duration::from_millis(500)));
        assert_eq!(passing(&mut bucket, rate(120, 60), start, 10), 20);
        assert!(!bucket.is_empty(start + Duration::from_secs(69)));
        assert!(bucket.is_empty(start + Duration::from_secs(70)));
        assert_eq!(passing(&mut bucket, rate(120, 60), start, 1000), 120);
    }

    #[test]
    fn a_new_rate_neither_refills_nor_locks_out() {
        let start = Instant::now();
        let mut bucket = Bucket { level: 0.0, at: start, drain: 0.0 };
        assert_eq!(passing(&mut bucket, rate(1000, 60), start, 0), 1000);
        assert_eq!(passing(&mut bucket, rate(999, 60), start, 0), 0);
        assert_eq!(passing(&mut bucket, rate(2, 86_400), start, 61), 2);
        assert_eq!(passing(&mut bucket, rate(2, 86_400), start, 1000), 0);
        assert_eq!(passing(&mut bucket, rate(2, 1), start, 1001), 2);
    }
}
