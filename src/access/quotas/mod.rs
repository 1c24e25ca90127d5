//! Enforces rate limits and budgets. All servers count each in one bucket in the database.
//!
//! A request is allowed only once the database has reserved room for it. A busy server reserves a share for many
//! requests at once and spends it from memory. The whole share counts as used until the server reports on it.

mod bucket;
mod bucket_store;
mod demand;
mod denial;
mod quota_writer;
mod shares;

use std::sync::Arc;
use std::time::Duration;

pub(super) use bucket_store::correct_charge;
pub(super) use demand::Demand;
use quota_writer::{QuotaCommand, QuotaWriter};
pub(super) use shares::Reservation;
use shares::{Grant, MIN_DENIAL_TTL};
use tokio_util::sync::CancellationToken;

use super::batcher::Batcher;
use crate::error::{Error, Result};
use crate::rate_limit_status::RateLimitStatus;
use crate::store::{Actor, Store};
use crate::tokens::{Quota, QuotaKey};

/// The longest that a request waits to be counted in the database, however many others are waiting.
const COMMAND_TIMEOUT: Duration = Duration::from_secs(20);
const RELEASE_BATCH_SIZE: usize = 512;
/// How soon it is worth asking again for a budget that other requests have reserved.
pub(super) const RETRY_DELAY: Duration = MIN_DENIAL_TTL;

/// The result of counting a request. On success, it has the status of the rate limit with the fewest requests left.
pub(super) type TakeResult = Result<Option<RateLimitStatus>>;

pub(super) struct QuotaLimiter(Arc<Batcher<QuotaWriter>>);

impl QuotaLimiter {
    pub(super) fn new(store: &Arc<Store>, server_id: &str) -> Self {
        let db = store.db.essential();
        let server = Actor::server(store);
        Self(Batcher::new(QuotaWriter { db, server, server_id: server_id.to_owned(), shares: Arc::default() }))
    }

    /// Counts one request in memory against all of these rate limits or none. Returns `None` if the database has to
    /// decide.
    pub(super) fn take_from_shares(&self, quotas: &[Quota]) -> Option<TakeResult> {
        Some(self.0.handler.shares.take(quotas, &Demand::default())?.map(|grant| grant.status))
    }

    /// Works like [`Self::take_from_shares`], but counts in the database if this server's shares are not enough.
    pub(super) async fn take(&self, quotas: &[Quota]) -> TakeResult {
        self.send(QuotaCommand::Take(quotas.to_vec(), Demand::default())).await.map(|grant| grant.status)
    }

    /// Reserves `demand` of all of these budgets or none. Returns `None` if there are no budgets.
    pub(super) async fn reserve(&self, budgets: &[Quota], demand: Demand) -> Result<Option<Reservation>> {
        let grant = match self.0.handler.shares.take(budgets, &demand) {
            Some(result) => result?,
            None => Box::pin(self.send(QuotaCommand::Take(budgets.to_vec(), demand))).await?,
        };
        Ok(grant.reservation)
    }

    async fn send(&self, command: QuotaCommand) -> Result<Grant> {
        let result = tokio::time::timeout(COMMAND_TIMEOUT, self.0.submit(command)).await;
        result.map_err(|cause| Error::unavailable("The database is too slow to count this request", cause))?
    }

    /// Returns whether a request would be allowed now, without counting one.
    pub(super) async fn has_room(&self, quotas: &[Quota]) -> Result<bool> {
        let writer = &self.0.handler;
        let without_share: Vec<_> = quotas.iter().filter(|quota| !writer.shares.can_spend(quota)).cloned().collect();
        Ok(without_share.is_empty() || !bucket_store::load_remaining(&writer.db, &without_share).await?.contains(&0))
    }

    /// Returns what each quota has left, in its own unit.
    pub(super) async fn remaining(&self, quotas: &[Quota]) -> Result<Vec<i64>> {
        if quotas.is_empty() {
            return Ok(Vec::new());
        }
        let keys: Vec<QuotaKey> = quotas.iter().map(|quota| quota.key.clone()).collect();
        // If releasing fails or is slow, this server's shares count like those of the others.
        let _ = tokio::time::timeout(Duration::from_secs(2), self.release_shares(&keys)).await;
        bucket_store::load_remaining(&self.0.handler.db, quotas).await
    }

    pub(super) async fn release_due_shares(&self) -> Result {
        self.release_shares(&self.0.handler.shares.due_keys()).await
    }

    /// Returns what large reservations have left over as soon as they are settled, until `stop` is cancelled.
    pub(super) async fn release_oversized_shares(&self, stop: &CancellationToken) {
        while let Some(keys) = stop.run_until_cancelled(self.0.handler.shares.wait_for_oversized()).await {
            // If this fails, the shares are soon due, and that release logs the cause.
            let _ = self.release_shares(&keys).await;
        }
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
