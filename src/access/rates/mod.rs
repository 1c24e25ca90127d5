//! The rates of tokens and triggers. All servers count against one allowance, which is in the database.
//!
//! A request passes only once the database has set it aside. For a fast rate a server has a share set aside at once,
//! and spends that from memory. A share counts as used until its server reports what it has spent.

mod allowance;
mod ledger;
mod shares;
mod teller;

use std::sync::Arc;
use std::time::Duration;

use shares::Shares;
use teller::{Errand, Teller};

use super::batches::Batches;
use crate::db::Db;
use crate::error::{Error, Result};
use crate::rate_left::RateLeft;
use crate::tokens::{Holder, Rate};

/// For a turn at the database, however many are waiting.
const ANSWER_WITHIN: Duration = Duration::from_secs(20);
/// In one errand.
const HANDED_IN_AT_ONCE: usize = 512;

pub(super) struct Rates(Arc<Batches<Teller>>);

impl Rates {
    pub(super) fn new(db: Db, server_id: &str) -> Self {
        Self(Batches::new(Teller { db, server_id: server_id.to_owned(), shares: Shares::default() }))
    }

    /// Counts one request against all of `rates` or none, and tells of the one with the least left. The outer `None`
    /// means that nothing was counted, since only the database can tell.
    pub(super) fn take_from_shares(&self, rates: &[Rate]) -> Option<Result<Option<RateLeft>>> {
        self.0.clerk.shares.take(rates)
    }

    /// The same, by the database.
    pub(super) async fn take(&self, rates: &[Rate]) -> Result<Option<RateLeft>> {
        self.send(Errand::Take(rates.to_vec())).await
    }

    async fn send(&self, errand: Errand) -> Result<Option<RateLeft>> {
        let answer = tokio::time::timeout(ANSWER_WITHIN, self.0.ask(errand)).await;
        answer.map_err(|cause| Error::unavailable("The database is too slow to count this request", cause))?
    }

    /// Returns whether a request would be allowed now, without counting one.
    pub(super) async fn have_room(&self, rates: &[Rate]) -> Result<bool> {
        let teller = &self.0.clerk;
        let without_share: Vec<Rate> = rates.iter().filter(|rate| !teller.shares.can_spend(rate)).cloned().collect();
        Ok(without_share.is_empty() || !ledger::left_of(&teller.db, &without_share).await?.contains(&0))
    }

    /// The one of `rates` that has the least left, with how many requests that is. Other servers' shares count as used.
    pub(super) async fn tightest(&self, rates: Vec<Rate>) -> Result<Option<(Rate, u32)>> {
        if rates.is_empty() {
            return Ok(None);
        }
        let holders: Vec<Holder> = rates.iter().map(|rate| rate.holder.clone()).collect();
        // If this fails or is slow, this server's shares count as used too.
        let _ = tokio::time::timeout(Duration::from_secs(2), self.hand_in(&holders)).await;
        let left = ledger::left_of(&self.0.clerk.db, &rates).await?;
        Ok(rates.into_iter().zip(left).min_by_key(|(_, left)| *left))
    }

    pub(super) async fn hand_in_idle_shares(&self) -> Result {
        self.hand_in(&self.0.clerk.shares.idle()).await
    }

    pub(super) async fn hand_in_all_shares(&self) -> Result {
        self.hand_in(&self.0.clerk.shares.all()).await
    }

    async fn hand_in(&self, holders: &[Holder]) -> Result {
        for some in holders.chunks(HANDED_IN_AT_ONCE) {
            self.send(Errand::HandIn(some.to_vec())).await?;
        }
        Ok(())
    }

    pub(super) async fn prune(&self) -> Result {
        ledger::prune(&self.0.clerk.db).await
    }
}
