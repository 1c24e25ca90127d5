//! Enforces the rate limits of tokens, users and triggers. All servers count each in one bucket in the database.
//!
//! A request is allowed only once the database has reserved room for it. For a high limit, a server reserves a share of
//! many requests at once and spends it from memory. The whole share counts as used until the server reports on it.

mod bucket;
mod bucket_store;
mod quota_writer;
mod shares;

use std::sync::Arc;
use std::time::Duration;

use quota_writer::{QuotaCommand, QuotaWriter};
use shares::LocalShares;
pub(super) use shares::TakeResult;

use super::batcher::Batcher;
use crate::db::Db;
use crate::error::{Error, Result};
use crate::tokens::{QuotaKey, RateQuota};

/// The longest that a request waits to be counted in the database, however many others are waiting.
const COMMAND_TIMEOUT: Duration = Duration::from_secs(20);
const RELEASE_BATCH_SIZE: usize = 512;

pub(super) struct RateLimiter(Arc<Batcher<QuotaWriter>>);

impl RateLimiter {
    pub(super) fn new(db: Db, server_id: &str) -> Self {
        Self(Batcher::new(QuotaWriter { db, server_id: server_id.to_owned(), shares: LocalShares::default() }))
    }

    /// Counts one request in memory against all of `quotas` or none. Returns `None` if the database has to decide.
    pub(super) fn take_from_shares(&self, quotas: &[RateQuota]) -> Option<TakeResult> {
        self.0.handler.shares.take(quotas)
    }

    /// Works like [`Self::take_from_shares`], but counts in the database if this server's shares are not enough.
    pub(super) async fn take(&self, quotas: &[RateQuota]) -> TakeResult {
        self.send(QuotaCommand::Take(quotas.to_vec())).await
    }

    async fn send(&self, command: QuotaCommand) -> TakeResult {
        let result = tokio::time::timeout(COMMAND_TIMEOUT, self.0.submit(command)).await;
        result.map_err(|cause| Error::unavailable("The database is too slow to count this request", cause))?
    }

    /// Returns whether a request would be allowed now, without counting one.
    pub(super) async fn has_room(&self, quotas: &[RateQuota]) -> Result<bool> {
        let writer = &self.0.handler;
        let without_share: Vec<_> = quotas.iter().filter(|quota| !writer.shares.can_spend(quota)).cloned().collect();
        Ok(without_share.is_empty() || !bucket_store::load_remaining(&writer.db, &without_share).await?.contains(&0))
    }

    /// Returns the number of requests that each rate limit has left. Other servers' shares count as used.
    pub(super) async fn remaining(&self, quotas: &[RateQuota]) -> Result<Vec<u32>> {
        if quotas.is_empty() {
            return Ok(Vec::new());
        }
        let keys: Vec<QuotaKey> = quotas.iter().map(|quota| quota.key.clone()).collect();
        // If releasing fails or is slow, this server's shares count as used too.
        let _ = tokio::time::timeout(Duration::from_secs(2), self.release_shares(&keys)).await;
        bucket_store::load_remaining(&self.0.handler.db, quotas).await
    }

    pub(super) async fn release_idle_shares(&self) -> Result {
        self.release_shares(&self.0.handler.shares.idle_keys()).await
    }

    pub(super) async fn release_all_shares(&self) -> Result {
        self.release_shares(&self.0.handler.shares.keys()).await
    }

    async fn release_shares(&self, keys: &[QuotaKey]) -> Result {
        for chunk in keys.chunks(RELEASE_BATCH_SIZE) {
            self.send(QuotaCommand::Release(chunk.to_vec())).await?;
        }
        Ok(())
    }

    pub(super) async fn prune(&self) -> Result {
        bucket_store::prune(&self.0.handler.db).await
    }
}
