//! The arithmetic of one quota: a bucket, plus the shares that servers have reserved. This module is pure.
//!
//! A rate limit's bucket leaks evenly. A budget's is emptied at the end of each period.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::clock::{DAY, Timestamp, millis};
use crate::tokens::{Budget, BudgetAlert, QuotaLimit, RateLimit};

/// The amount by which one request raises a bucket's level. It is large so that fractions of a request can drain.
const ONE_REQUEST: i64 = 1_000_000;
/// What all servers have to spare is at most the limit divided by this, which bounds what idle or dead ones withhold.
const SHARE_DIVISOR: i64 = 16;
const WARNING_PERCENT: i64 = 80;

/// A bucket tracks what was used instead of what is left, so that changing the limit does not refill it.
#[derive(Clone)]
pub(super) struct Bucket {
    /// The usage that had not yet drained at `updated_at`.
    pub(super) level: i64,
    pub(super) updated_at: Timestamp,
    /// The limit that applied to the last allowed request.
    pub(super) limit: QuotaLimit,
    pub(super) shares: Vec<Share>,
    /// The highest percentage of a budget that its owner has been told about in this period.
    pub(super) notified_percent: i64,
}

#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Share {
    pub(super) server: String,
    #[serde(rename = "requests")]
    pub(super) amount: i64,
    /// The reporting deadline, in milliseconds since 1970. A share that is not reported by then counts as fully spent.
    pub(super) due: i64,
}

pub(super) struct ShareReport {
    pub(super) share: Option<Share>,
    pub(super) spent: i64,
    pub(super) last_spent_at: Timestamp,
}

/// Returns the most that one server may have to spare.
pub(super) fn max_spare(limit: QuotaLimit) -> i64 {
    limit.capacity() / SHARE_DIVISOR / 2
}

/// Returns by how much one of the limit's unit raises the level.
fn scale(limit: QuotaLimit) -> i64 {
    if limit.rate().is_some() { ONE_REQUEST } else { 1 }
}

/// Returns the limit that empties a bucket sooner.
fn faster(first: QuotaLimit, second: QuotaLimit) -> QuotaLimit {
    let is_slower = match (first, second) {
        (QuotaLimit::Rate(first), QuotaLimit::Rate(second)) => {
            u64::from(first.requests) * u64::from(second.seconds)
                < u64::from(second.requests) * u64::from(first.seconds)
        }
        _ => first.budget().map(|budget| budget.per) > second.budget().map(|budget| budget.per),
    };
    if is_slower { second } else { first }
}

fn time_to_drain(amount: i64, limit: RateLimit) -> Duration {
    let millis = (u128::from(amount.max(0).unsigned_abs()) * u128::from(limit.seconds))
        .div_ceil(1000 * u128::from(limit.requests.max(1)));
    Duration::from_millis(millis.try_into().unwrap_or(u64::MAX))
}

impl Bucket {
    pub(super) fn empty(limit: QuotaLimit, now: Timestamp) -> Self {
        Self { level: 0, updated_at: now, limit, shares: Vec::new(), notified_percent: 0 }
    }

    /// Advances the bucket to `now`. Overdue shares, and any that `server` holds but does not report, count as spent.
    ///
    /// If `new_limit` differs from the stored limit, past usage drains at the faster of the two. At the slower
    /// one, a minute's worth of requests could lock the token out for days.
    pub(super) fn settle(
        &mut self,
        server: &str,
        report: Option<&ShareReport>,
        new_limit: Option<QuotaLimit>,
        now: Timestamp,
    ) {
        let limit = new_limit.map_or(self.limit, |new_limit| faster(self.limit, new_limit));
        self.shares.retain(|share| report.is_none_or(|report| report.share.as_ref() != Some(share)));
        let unreported = self.shares.extract_if(.., |share| share.server == server || share.due <= now.as_millis());
        // Date each amount at the latest time that it could have been spent, so that nothing drains too early.
        let mut spent: Vec<_> = unreported.map(|share| (Timestamp::from_millis(share.due), share.amount)).collect();
        spent.extend(report.map(|report| (report.last_spent_at, report.spent)));
        spent.sort_unstable();
        // A clock that is set back a little must not pass the same midnight twice, which would refill a budget.
        if limit.rate().is_some() || self.updated_at > now.plus(DAY) {
            self.updated_at = self.updated_at.min(now);
        }
        for (time, amount) in spent {
            self.drain_until(time.min(now), limit);
            self.level = self.level.saturating_add(amount.saturating_mul(scale(limit)));
        }
        self.drain_until(now, limit);
    }

    fn drain_until(&mut self, time: Timestamp, limit: QuotaLimit) {
        match limit {
            QuotaLimit::Rate(rate) => {
                let drained = i128::from(millis(time.since(self.updated_at))) * i128::from(rate.requests) * 1000
                    / i128::from(rate.seconds.max(1));
                self.level = (i128::from(self.level) - drained).max(0) as i64;
            }
            QuotaLimit::Budget(budget) if budget.per.next_reset(self.updated_at).is_some_and(|reset| reset <= time) => {
                self.level = 0;
                self.notified_percent = 0;
            }
            QuotaLimit::Budget(_) => {}
        }
        self.updated_at = self.updated_at.max(time);
    }

    /// Corrects an estimate that a budget was charged at `charged_at`. Nothing is refunded into a later period.
    ///
    /// The level is negative for a moment if the estimate is still in a share that has not been reported.
    pub(super) fn correct(&mut self, difference: i64, charged_at: Timestamp) {
        let reset = self.limit.budget().and_then(|budget| budget.per.next_reset(charged_at));
        if reset.is_none_or(|reset| self.updated_at < reset) {
            self.level = self.level.saturating_add(difference);
        }
    }

    fn reserved(&self) -> i64 {
        self.shares.iter().map(|share| share.amount).fold(0, i64::saturating_add)
    }

    fn headroom(&self, limit: QuotaLimit) -> i64 {
        (limit.capacity() - self.reserved()).saturating_mul(scale(limit)).saturating_sub(self.level)
    }

    /// Returns how much is neither used nor in a server's share.
    pub(super) fn remaining(&self, limit: QuotaLimit) -> i64 {
        (self.headroom(limit) / scale(limit)).max(0)
    }

    /// Returns how much is not known to be used. Shares count as unused.
    pub(super) fn unspent(&self, limit: QuotaLimit) -> i64 {
        (limit.capacity() - self.level / scale(limit)).max(0)
    }

    /// Returns how long a request has to wait, or `None` if there is room for it now.
    pub(super) fn retry_after(&self, rate: RateLimit) -> Option<Duration> {
        let headroom = self.headroom(rate.into());
        let draining = faster(self.limit, rate.into()).rate().unwrap_or(rate);
        (headroom < ONE_REQUEST).then(|| time_to_drain(ONE_REQUEST - headroom, draining))
    }

    /// Counts an allowed request. What it reserves of a budget goes into the server's share instead of the level.
    pub(super) fn take(&mut self, limit: QuotaLimit) {
        if limit.rate().is_some() {
            self.level += ONE_REQUEST;
        }
        if limit.capacity() > self.limit.capacity() {
            self.notified_percent = 0;
        }
        self.limit = limit;
    }

    /// Reserves `held`, and up to `spare` beside it. That is at most half of what can still be shared, so that other
    /// servers get some too.
    pub(super) fn reserve_share(&mut self, server: &str, held: i64, spare: i64, due: Timestamp) -> Option<Share> {
        let fair_share = (self.limit.capacity() / SHARE_DIVISOR - self.reserved()) / 2;
        let amount = held + spare.min(self.remaining(self.limit) - held).min(fair_share).max(0);
        let share = (amount > 0).then(|| Share { server: server.to_owned(), amount, due: due.as_millis() });
        self.shares.extend(share.clone());
        share
    }

    /// Returns what a budget's owner should now be told, if anything. `denied` is what a denied request needed.
    ///
    /// A budget rarely reaches exactly 100%, so it also counts as used up when it is past the warning, and a request
    /// is denied that an unspent budget would have allowed.
    pub(super) fn next_alert(&mut self, limit: QuotaLimit, denied: Option<i64>) -> Option<BudgetAlert> {
        let budget: Budget = limit.budget().filter(|budget| budget.amount > 0)?;
        let percent = match i128::from(self.level) * 100 / i128::from(budget.amount) {
            100.. => 100,
            used if used < WARNING_PERCENT.into() => 0,
            _ if denied.is_some_and(|needed| needed <= budget.amount) => 100,
            _ => WARNING_PERCENT,
        };
        (percent > self.notified_percent).then(|| {
            self.notified_percent = percent;
            BudgetAlert { budget, percent, spent: self.level }
        })
    }

    /// Returns the time by which the bucket will be empty, even if no share is ever reported.
    pub(super) fn empty_at(&self) -> Timestamp {
        let last_due =
            self.shares.iter().map(|share| Timestamp::from_millis(share.due)).fold(self.updated_at, Timestamp::max);
        match self.limit {
            QuotaLimit::Rate(rate) => last_due.plus(time_to_drain(self.level + self.reserved() * ONE_REQUEST, rate)),
            QuotaLimit::Budget(budget) => budget.per.next_reset(last_due).unwrap_or(Timestamp::from_millis(i64::MAX)),
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn rate(requests: u32, seconds: u32) -> QuotaLimit {
        RateLimit { requests, seconds }.into()
    }

    fn second(number: i64) -> Timestamp {
        Timestamp::from_millis(number * 1000)
    }

    /// Sends 2000 requests at the given second, and returns how many are allowed.
    fn count_allowed(bucket: &mut Bucket, rate: QuotaLimit, at: i64) -> usize {
        bucket.settle("a", None, Some(rate), second(at));
        (0..2000)
            .filter(|_| bucket.retry_after(rate.rate().unwrap()).is_none().then(|| bucket.take(rate)).is_some())
            .count()
    }

    #[test]
    fn burst_is_allowed_and_then_refills_evenly() {
        let mut bucket = Bucket::empty(rate(120, 60), second(0));
        assert_eq!(count_allowed(&mut bucket, rate(120, 60), 0), 120);
        assert_eq!(bucket.retry_after(RateLimit { requests: 120, seconds: 60 }), Some(Duration::from_millis(500)));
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
        let shares = ["a", "b", "c"].map(|server| bucket.reserve_share(server, 0, 1000, second(60)).unwrap());
        assert_eq!(shares.each_ref().map(|share| share.amount), [50, 25, 12]);
        assert_eq!(bucket.remaining(slow), 1600 - 87);
        let report = ShareReport { share: Some(shares[0].clone()), spent: 10, last_spent_at: second(1) };
        bucket.settle("a", Some(&report), None, second(2));
        // Server "a" has spent 10 of its 50, and the other two still hold 25 and 12.
        assert_eq!(bucket.remaining(slow), 1600 - 47);
        bucket.settle("a", None, None, second(61));
        assert_eq!((bucket.remaining(slow), bucket.shares.len()), (1600 - 47, 0));
    }

    fn spend(bucket: &mut Bucket, spent: i64, at: i64) {
        bucket.settle("a", Some(&ShareReport { share: None, spent, last_spent_at: second(at) }), None, second(at));
    }

    #[test]
    fn budget_is_refilled_once_at_the_end_of_its_period() {
        let daily = QuotaLimit::Budget("100/day".parse().unwrap());
        let mut bucket = Bucket::empty(daily, second(0));
        for (spent, at, left) in [(70, 10, 30), (0, 86_399, 30), (20, 86_400, 80), (0, 86_000, 80), (0, 86_500, 80)] {
            spend(&mut bucket, spent, at);
            assert_eq!(bucket.remaining(daily), left, "at {at}");
        }
        bucket.correct(-5, second(10));
        bucket.correct(-1, second(86_400));
        assert_eq!((bucket.remaining(daily), bucket.empty_at()), (81, second(2 * 86_400)));
    }

    #[test]
    fn reservation_of_a_dead_server_is_charged() {
        let total = QuotaLimit::Budget("100".parse().unwrap());
        let mut bucket = Bucket::empty(total, second(0));
        bucket.reserve_share("dead", 40, 0, second(65)).unwrap();
        spend(&mut bucket, 0, 64);
        assert_eq!((bucket.remaining(total), bucket.unspent(total)), (60, 100));
        spend(&mut bucket, 0, 65);
        assert_eq!((bucket.remaining(total), bucket.unspent(total)), (60, 60));
    }

    #[test]
    fn each_alert_is_sent_once_in_a_period() {
        let daily = QuotaLimit::Budget("100/day".parse().unwrap());
        let mut bucket = Bucket::empty(daily, second(0));
        for (spent, at, denied, percent) in [
            (49, 1, Some(60), None),
            (30, 2, Some(30), None),
            (1, 3, None, Some(80)),
            (5, 4, Some(101), None),
            (0, 5, Some(20), Some(100)),
            (15, 6, Some(20), None),
            (100, 86_400, None, Some(100)),
        ] {
            spend(&mut bucket, spent, at);
            assert_eq!(bucket.next_alert(daily, denied).map(|alert| alert.percent), percent, "at {at}");
        }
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
                    let has_room = |own: &&mut ShareReport| {
                        own.share.as_ref().is_some_and(|share| own.spent < share.amount && now.as_millis() < share.due)
                    };
                    match report.as_mut().filter(has_room) {
                        Some(own) => (own.spent, own.last_spent_at) = (own.spent + 1, now),
                        None => {
                            bucket.settle(&name, report.take().as_ref(), Some(limit), now);
                            if bucket.retry_after(limit.rate().unwrap()).is_some() {
                                break;
                            }
                            bucket.take(limit);
                            let share = bucket.reserve_share(&name, 0, 50, now.plus(Duration::from_secs(5)));
                            *report = Some(ShareReport { share, spent: 0, last_spent_at: now });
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
