//! Counts all waiting requests in one transaction, which also reports this server's shares and reserves new ones.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use super::bucket::{Bucket, ShareReport};
use super::bucket_store;
use super::demand::{Demand, Room};
use super::denial::{self, Shortage};
use super::shares::{Allotment, Grant, LocalQuota, LocalShares, SHARE_LIFETIME};
use crate::access::batcher::BatchHandler;
use crate::clock::Timestamp;
use crate::db::{Db, WriteLock};
use crate::error::{Error, Result};
use crate::rate_limit_status::RateLimitStatus;
use crate::store::Actor;
use crate::tokens::{self, Quota, QuotaKey, QuotaLimit};

/// How long a server has to report a share after the share has expired.
const REPORT_GRACE_PERIOD: Duration = Duration::from_secs(5);
/// A first share of a rate limit is as large as what the bucket refills in this many seconds.
const FIRST_SHARE_SECONDS: i64 = 10;

pub(super) enum QuotaCommand {
    /// Counts one request against all of these quotas.
    Take(Vec<Quota>, Demand),
    /// Reports these shares, and keeps only what open reservations hold.
    Release(Vec<QuotaKey>),
}

pub(super) struct QuotaWriter {
    pub(super) db: Db,
    /// The actor that sends notifications about budgets.
    pub(super) server: Actor,
    pub(super) server_id: String,
    pub(super) shares: Arc<LocalShares>,
}

type Request<'a> = (&'a [Quota], Demand);

/// The state of one bucket during the transaction.
struct BucketUpdate {
    bucket: Bucket,
    limit: QuotaLimit,
    /// Whether a request is waiting for this bucket. Otherwise the share is only being released.
    is_requested: bool,
    /// Whether the bucket must be saved even if no request is allowed.
    has_changed: bool,
    /// This server's state as the transaction reports it.
    local: Option<LocalQuota>,
    allowed: i64,
    /// What the allowed requests have reserved.
    granted: i64,
    denial: Option<(i64, Shortage)>,
}

impl BatchHandler for QuotaWriter {
    type Request = QuotaCommand;
    type Response = Grant;

    const MAX_BATCH_SIZE: usize = 256;
    /// Transactions must never overlap, because a server has only one share of each bucket.
    const STALL_TIMEOUT: Duration = Duration::MAX;

    async fn handle(&self, commands: &[QuotaCommand]) -> Vec<Result<Grant>> {
        let mut limits = BTreeMap::new();
        let mut requests: Vec<Request<'_>> = Vec::new();
        let mut local_results = Vec::new();
        for command in commands {
            match command {
                QuotaCommand::Take(quotas, demand) => {
                    // The transaction that this request waited for may have reserved a new share.
                    let local_result = self.shares.take(quotas, demand);
                    if local_result.is_none() {
                        limits.extend(quotas.iter().map(|quota| (&quota.key, Some(quota.limit))));
                        requests.push((quotas, *demand));
                    }
                    local_results.push(local_result);
                }
                QuotaCommand::Release(keys) => {
                    for key in keys.iter().filter(|key| self.shares.has_something_to_report(key)) {
                        limits.entry(key).or_insert(None);
                    }
                    // A release counts against no limit, but takes a place here to get the transaction's result.
                    requests.push((&[], Demand::default()));
                    local_results.push(None);
                }
            }
        }
        let db_results = self.count_requests(&limits, &requests).await;
        let all_failed = |error: Error| requests.iter().map(|_| Err(error.clone())).collect();
        let mut db_results = db_results.unwrap_or_else(all_failed).into_iter();
        local_results.into_iter().filter_map(|result| result.or_else(|| db_results.next())).collect()
    }
}

impl QuotaWriter {
    /// Returns one result for each of `requests`. If the transaction fails, its shares stay closed and are reported
    /// again. Should it have been committed after all, they count twice, which errs on the safe side.
    async fn count_requests(
        &self,
        limits: &BTreeMap<&QuotaKey, Option<QuotaLimit>>,
        requests: &[Request<'_>],
    ) -> Result<Vec<Result<Grant>>> {
        if limits.is_empty() {
            return Ok(requests.iter().map(|_| Ok(Grant::default())).collect());
        }
        let mut tx = self.db.begin_with(WriteLock::Quotas).await?;
        let locals: Vec<Option<LocalQuota>> = limits.keys().map(|key| self.shares.close(key)).collect();
        // Read the local clock first, so the database never dates a share's spending or its deadline too early.
        let local_now = Timestamp::now();
        let now = self.db.now(&mut tx).await?;
        let stored = bucket_store::load(&self.db, &mut tx, limits.keys()).await?;

        let mut updates = BTreeMap::new();
        for (((&key, &requested_limit), local), stored) in limits.iter().zip(locals).zip(stored) {
            let Some(limit) = requested_limit.or(local.as_ref().map(|local| local.allotment.limit)) else { continue };
            let report = local.as_ref().map(|local| ShareReport {
                share: local.allotment.share.clone(),
                spent: local.spent,
                last_spent_at: now.minus(local_now.since(local.last_spent_at)),
            });
            let mut bucket = stored.unwrap_or(Bucket::empty(limit, now));
            // If the clock has gone back, save the new time. Otherwise nothing would drain until the clock caught up.
            let has_changed = report.as_ref().is_some_and(|report| report.share.is_some() || report.spent > 0)
                || bucket.updated_at > now;
            bucket.settle(&self.server_id, report.as_ref(), requested_limit, now);
            let is_requested = requested_limit.is_some();
            let update =
                BucketUpdate { bucket, limit, is_requested, has_changed, local, allowed: 0, granted: 0, denial: None };
            updates.insert(key, update);
        }
        let decisions: Vec<_> = requests.iter().map(|(quotas, demand)| take(&mut updates, quotas, demand)).collect();

        let due = now.plus(SHARE_LIFETIME + REPORT_GRACE_PERIOD);
        let mut allotments = Vec::new();
        for (key, update) in &mut updates {
            allotments.push(update.finish(&self.server_id, local_now, due));
            let denied = update.denial.filter(|(_, shortage)| matches!(shortage, Shortage::Spent(_)));
            if let Some(alert) = update.bucket.next_alert(update.limit, denied.map(|(needed, _)| needed)) {
                update.has_changed = true;
                tokens::notify_budget_holder(&mut tx, &self.server, &key.holder, alert).await?;
            }
        }
        let changed = updates.iter().filter(|(_, update)| update.has_changed || update.allowed > 0);
        let changed: Vec<_> = changed.map(|(key, update)| (key.to_string(), &update.bucket)).collect();
        if !changed.is_empty() {
            bucket_store::save(&self.db, &mut tx, &changed).await?;
        }
        tx.commit().await?;
        for ((key, update), allotment) in updates.iter().zip(allotments) {
            self.shares.reopen(key, allotment, update.local.as_ref().map_or(0, |local| local.spent), update.granted);
        }
        let grant = |(decision, (quotas, demand)): (Decision, &Request<'_>)| {
            let (status, output_limit) = decision?;
            Ok(Grant { status, reservation: self.shares.reservation(quotas, demand, output_limit) })
        };
        Ok(decisions.into_iter().zip(requests).map(grant).collect())
    }
}

/// The status of an allowed request's tightest rate limit, and its output limit.
type Decision = Result<(Option<RateLimitStatus>, i64)>;

/// Counts one request against all of `quotas`, or against none if any of them has no room.
fn take(updates: &mut BTreeMap<&QuotaKey, BucketUpdate>, quotas: &[Quota], demand: &Demand) -> Decision {
    let not_read = || Error::internal("a quota's bucket was not read");
    let mut output_limit = demand.max_output;
    for quota in quotas {
        let room = updates.get(&quota.key).ok_or_else(not_read)?.room(quota.limit);
        output_limit = output_limit.min(demand.choose_output_limit(quota.key.unit, room));
    }
    let mut worst: Option<(&Quota, Shortage)> = None;
    for quota in quotas {
        let update = updates.get_mut(&quota.key).ok_or_else(not_read)?;
        let amount = demand.amount(quota.key.unit, output_limit);
        let Some(shortage) = update.shortage(quota.limit, amount) else { continue };
        update.denial = update.denial.filter(|(denied, _)| *denied <= amount).or(Some((amount, shortage)));
        worst = worst.filter(|(_, worst)| *worst > shortage).or(Some((quota, shortage)));
    }
    if let Some((quota, shortage)) = worst {
        return Err(denial::to_error(quota, shortage, demand.min_amount(quota.key.unit)));
    }
    let take = |quota: &Quota| {
        let update = updates.get_mut(&quota.key)?;
        update.bucket.take(quota.limit);
        update.limit = quota.limit;
        update.allowed += 1;
        update.granted += if quota.is_budget() { demand.amount(quota.key.unit, output_limit) } else { 0 };
        denial::limit_status(quota, update.room(quota.limit).free)
    };
    Ok((quotas.iter().filter_map(take).min_by_key(|status| status.remaining), output_limit))
}

impl BucketUpdate {
    /// Returns what this server's open reservations hold, including the new ones.
    fn held(&self) -> i64 {
        self.local.as_ref().map_or(0, |local| local.held) + self.granted
    }

    fn room(&self, limit: QuotaLimit) -> Room {
        Room { unspent: self.bucket.unspent(limit), free: self.bucket.remaining(limit) - self.held() }
    }

    fn shortage(&self, limit: QuotaLimit, amount: i64) -> Option<Shortage> {
        let room = self.room(limit);
        match limit {
            QuotaLimit::Rate(rate) => self.bucket.retry_after(rate).map(Shortage::Wait),
            QuotaLimit::Budget(_) if amount > room.unspent => Some(Shortage::Spent(room.unspent)),
            QuotaLimit::Budget(_) => (amount > room.free.max(0)).then_some(Shortage::Reserved),
        }
    }

    /// Returns how much this server would like to have to spare. It wants nothing unless it has allowed a request.
    fn wanted_spare(&self) -> i64 {
        let (spent, allowed) = self.local.as_ref().map_or((0, 0), |local| (local.spent, local.allotment.allowed));
        match self.limit {
            _ if self.allowed == 0 => 0,
            QuotaLimit::Rate(rate) => (i64::from(rate.requests) * FIRST_SHARE_SECONDS / i64::from(rate.seconds.max(1)))
                .max(2 * (allowed + spent)),
            // A lone request takes no more than its reservation, so that is all that a crash can cost.
            QuotaLimit::Budget(_) if spent == 0 && self.held() == self.granted => 0,
            QuotaLimit::Budget(_) => spent.saturating_mul(2).saturating_add(self.held()),
        }
    }

    /// Reserves this server's new share, and returns the state that it keeps after the commit.
    fn finish(&mut self, server_id: &str, local_now: Timestamp, due: Timestamp) -> Allotment {
        let limit = self.limit;
        let room = Room { unspent: self.bucket.unspent(limit), free: self.bucket.remaining(limit) };
        let wait = limit.rate().filter(|_| self.is_requested).and_then(|rate| self.bucket.retry_after(rate));
        let denial = wait.map(|wait| (1, Shortage::Wait(wait))).or(self.denial);
        let share = self.bucket.reserve_share(server_id, self.held(), self.wanted_spare(), due);
        Allotment { limit, fetched_at: local_now, share, room, allowed: self.allowed, denial }
    }
}
