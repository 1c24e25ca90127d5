//! One transaction for all the requests that wait: it reports this server's shares, counts them, and takes new shares.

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

/// Time to report a share after its life has ended.
const REPORT_WITHIN: Duration = Duration::from_secs(5);
/// A first share is what a rate refills in this time. Later ones grow with the use.
const FIRST_SHARE_SECONDS: u64 = 10;

pub(super) enum Errand {
    /// One request.
    Take(Vec<Rate>),
    HandIn(Vec<Holder>),
}

type Answer = Result<Option<RateLeft>>;

pub(super) struct Teller {
    pub(super) db: Db,
    pub(super) server_id: String,
    pub(super) shares: Shares,
}

/// One allowance during the transaction.
struct Account {
    allowance: Allowance,
    /// `None` where its share is only handed in.
    asked: Option<RateLimit>,
    /// Whether it must be saved even if no request is allowed.
    has_changed: bool,
    /// Requests on this server since it last asked.
    earlier: u32,
    passed: u32,
}

impl Clerk for Teller {
    type Question = Errand;
    type Answer = Option<RateLeft>;

    const MOST_AT_ONCE: usize = 256;
    /// One transaction at a time, since a server has one share of each allowance.
    const PATIENCE: Duration = Duration::MAX;

    async fn answer(&self, errands: &[Errand]) -> Vec<Answer> {
        let mut asked = BTreeMap::new();
        let mut requests = Vec::new();
        let mut at_once = Vec::new();
        for errand in errands {
            match errand {
                Errand::Take(rates) => {
                    // The transaction that it waited for may have brought a share.
                    let taken = self.shares.take(rates);
                    if taken.is_none() {
                        asked.extend(rates.iter().map(|rate| (&rate.holder, Some(rate.limit))));
                        requests.push(rates.as_slice());
                    }
                    at_once.push(taken);
                }
                Errand::HandIn(holders) => {
                    for holder in holders.iter().filter(|holder| self.shares.has_share_of(holder)) {
                        asked.entry(holder).or_insert(None);
                    }
                    requests.push(&[]);
                    at_once.push(None);
                }
            }
        }
        let counted = self.count(&asked, &requests).await;
        let mut counted = counted.unwrap_or_else(|error| vec![Err(error); requests.len()]).into_iter();
        at_once.into_iter().filter_map(|answer| answer.or_else(|| counted.next())).collect()
    }
}

impl Teller {
    /// One answer for each of `requests`. If the transaction fails, the shares that it withdrew count as spent.
    async fn count(&self, asked: &BTreeMap<&Holder, Option<RateLimit>>, requests: &[&[Rate]]) -> Result<Vec<Answer>> {
        if asked.is_empty() {
            return Ok(vec![Ok(None); requests.len()]);
        }
        let mut tx = self.db.begin_in(Lane::Rates).await?;
        let holdings: Vec<Option<Holding>> = asked.keys().map(|holder| self.shares.withdraw(holder)).collect();
        // Ours first, so that by the database's clock a share is spent no later, and lives no longer, than it is told.
        let own_now = Timestamp::now();
        let now = self.db.now(&mut tx).await?;
        let stored = ledger::load(&self.db, &mut tx, asked.keys().copied()).await?;

        let mut accounts = BTreeMap::new();
        for (((&holder, &asked), holding), stored) in asked.iter().zip(holdings).zip(stored) {
            let Some(limit) = asked.or(holding.as_ref().map(|holding| holding.limit)) else { continue };
            let earlier = holding.as_ref().map_or(0, |holding| holding.passed + holding.spent);
            let report = holding.and_then(|Holding { share, spent, last_spent_at, .. }| {
                Some(Report { share: share?, spent, last_spent_at: now.minus(own_now.since(last_spent_at)) })
            });
            let mut allowance = stored.unwrap_or(Allowance::unused(limit, now));
            // After the clock has gone back, nothing would drain until it has caught up with the stored time.
            let has_changed = report.is_some() || allowance.at > now;
            allowance.settle(&self.server_id, report.as_ref(), asked, now);
            accounts.insert(holder, Account { allowance, asked, has_changed, earlier, passed: 0 });
        }
        let answers = requests.iter().map(|rates| take(&mut accounts, rates)).collect();

        let due = now.plus(SHARE_LIFE + REPORT_WITHIN);
        let holdings: Vec<(Holder, Holding)> = (accounts.iter_mut())
            .filter_map(|(&holder, account)| Some((holder.clone(), account.hold(&self.server_id, own_now, due)?)))
            .collect();
        let changed = accounts.iter().filter(|(_, account)| account.has_changed || account.passed > 0);
        let changed: Vec<_> = changed.map(|(&holder, account)| (holder, &account.allowance)).collect();
        if !changed.is_empty() {
            ledger::save(&self.db, &mut tx, &changed).await?;
        }
        tx.commit().await?;
        holdings.into_iter().for_each(|(holder, holding)| self.shares.keep(holder, holding));
        Ok(answers)
    }
}

/// From all of `rates`, or from none.
fn take(accounts: &mut BTreeMap<&Holder, Account>, rates: &[Rate]) -> Answer {
    let mut longest = None;
    for rate in rates {
        let account = accounts.get(&rate.holder).ok_or_else(|| Error::internal("an allowance was not read"))?;
        let wait = account.allowance.wait(rate.limit);
        longest = longest.into_iter().chain(wait.map(|wait| (rate, wait))).max_by_key(|(_, wait)| *wait);
    }
    if let Some((rate, wait)) = longest {
        return Err(over(rate, wait));
    }
    let take = |rate: &Rate| {
        let account = accounts.get_mut(&rate.holder)?;
        account.allowance.take(rate.limit);
        account.passed += 1;
        Some(rate_left(rate, account.allowance.left(rate.limit)))
    };
    Ok(rates.iter().filter_map(take).min_by_key(|left| left.remaining))
}

impl Account {
    /// What this server goes on with. It takes a share only where a request has passed.
    fn hold(&mut self, server_id: &str, own_now: Timestamp, due: Timestamp) -> Option<Holding> {
        let limit = if self.passed > 0 { self.allowance.rate } else { self.asked? };
        let left = self.allowance.left(limit);
        let wait = self.allowance.wait(limit);
        let refill = u64::from(limit.requests) * FIRST_SHARE_SECONDS / u64::from(limit.seconds.max(1));
        let wanted = refill.try_into().unwrap_or(u32::MAX).max(2 * self.earlier);
        let share = (self.passed > 0).then(|| self.allowance.set_aside(server_id, wanted, due)).flatten();
        Some(Holding {
            limit,
            since: own_now,
            share,
            spent: 0,
            last_spent_at: own_now,
            passed: self.passed,
            left,
            wait,
        })
    }
}
