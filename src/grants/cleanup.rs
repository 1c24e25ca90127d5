//! Periodic cleanup of expired codes, clients, tokens and in-memory state.

use std::time::Duration;

use tokio_util::sync::CancellationToken;

use super::{Issuer, ci, device, oauth};
use crate::clock::HOUR;
use crate::db::WriteLock;
use crate::error::Result;
use crate::periodic::repeat;

impl Issuer {
    pub(crate) async fn run_periodic_tasks(&self, stop: CancellationToken) {
        let prune_database = async {
            // Prune at startup too, in case the server never runs for an hour. The periodic task logs lasting failures.
            let _ = stop.run_until_cancelled(self.prune()).await;
            repeat("prune old grants", HOUR, &stop, || self.prune()).await;
        };
        let prune_memory = repeat("drop idle throttles", Duration::from_secs(60), &stop, || async {
            let throttles = [
                &self.token_request_limiter,
                &self.registration_limiter,
                &self.document_fetch_limiter,
                &self.device_request_limiter,
            ];
            for throttle in throttles.into_iter().chain([&self.audited_denials, &self.audited_forgeries]) {
                throttle.prune();
            }
            self.guesses.prune();
            self.keys.prune();
            Ok(())
        });
        tokio::join!(prune_database, prune_memory);
    }

    async fn prune(&self) -> Result {
        let mut tx = self.store.db.essential().begin_with(WriteLock::Anonymous).await?;
        oauth::prune_clients(&mut tx).await?;
        oauth::prune_codes(&mut tx).await?;
        oauth::prune_refresh_tokens(&mut tx).await?;
        device::prune(&mut tx).await?;
        ci::prune(&mut tx).await?;
        tx.commit().await?;
        crate::tokens::grants::prune(&self.store.db).await
    }
}
