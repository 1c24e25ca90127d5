//! Counts all waiting requests in one transaction, which also reports this server's shares and reserves new ones.

use std::collections::BTreeMap;
use std::time::Duration;

use super::allowance::{Allowance, Report};
use super::ledger;
use super::shares::{Holding, SHARE_LIFE, Shares, over, rate_left};
use crate::access::batches::Clerk;
use crate::clock::Timestamp;
use crate::db::{Db, Lane};
use crate::error::{Error, Result};
use crate::rate_left::RateLeft;
use crate::tokens::{Holder, Rate, RateLimit};

/// How long a server has to report a share after the share has expired.
const REPORT_WITHIN: Duration = Duration::from_secs(5);
/// A first share is as large as what the bucket refills in this many seconds. Later shares grow with usage.
const FIRST_SHARE_SECONDS: u64 = 10;

pub(super) enum Errand {
    /// Counts one request against all of these rate limits.
    Take(Vec<Rate>),
    HandIn(Vec<Holder>),
}

type Answer = Result<Option<RateLeft>>;

pub(super) struct Teller {
    pub(super) db: Db,
    pub(super) server_id: String,
    pub(super) shares: Shares,
}

/// The state of one bucket during the transaction.
struct Account {
    allowance: Allowance,
    /// The limit that the waiting requests count against, or `None` if the share is only being released.
    asked: Option<RateLimit>,
    /// Whether the bucket must be saved even if no request is allowed.
    has_changed: bool,
    /// The number of requests that this server has allowed in and since its previous transaction on this bucket.
    earlier: u32,
    passed: u32,
}

impl Clerk for Teller {
    type Question = Errand;
    type Answer = Option<RateLeft>;

    const MOST_AT_ONCE: usize = 256;
    /// Transactions must never overlap, because a server has only one share of each bucket.
    const PATIENCE: Duration = Duration::MAX;

    async fn answer(&self, commands: &[Errand]) -> Vec<Answer> {
        let mut limits = BTreeMap::new();
        let mut requests = Vec::new();
        let mut local_results = Vec::new();
        for command in commands {
            match command {
                Errand::Take(rates) => {
                    // The transaction that this request waited for may have reserved a new share.
                    let local_result = self.shares.take(rates);
                    if local_result.is_none() {
                        limits.extend(rates.iter().map(|rate| (&rate.holder, Some(rate.limit))));
                        requests.push(rates.as_slice());
                    }
                    local_results.push(local_result);
                }
                Errand::HandIn(keys) => {
                    for key in keys.iter().filter(|key| self.shares.has_share_of(key)) {
                        limits.entry(key).or_insert(None);
                    }
                    requests.push(&[]);
                    local_results.push(None);
                }
            }
        }
        let db_results = self.count(&limits, &requests).await;
        let mut db_results = db_results.unwrap_or_else(|error| vec![Err(error); requests.len()]).into_iter();
        local_results.into_iter().filter_map(|result| result.or_else(|| db_results.next())).collect()
    }
}

impl Teller {
    /// Returns one result for each of `requests`. If the transaction fails, the shares that it removed count as spent.
    async fn count(&self, limits: &BTreeMap<&Holder, Option<RateLimit>>, requests: &[&[Rate]]) -> Result<Vec<Answer>> {
        if limits.is_empty() {
            return Ok(vec![Ok(None); requests.len()]);
        }
        let mut tx = self.db.begin_in(Lane::Rates).await?;
        let quotas: Vec<Option<Holding>> = limits.keys().map(|key| self.shares.withdraw(key)).collect();
        // Read the local clock first, so the database never dates a share's spending or its deadline too early.
        let local_now = Timestamp::now();
        let now = self.db.now(&mut tx).await?;
        let stored = ledger::load(&self.db, &mut tx, limits.keys().copied()).await?;

        let mut updates = BTreeMap::new();
        for (((&key, &requested_limit), quota), stored) in limits.iter().zip(quotas).zip(stored) {
            let Some(limit) = requested_limit.or(quota.as_ref().map(|quota| quota.limit)) else { continue };
            let previous_requests = quota.as_ref().map_or(0, |quota| quota.passed + quota.spent);
            let report = quota.and_then(|Holding { share, spent, last_spent_at, .. }| {
                Some(Report { share: share?, spent, last_spent_at: now.minus(local_now.since(last_spent_at)) })
            });
            let mut bucket = stored.unwrap_or(Allowance::unused(limit, now));
            // If the clock has gone back, save the new time. Otherwise nothing would drain until the clock caught up.
            let has_changed = report.is_some() || bucket.at > now;
            bucket.settle(&self.server_id, report.as_ref(), requested_limit, now);
            updates.insert(
                key,
                Account {
                    allowance: bucket,
                    asked: requested_limit,
                    has_changed,
                    earlier: previous_requests,
                    passed: 0,
                },
            );
        }
        let results = requests.iter().map(|rates| take(&mut updates, rates)).collect();

        let due = now.plus(SHARE_LIFE + REPORT_WITHIN);
        let quotas: Vec<(Holder, Holding)> = (updates.iter_mut())
            .filter_map(|(&key, update)| Some((key.clone(), update.hold(&self.server_id, local_now, due)?)))
            .collect();
        let changed = updates.iter().filter(|(_, update)| update.has_changed || update.passed > 0);
        let changed: Vec<_> = changed.map(|(&key, update)| (key, &update.allowance)).collect();
        if !changed.is_empty() {
            ledger::save(&self.db, &mut tx, &changed).await?;
        }
        tx.commit().await?;
        quotas.into_iter().for_each(|(key, quota)| self.shares.keep(key, quota));
        Ok(results)
    }
}

/// Counts one request against all of `rates`, or against none if any of them is exhausted.
fn take(updates: &mut BTreeMap<&Holder, Account>, rates: &[Rate]) -> Answer {
    let mut longest_wait = None;
    for rate in rates {
        let update = updates.get(&rate.holder).ok_or_else(|| Error::internal("an allowance was not read"))?;
        let wait = update.allowance.wait(rate.limit);
        longest_wait = longest_wait.into_iter().chain(wait.map(|wait| (rate, wait))).max_by_key(|(_, wait)| *wait);
    }
    if let Some((rate, wait)) = longest_wait {
        return Err(over(rate, wait));
    }
    let take = |rate: &Rate| {
        let update = updates.get_mut(&rate.holder)?;
        update.allowance.take(rate.limit);
        update.passed += 1;
        Some(rate_left(rate, update.allowance.left(rate.limit)))
    };
    Ok(rates.iter().filter_map(take).min_by_key(|status| status.remaining))
}

impl Account {
    /// Returns the state that this server keeps after the commit. It reserves a share only if it allowed a request.
    fn hold(&mut self, server_id: &str, local_now: Timestamp, due: Timestamp) -> Option<Holding> {
        let limit = if self.passed > 0 { self.allowance.rate } else { self.asked? };
        let remaining = self.allowance.left(limit);
        let retry_after = self.allowance.wait(limit);
        let refill = u64::from(limit.requests) * FIRST_SHARE_SECONDS / u64::from(limit.seconds.max(1));
        let wanted = refill.try_into().unwrap_or(u32::MAX).max(2 * self.earlier);
        let share = (self.passed > 0).then(|| self.allowance.set_aside(server_id, wanted, due)).flatten();
        Some(Holding {
            limit,
            since: local_now,
            share,
            spent: 0,
            last_spent_at: local_now,
            passed: self.passed,
            left: remaining,
            wait: retry_after,
        })
    }
}
