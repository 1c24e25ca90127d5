//! Counts all waiting requests in one transaction, which also reports this server's shares and reserves new ones.

use std::collections::BTreeMap;
use std::time::Duration;

use super::bucket::{Bucket, ShareReport};
use super::bucket_store;
use super::shares::{LocalQuota, LocalShares, SHARE_LIFETIME, TakeResult, limit_status, rate_limit_error};
use crate::access::batcher::BatchHandler;
use crate::clock::Timestamp;
use crate::db::{Db, WriteLock};
use crate::error::{Error, Result};
use crate::rate_limit_status::RateLimitStatus;
use crate::tokens::{QuotaKey, RateLimit, RateQuota};

/// How long a server has to report a share after the share has expired.
const REPORT_GRACE_PERIOD: Duration = Duration::from_secs(5);
/// A first share is as large as what the bucket refills in this many seconds. Later shares grow with usage.
const FIRST_SHARE_SECONDS: u64 = 10;

pub(super) enum QuotaCommand {
    /// Counts one request against all of these rate limits.
    Take(Vec<RateQuota>),
    Release(Vec<QuotaKey>),
}

pub(super) struct QuotaWriter {
    pub(super) db: Db,
    pub(super) server_id: String,
    pub(super) shares: LocalShares,
}

/// The state of one bucket during the transaction.
struct BucketUpdate {
    bucket: Bucket,
    /// The limit that the waiting requests count against, or `None` if the share is only being released.
    requested_limit: Option<RateLimit>,
    /// Whether the bucket must be saved even if no request is allowed.
    has_changed: bool,
    /// The number of requests that this server has allowed in and since its previous transaction on this bucket.
    previous_requests: u32,
    allowed: u32,
}

impl BatchHandler for QuotaWriter {
    type Request = QuotaCommand;
    type Response = Option<RateLimitStatus>;

    const MAX_BATCH_SIZE: usize = 256;
    /// Transactions must never overlap, because a server has only one share of each bucket.
    const STALL_TIMEOUT: Duration = Duration::MAX;

    async fn handle(&self, commands: &[QuotaCommand]) -> Vec<TakeResult> {
        let mut limits = BTreeMap::new();
        let mut requests = Vec::new();
        let mut local_results = Vec::new();
        for command in commands {
            match command {
                QuotaCommand::Take(quotas) => {
                    // The transaction that this request waited for may have reserved a new share.
                    let local_result = self.shares.take(quotas);
                    if local_result.is_none() {
                        limits.extend(quotas.iter().map(|quota| (&quota.key, Some(quota.limit))));
                        requests.push(quotas.as_slice());
                    }
                    local_results.push(local_result);
                }
                QuotaCommand::Release(keys) => {
                    for key in keys.iter().filter(|key| self.shares.has_share(key)) {
                        limits.entry(key).or_insert(None);
                    }
                    // A release counts against no limit, but takes a place here to get the transaction's result.
                    requests.push(&[]);
                    local_results.push(None);
                }
            }
        }
        let db_results = self.count_requests(&limits, &requests).await;
        let mut db_results = db_results.unwrap_or_else(|error| vec![Err(error); requests.len()]).into_iter();
        local_results.into_iter().filter_map(|result| result.or_else(|| db_results.next())).collect()
    }
}

impl QuotaWriter {
    /// Returns one result for each of `requests`. If the transaction fails, the shares that it removed count as spent.
    async fn count_requests(
        &self,
        limits: &BTreeMap<&QuotaKey, Option<RateLimit>>,
        requests: &[&[RateQuota]],
    ) -> Result<Vec<TakeResult>> {
        if limits.is_empty() {
            return Ok(vec![Ok(None); requests.len()]);
        }
        let mut tx = self.db.begin_with(WriteLock::RateLimits).await?;
        let locals: Vec<Option<LocalQuota>> = limits.keys().map(|key| self.shares.remove(key)).collect();
        // Read the local clock first, so the database never dates a share's spending or its deadline too early.
        let local_now = Timestamp::now();
        let now = self.db.now(&mut tx).await?;
        let stored = bucket_store::load(&self.db, &mut tx, limits.keys().copied()).await?;

        let mut updates = BTreeMap::new();
        for (((&key, &requested_limit), local), stored) in limits.iter().zip(locals).zip(stored) {
            let Some(limit) = requested_limit.or(local.as_ref().map(|local| local.limit)) else { continue };
            let previous_requests = local.as_ref().map_or(0, |local| local.allowed + local.spent);
            let report = local.and_then(|LocalQuota { share, spent, last_spent_at, .. }| {
                Some(ShareReport { share: share?, spent, last_spent_at: now.minus(local_now.since(last_spent_at)) })
            });
            let mut bucket = stored.unwrap_or(Bucket::empty(limit, now));
            // If the clock has gone back, save the new time. Otherwise nothing would drain until the clock caught up.
            let has_changed = report.is_some() || bucket.updated_at > now;
            bucket.settle(&self.server_id, report.as_ref(), requested_limit, now);
            updates.insert(key, BucketUpdate { bucket, requested_limit, has_changed, previous_requests, allowed: 0 });
        }
        let results = requests.iter().map(|quotas| take(&mut updates, quotas)).collect();

        let due = now.plus(SHARE_LIFETIME + REPORT_GRACE_PERIOD);
        let locals: Vec<(QuotaKey, LocalQuota)> = (updates.iter_mut())
            .filter_map(|(&key, update)| Some((key.clone(), update.finish(&self.server_id, local_now, due)?)))
            .collect();
        let changed = updates.iter().filter(|(_, update)| update.has_changed || update.allowed > 0);
        let changed: Vec<_> = changed.map(|(&key, update)| (key, &update.bucket)).collect();
        if !changed.is_empty() {
            bucket_store::save(&self.db, &mut tx, &changed).await?;
        }
        tx.commit().await?;
        locals.into_iter().for_each(|(key, local)| self.shares.insert(key, local));
        Ok(results)
    }
}

/// Counts one request against all of `quotas`, or against none if any of them is exhausted.
fn take(updates: &mut BTreeMap<&QuotaKey, BucketUpdate>, quotas: &[RateQuota]) -> TakeResult {
    let mut longest_wait = None;
    for quota in quotas {
        let update = updates.get(&quota.key).ok_or_else(|| Error::internal("a rate limit bucket was not read"))?;
        let wait = update.bucket.retry_after(quota.limit);
        longest_wait = longest_wait.into_iter().chain(wait.map(|wait| (quota, wait))).max_by_key(|(_, wait)| *wait);
    }
    if let Some((quota, wait)) = longest_wait {
        return Err(rate_limit_error(quota, wait));
    }
    let take = |quota: &RateQuota| {
        let update = updates.get_mut(&quota.key)?;
        update.bucket.take(quota.limit);
        update.allowed += 1;
        Some(limit_status(quota, update.bucket.remaining(quota.limit)))
    };
    Ok(quotas.iter().filter_map(take).min_by_key(|status| status.remaining))
}

impl BucketUpdate {
    /// Returns the state that this server keeps after the commit. It reserves a share only if it allowed a request.
    fn finish(&mut self, server_id: &str, local_now: Timestamp, due: Timestamp) -> Option<LocalQuota> {
        let allowed = self.allowed;
        let limit = if allowed > 0 { self.bucket.limit } else { self.requested_limit? };
        let remaining = self.bucket.remaining(limit);
        let retry_after = self.bucket.retry_after(limit);
        let refill = u64::from(limit.requests) * FIRST_SHARE_SECONDS / u64::from(limit.seconds.max(1));
        let wanted = refill.try_into().unwrap_or(u32::MAX).max(2 * self.previous_requests);
        let share = (allowed > 0).then(|| self.bucket.reserve_share(server_id, wanted, due)).flatten();
        Some(LocalQuota {
            limit,
            fetched_at: local_now,
            share,
            spent: 0,
            last_spent_at: local_now,
            allowed,
            remaining,
            retry_after,
        })
    }
}
