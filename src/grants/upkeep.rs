//! Dropping what the flows have left behind.

use std::time::Duration;

use tokio_util::sync::CancellationToken;

use super::{Issuer, ci, device, oauth};
use crate::chores::repeat;
use crate::clock::HOUR;
use crate::db::Lane;
use crate::error::Result;

impl Issuer {
    /// Until `stop`.
    pub(crate) async fn tend(&self, stop: CancellationToken) {
        let on_disk = async {
            // Also for a server that is restarted more often than hourly. If this fails, the chore logs the cause.
            let _ = stop.run_until_cancelled(self.prune()).await;
            repeat("prune old grants", HOUR, &stop, || self.prune()).await;
        };
        let in_memory = repeat("drop idle throttles", Duration::from_secs(60), &stop, || async {
            let of_requests =
                [&self.token_requests, &self.registrations, &self.document_fetches, &self.device_requests];
            for throttle in of_requests.into_iter().chain([&self.audited_refusals, &self.audited_forgeries]) {
                throttle.prune();
            }
            self.guesses.prune();
            self.keys.prune();
            Ok(())
        });
        tokio::join!(on_disk, in_memory);
    }

    async fn prune(&self) -> Result {
        let mut tx = self.store.db.essential().begin_in(Lane::Strangers).await?;
        oauth::prune_clients(&mut tx).await?;
        oauth::prune_codes(&mut tx).await?;
        oauth::prune_refresh_tokens(&mut tx).await?;
        device::prune(&mut tx).await?;
        ci::prune(&mut tx).await?;
        tx.commit().await?;
        crate::tokens::grants::prune(&self.store.db).await
    }
}
