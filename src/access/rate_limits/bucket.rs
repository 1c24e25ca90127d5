//! The arithmetic of one rate limit: a leaky bucket, plus the shares that servers have reserved. This module is pure.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::clock::{Timestamp, millis};
use crate::tokens::RateLimit;

/// The amount by which one request raises a bucket's level. It is large so that fractions of a request can drain.
const ONE_REQUEST: i64 = 1_000_000;
/// All shares together are at most the limit divided by this, which bounds what idle or dead servers can withhold.
const SHARE_DIVISOR: u32 = 16;

/// A leaky bucket. It tracks what was used instead of what is left, so that changing the limit does not refill it.
#[derive(Clone)]
pub(super) struct Bucket {
    /// The usage that had not yet drained at `updated_at`.
    pub(super) level: i64,
    pub(super) updated_at: Timestamp,
    /// The limit that applied to the last allowed request.
    pub(super) limit: RateLimit,
    pub(super) shares: Vec<Share>,
}

#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Share {
    pub(super) server: String,
    pub(super) requests: u32,
    /// The reporting deadline, in milliseconds since 1970. A share that is not reported by then counts as fully spent.
    pub(super) due: i64,
}

pub(super) struct ShareReport {
    pub(super) share: Share,
    pub(super) spent: u32,
    pub(super) last_spent_at: Timestamp,
}

fn faster(first: RateLimit, second: RateLimit) -> RateLimit {
    let is_slower =
        u64::from(first.requests) * u64::from(second.seconds) < u64::from(second.requests) * u64::from(first.seconds);
    if is_slower { second } else { first }
}

fn time_to_drain(amount: i64, limit: RateLimit) -> Duration {
    let millis = (u128::from(amount.max(0).unsigned_abs()) * u128::from(limit.seconds))
        .div_ceil(1000 * u128::from(limit.requests.max(1)));
    Duration::from_millis(millis.try_into().unwrap_or(u64::MAX))
}

impl Bucket {
    pub(super) fn empty(limit: RateLimit, now: Timestamp) -> Self {
        Self { level: 0, updated_at: now, limit, shares: Vec::new() }
    }

    /// Advances the bucket to `now`. Overdue shares, and any that `server` holds but does not report, count as spent.
    ///
    /// If `new_limit` differs from the stored limit, past usage drains at the faster of the two. At the slower
    /// one, a minute's worth of requests could lock the token out for days.
    pub(super) fn settle(
        &mut self,
        server: &str,
        report: Option<&ShareReport>,
        new_limit: Option<RateLimit>,
        now: Timestamp,
    ) {
        let limit = new_limit.map_or(self.limit, |new_limit| faster(self.limit, new_limit));
        self.shares.retain(|share| report.is_none_or(|report| report.share != *share));
        let unreported = self.shares.extract_if(.., |share| share.server == server || share.due <= now.as_millis());
        // Date each amount at the latest time that it could have been spent, so that nothing drains too early.
        let mut spent: Vec<_> = unreported.map(|share| (Timestamp::from_millis(share.due), share.requests)).collect();
        spent.extend(report.map(|report| (report.last_spent_at, report.spent)));
        spent.sort_unstable();
        self.updated_at = self.updated_at.min(now);
        for (time, requests) in spent {
            self.drain_until(time.min(now), limit);
            self.level += i64::from(requests) * ONE_REQUEST;
        }
        self.drain_until(now, limit);
    }

    fn drain_until(&mut self, time: Timestamp, limit: RateLimit) {
        let drained = i128::from(millis(time.since(self.updated_at))) * i128::from(limit.requests) * 1000
            / i128::from(limit.seconds.max(1));
        self.level = (i128::from(self.level) - drained).max(0) as i64;
        self.updated_at = self.updated_at.max(time);
    }

    fn reserved(&self) -> i64 {
        self.shares.iter().map(|share| i64::from(share.requests)).sum()
    }

    fn headroom(&self, limit: RateLimit) -> i64 {
        (i64::from(limit.requests) - self.reserved()) * ONE_REQUEST - self.level
    }

    /// Returns the number of whole requests that are neither used nor in a server's share.
    pub(super) fn remaining(&self, limit: RateLimit) -> u32 {
        (self.headroom(limit) / ONE_REQUEST).try_into().unwrap_or(0)
    }

    /// Returns how long a request has to wait, or `None` if there is room for it now.
    pub(super) fn retry_after(&self, limit: RateLimit) -> Option<Duration> {
        (self.headroom(limit) < ONE_REQUEST)
            .then(|| time_to_drain(ONE_REQUEST - self.headroom(limit), faster(self.limit, limit)))
    }

    /// Counts one request. Call this only if [`Self::retry_after`] has returned `None`.
    pub(super) fn take(&mut self, limit: RateLimit) {
        self.level += ONE_REQUEST;
        self.limit = limit;
    }

    /// Reserves up to `wanted` requests, but at most half of what can still be shared, so other servers get some too.
    pub(super) fn reserve_share(&mut self, server: &str, wanted: u32, due: Timestamp) -> Option<Share> {
        let fair_share = (i64::from(self.limit.requests / SHARE_DIVISOR) - self.reserved()) / 2;
        let requests = wanted.min(self.remaining(self.limit)).min(fair_share.try_into().unwrap_or(0));
        let share = (requests > 0).then(|| Share { server: server.to_owned(), requests, due: due.as_millis() });
        self.shares.extend(share.clone());
        share
    }

    /// Returns the time by which the bucket will have drained completely, even if no share is ever reported.
    pub(super) fn empty_at(&self) -> Timestamp {
        let last_due =
            self.shares.iter().map(|share| Timestamp::from_millis(share.due)).fold(self.updated_at, Timestamp::max);
        last_due.plus(time_to_drain(self.level + self.reserved() * ONE_REQUEST, self.limit))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn rate(requests: u32, seconds: u32) -> RateLimit {
        RateLimit { requests, seconds }
    }

    fn second(number: i64) -> Timestamp {
        Timestamp::from_millis(number * 1000)
    }

    /// Sends 2000 requests at the given second, and returns how many are allowed.
    fn count_allowed(bucket: &mut Bucket, rate: RateLimit, at: i64) -> usize {
        bucket.settle("a", None, Some(rate), second(at));
        (0..2000).filter(|_| bucket.retry_after(rate).is_none().then(|| bucket.take(rate)).is_some()).count()
    }

    #[test]
    fn burst_is_allowed_and_then_refills_evenly() {
        let mut bucket = Bucket::empty(rate(120, 60), second(0));
        assert_eq!(count_allowed(&mut bucket, rate(120, 60), 0), 120);
        assert_eq!(bucket.retry_after(rate(120, 60)), Some(Duration::from_millis(500)));
        assert_eq!(count_allowed(&mut bucket, rate(120, 60), 10), 20);
        assert_eq!(bucket.empty_at(), second(70));
        assert_eq!(count_allowed(&mut bucket, rate(120, 60), 1000), 120);
    }

    #[test]
    fn changed_limit_neither_refills_nor_locks_out() {
        let mut bucket = Bucket::empty(rate(1000, 60), second(0));
        assert_eq!(count_allowed(&mut bucket, rate(1000, 60), 0), 1000);
        assert_eq!(count_allowed(&mut bucket, rate(999, 60), 0), 0);
        assert_eq!(count_allowed(&mut bucket, rate(2, 86_400), 61), 2);
        assert_eq!(count_allowed(&mut bucket, rate(2, 86_400), 1000), 0);
        assert_eq!(count_allowed(&mut bucket, rate(2, 1), 1001), 2);
    }

    #[test]
    fn clock_set_back_neither_refills_nor_locks_out() {
        let mut bucket = Bucket::empty(rate(60, 60), second(9000));
        assert_eq!(count_allowed(&mut bucket, rate(60, 60), 9000), 60);
        assert_eq!(count_allowed(&mut bucket, rate(60, 60), 0), 0);
        assert_eq!(count_allowed(&mut bucket, rate(60, 60), 5), 5);
    }

    #[test]
    fn share_counts_as_used_until_reported_and_as_spent_once_overdue() {
        let slow = rate(1600, 2_000_000);
        let mut bucket = Bucket::empty(slow, second(0));
        let shares = ["a", "b", "c"].map(|server| bucket.reserve_share(server, 1000, second(60)).unwrap());
        assert_eq!(shares.each_ref().map(|share| share.requests), [50, 25, 12]);
        assert_eq!(bucket.remaining(slow), 1600 - 87);
        let report = ShareReport { share: shares[0].clone(), spent: 10, last_spent_at: second(1) };
        bucket.settle("a", Some(&report), None, second(2));
        // Server "a" has spent 10 of its 50, and the other two still hold 25 and 12.
        assert_eq!(bucket.remaining(slow), 1600 - 47);
        bucket.settle("a", None, None, second(61));
        assert_eq!((bucket.remaining(slow), bucket.shares.len()), (1600 - 47, 0));
    }

    proptest! {
        #![proptest_config(crate::seeded_config(128))]

        /// Three servers send bursts and sometimes lose their shares. One exact bucket must allow all that they allow.
        #[test]
        fn servers_together_never_exceed_the_limit(
            limit in (1..400u32, 1..100u32).prop_map(|(requests, seconds)| rate(requests, seconds)),
            steps in prop::collection::vec((0..3usize, 0..3000i64, 0..200u32, prop::bool::weighted(0.1)), 1..60),
        ) {
            let mut now = second(0);
            let mut bucket = Bucket::empty(limit, now);
            let mut exact = Bucket::empty(limit, now);
            let mut reports: [Option<ShareReport>; 3] = Default::default();
            for (server, pause, burst, crashes) in steps {
                let name = server.to_string();
                let report = &mut reports[server];
                now = Timestamp::from_millis(now.as_millis() + pause);
                exact.settle("", None, None, now);
                report.take_if(|_| crashes);
                for _ in 0..burst {
                    match report.as_mut().filter(|own| own.spent < own.share.requests && now.as_millis() < own.share.due) {
                        Some(own) => (own.spent, own.last_spent_at) = (own.spent + 1, now),
                        None => {
                            bucket.settle(&name, report.take().as_ref(), Some(limit), now);
                            if bucket.retry_after(limit).is_some() {
                                break;
                            }
                            bucket.take(limit);
                            let share = bucket.reserve_share(&name, 50, now.plus(Duration::from_secs(5)));
                            *report = share.map(|share| ShareReport { share, spent: 0, last_spent_at: now });
                        }
                    }
                    exact.take(limit);
                    // The tolerance is needed because the exact bucket also rounds down at each step.
                    prop_assert!(exact.headroom(limit) >= -100);
                }
            }
        }
    }
}
