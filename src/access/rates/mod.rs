//! Enforces the rate limits of tokens and triggers. For each limit, all servers count in one bucket in the database.
//!
//! A request is allowed only once the database has reserved room for it. For a high limit, a server reserves a share of
//! many requests at once and spends it from memory. The whole share counts as used until the server reports on it.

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

/// The longest that a request waits to be counted in the database, however many others are waiting.
const ANSWER_WITHIN: Duration = Duration::from_secs(20);
/// The maximum number of shares that one command releases.
const HANDED_IN_AT_ONCE: usize = 512;

pub(super) struct Rates(Arc<Batches<Teller>>);

impl Rates {
    pub(super) fn new(db: Db, server_id: &str) -> Self {
        Self(Batches::new(Teller { db, server_id: server_id.to_owned(), shares: Shares::default() }))
    }

    /// Counts one request in memory against all of `rates` or none, and returns the status of the one with the fewest
    /// requests left. Returns `None` without counting anything if the database has to decide.
    pub(super) fn take_from_shares(&self, rates: &[Rate]) -> Option<Result<Option<RateLeft>>> {
        self.0.clerk.shares.take(rates)
    }

    /// Works like [`Self::take_from_shares`], but counts in the database if this server's shares are not enough.
    pub(super) async fn take(&self, rates: &[Rate]) -> Result<Option<RateLeft>> {
        self.send(Errand::Take(rates.to_vec())).await
    }

    async fn send(&self, command: Errand) -> Result<Option<RateLeft>> {
        let result = tokio::time::timeout(ANSWER_WITHIN, self.0.ask(command)).await;
        result.map_err(|cause| Error::unavailable("The database is too slow to count this request", cause))?
    }

    /// Returns whether a request would be allowed now, without counting one.
    pub(super) async fn have_room(&self, rates: &[Rate]) -> Result<bool> {
        let writer = &self.0.clerk;
        let without_share: Vec<Rate> = rates.iter().filter(|rate| !writer.shares.can_spend(rate)).cloned().collect();
        Ok(without_share.is_empty() || !ledger::left_of(&writer.db, &without_share).await?.contains(&0))
    }

    /// Returns the rate limit with the fewest requests left, and that number. Other servers' shares count as used.
    pub(super) async fn tightest(&self, rates: Vec<Rate>) -> Result<Option<(Rate, u32)>> {
        if rates.is_empty() {
            return Ok(None);
        }
        let keys: Vec<Holder> = rates.iter().map(|rate| rate.holder.clone()).collect();
        // If releasing fails or is slow, this server's shares count as used too.
        let _ = tokio::time::timeout(Duration::from_secs(2), self.hand_in(&keys)).await;
        let remaining = ledger::left_of(&self.0.clerk.db, &rates).await?;
        Ok(rates.into_iter().zip(remaining).min_by_key(|(_, remaining)| *remaining))
    }

    pub(super) async fn hand_in_idle_shares(&self) -> Result {
        self.hand_in(&self.0.clerk.shares.idle()).await
    }

    pub(super) async fn hand_in_all_shares(&self) -> Result {
        self.hand_in(&self.0.clerk.shares.all()).await
    }

    async fn hand_in(&self, keys: &[Holder]) -> Result {
        for chunk in keys.chunks(HANDED_IN_AT_ONCE) {
            self.send(Errand::HandIn(chunk.to_vec())).await?;
        }
        Ok(())
    }

    pub(super) async fn prune(&self) -> Result {
        ledger::prune(&self.0.clerk.db).await
    }
}
