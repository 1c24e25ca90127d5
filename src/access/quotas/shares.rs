//! This server's view of each bucket, which lets most requests be counted without the database.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use smallvec::SmallVec;
use tokio::sync::Notify;

use super::bucket::{Share, max_spare};
use super::demand::{Demand, Room};
use super::denial::{self, Shortage};
use crate::clock::Timestamp;
use crate::error::Result;
use crate::money::Money;
use crate::rate_limit_status::RateLimitStatus;
use crate::tokens::{Quota, QuotaKey, QuotaLimit, Unit};

/// A share of a rate limit can be spent only for this long after it was reserved.
pub(super) const SHARE_LIFETIME: Duration = Duration::from_secs(60);
/// A share of a rate limit that is unused for this long is released, so that other servers can use it.
const IDLE_TIMEOUT: Duration = Duration::from_secs(10);
/// A share of a budget is replaced much sooner, because its owner watches what is left.
const BUDGET_SHARE_LIFETIME: Duration = Duration::from_secs(1);
/// An expired share of a budget is released after this long. A busy server's next request replaces it before that.
const BUDGET_RELEASE_AGE: Duration = Duration::from_millis(1200);
/// A share that only covers open reservations is renewed after this long, well before it is overdue.
const RENEWAL_AGE: Duration = Duration::from_secs(20);
/// A denial is repeated from memory for at least this long, so that a flood of requests causes few transactions.
pub(super) const MIN_DENIAL_TTL: Duration = Duration::from_millis(50);
/// A denial is repeated from memory for at most this long, because another server may release its share.
const MAX_DENIAL_TTL: Duration = Duration::from_secs(1);

/// What an allowed request has been granted.
#[derive(Default)]
pub(in crate::access) struct Grant {
    /// The status of the rate limit with the fewest requests left.
    pub(in crate::access) status: Option<RateLimitStatus>,
    pub(in crate::access) reservation: Option<Reservation>,
}

/// A part of some budgets that is held for one request. Dropping it returns all that has not been settled.
pub(in crate::access) struct Reservation {
    shares: Arc<LocalShares>,
    pub(in crate::access) amounts: SmallVec<[(QuotaKey, i64); 2]>,
    pub(in crate::access) output_limit: i64,
}

/// What a transaction has left this server with. It is valid only for `limit`. Times are by this server's clock.
#[derive(Clone)]
pub(super) struct Allotment {
    pub(super) limit: QuotaLimit,
    pub(super) fetched_at: Timestamp,
    pub(super) share: Option<Share>,
    /// What was left at `fetched_at`. The whole of `share` counts as free.
    pub(super) room: Room,
    /// The number of requests that the transaction itself allowed.
    pub(super) allowed: i64,
    /// If the bucket had no room, the least that it lacked room for, and why.
    pub(super) denial: Option<(i64, Shortage)>,
}

/// The share always covers `spent` and `held` together, unless an upstream has exceeded a reservation.
#[derive(Clone)]
pub(super) struct LocalQuota {
    pub(super) allotment: Allotment,
    /// Whether the share is being reported, so that no more of it can be taken.
    is_closed: bool,
    /// What has been spent and not yet reported.
    pub(super) spent: i64,
    pub(super) last_spent_at: Timestamp,
    /// What the open reservations hold.
    pub(super) held: i64,
}

impl LocalQuota {
    fn is_newer_than(&self, age: Duration, now: Timestamp) -> bool {
        let fetched_at = self.allotment.fetched_at;
        (fetched_at..fetched_at.plus(age)).contains(&now)
    }

    fn is_budget(&self) -> bool {
        self.allotment.limit.budget().is_some()
    }

    /// Returns the part of the share that is neither spent nor held.
    fn spare(&self) -> i64 {
        self.allotment
            .share
            .as_ref()
            .map_or(0, |share| share.amount)
            .saturating_sub(self.spent)
            .saturating_sub(self.held)
    }

    fn can_spend(&self, amount: i64, now: Timestamp) -> bool {
        let lifetime = if self.is_budget() { BUDGET_SHARE_LIFETIME } else { SHARE_LIFETIME };
        !self.is_closed && self.allotment.share.is_some() && amount <= self.spare() && self.is_newer_than(lifetime, now)
    }

    fn room(&self) -> Room {
        let Room { unspent, free } = self.allotment.room;
        Room {
            unspent: unspent.saturating_sub(self.spent),
            free: free.saturating_sub(self.spent).saturating_sub(self.held),
        }
    }

    fn cached_denial(&self, needed: i64, now: Timestamp) -> Option<Shortage> {
        match self.allotment.denial.filter(|(denied, _)| needed >= *denied)?.1 {
            Shortage::Wait(wait) => self
                .is_newer_than(wait.clamp(MIN_DENIAL_TTL, MAX_DENIAL_TTL), now)
                .then(|| Shortage::Wait(wait.saturating_sub(now.since(self.allotment.fetched_at)))),
            Shortage::Reserved if needed > self.room().unspent => None,
            shortage => self.is_newer_than(MIN_DENIAL_TTL, now).then_some(shortage),
        }
    }

    fn has_something_to_report(&self) -> bool {
        self.allotment.share.is_some() || self.spent > 0 || self.held > 0
    }

    fn is_due(&self, now: Timestamp) -> bool {
        if !self.is_budget() {
            return now.since(self.last_spent_at) >= IDLE_TIMEOUT || !self.is_newer_than(SHARE_LIFETIME, now);
        }
        let only_holds = self.held > 0 && self.spent == 0 && self.spare() == 0;
        !self.is_newer_than(if only_holds { RENEWAL_AGE } else { BUDGET_RELEASE_AGE }, now)
    }
}

#[derive(Default)]
pub(super) struct LocalShares {
    by_key: Mutex<foldhash::HashMap<QuotaKey, LocalQuota>>,
    /// The budgets of which this server has more to spare than it may keep, because a large reservation was settled.
    oversized: Mutex<foldhash::HashSet<QuotaKey>>,
    has_oversized: Notify,
}

impl LocalShares {
    /// Counts a request against all of `quotas` or none. Returns `None` if the database has to decide.
    pub(super) fn take(self: &Arc<Self>, quotas: &[Quota], demand: &Demand) -> Option<Result<Grant>> {
        let mut by_key = self.by_key.lock();
        let now = Timestamp::now();
        let local = |quota: &Quota| by_key.get(&quota.key).filter(|local| local.allotment.limit == quota.limit);
        let mut output_limit = demand.max_output;
        for quota in quotas.iter().filter(|quota| quota.is_budget()) {
            let chosen = local(quota).map(|local| demand.choose_output_limit(quota.key.unit, local.room()));
            output_limit = output_limit.min(chosen.unwrap_or(output_limit));
        }
        let mut is_covered = true;
        for quota in quotas {
            let local = local(quota);
            let amount = demand.amount(quota.key.unit, output_limit);
            if local.is_some_and(|local| local.can_spend(amount, now)) {
                continue;
            }
            is_covered = false;
            if let Some(shortage) = local.and_then(|local| local.cached_denial(amount, now)) {
                let needed = demand.min_amount(quota.key.unit);
                if !matches!(shortage, Shortage::Spent(left) if needed <= left) {
                    drop(by_key);
                    return Some(Err(denial::to_error(quota, shortage, needed)));
                }
            }
        }
        let take = |quota: &Quota| {
            let local = by_key.get_mut(&quota.key)?;
            if quota.is_budget() {
                local.held += demand.amount(quota.key.unit, output_limit);
                return None;
            }
            local.spent += 1;
            local.last_spent_at = now;
            denial::limit_status(quota, local.room().free)
        };
        let status = is_covered.then(|| quotas.iter().filter_map(take).min_by_key(|status| status.remaining))?;
        drop(by_key);
        Some(Ok(Grant { status, reservation: self.reservation(quotas, demand, output_limit) }))
    }

    /// Returns the reservation for what a request now holds of the budgets among `quotas`, if there are any.
    pub(super) fn reservation(
        self: &Arc<Self>,
        quotas: &[Quota],
        demand: &Demand,
        output_limit: i64,
    ) -> Option<Reservation> {
        quotas.iter().any(Quota::is_budget).then(|| {
            let budgets = quotas.iter().filter(|quota| quota.is_budget());
            let amounts =
                budgets.map(|quota| (quota.key.clone(), demand.amount(quota.key.unit, output_limit))).collect();
            Reservation { shares: self.clone(), amounts, output_limit }
        })
    }

    pub(super) fn can_spend(&self, quota: &Quota) -> bool {
        let by_key = self.by_key.lock();
        by_key
            .get(&quota.key)
            .is_some_and(|local| local.allotment.limit == quota.limit && local.can_spend(1, Timestamp::now()))
    }

    /// Stops a share from being spent, and returns its state for a transaction to report. Reservations can still be
    /// settled meanwhile, and what they spend goes into the next report.
    pub(super) fn close(&self, key: &QuotaKey) -> Option<LocalQuota> {
        let mut by_key = self.by_key.lock();
        let local = by_key.get_mut(key)?;
        local.is_closed = true;
        Some(local.clone())
    }

    /// Applies a committed transaction, which has reported `reported`, and has granted reservations of `granted`.
    pub(super) fn reopen(&self, key: &QuotaKey, allotment: Allotment, reported: i64, granted: i64) {
        let mut by_key = self.by_key.lock();
        let (spent, held, last_spent_at) = match by_key.get(key) {
            Some(local) => (local.spent - reported, local.held, local.last_spent_at.max(allotment.fetched_at)),
            None => (0, 0, allotment.fetched_at),
        };
        let local = LocalQuota { allotment, is_closed: false, spent, last_spent_at, held: held + granted };
        if local.has_something_to_report() || local.allotment.denial.is_some() || local.allotment.allowed > 0 {
            by_key.insert(key.clone(), local);
        } else {
            by_key.remove(key);
        }
    }

    pub(super) fn has_something_to_report(&self, key: &QuotaKey) -> bool {
        self.by_key.lock().get(key).is_some_and(LocalQuota::has_something_to_report)
    }

    /// Returns the keys of the shares that should be released or renewed. Drops the idle entries that have none.
    pub(super) fn due_keys(&self) -> Vec<QuotaKey> {
        let mut by_key = self.by_key.lock();
        let now = Timestamp::now();
        by_key.retain(|_, local| local.has_something_to_report() || !local.is_due(now));
        by_key.iter().filter(|(_, local)| local.is_due(now)).map(|(key, _)| key.clone()).collect()
    }

    /// Waits until some shares should be released at once, and returns their keys.
    pub(super) async fn wait_for_oversized(&self) -> Vec<QuotaKey> {
        self.has_oversized.notified().await;
        self.oversized.lock().drain().collect()
    }

    pub(super) fn keys(&self) -> Vec<QuotaKey> {
        self.by_key.lock().keys().cloned().collect()
    }
}

impl Reservation {
    /// Replaces the reservation with what the request has used.
    pub(in crate::access) fn settle(&mut self, tokens: i64, cost: Money) {
        if self.amounts.is_empty() {
            return;
        }
        let mut by_key = self.shares.by_key.lock();
        let now = Timestamp::now();
        for (key, amount) in self.amounts.drain(..) {
            let Some(local) = by_key.get_mut(&key) else { continue };
            local.held -= amount;
            local.spent = local.spent.saturating_add(if key.unit == Unit::Cost { cost.0 } else { tokens });
            local.last_spent_at = now;
            // Other servers must learn at once of room that they could use, and of usage beyond a reservation.
            if !(0..=max_spare(local.allotment.limit)).contains(&local.spare()) {
                self.shares.oversized.lock().insert(key);
                self.shares.has_oversized.notify_one();
            }
        }
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        self.settle(0, Money(0));
    }
}
