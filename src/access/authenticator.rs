//! The [`Authenticator`], which checks every credential. It owns the store, and exposes it only through a permit.

use std::sync::Arc;
use std::time::Duration;

use futures_util::TryFutureExt;
use hmac::Hmac;
use sha2::Sha256;
use tokio::sync::OnceCell;
use tokio_util::sync::CancellationToken;

use super::cache::TokenCache;
use super::metrics::Metrics;
use super::quotas::{self, QuotaLimiter};
use super::recorder::UsageRecorder;
use super::throttle::Throttle;
use crate::accounts::links;
use crate::clock::HOUR;
use crate::db::{changes, servers};
use crate::error::Result;
use crate::model_usage::{self, Correction, UsageBuffer};
use crate::periodic::repeat;
use crate::policy::Policy;
use crate::requests::{LogSettings, RequestLog};
use crate::store::{Actor, NotificationChannels, Store};
use crate::tokens::{self, sessions, usage};

/// Several polls of the change log fit in one lease, so a single late poll does not let the lease expire.
const POLL_INTERVAL: Duration = Duration::from_millis(60);
const FLUSH_INTERVAL: Duration = Duration::from_secs(1);

pub(crate) struct Authenticator {
    pub(super) store: Arc<Store>,
    server_id: String,
    pub(super) cache: TokenCache,
    pub(super) limiter: QuotaLimiter,
    pub(super) recorder: UsageRecorder,
    pub(super) request_log: RequestLog,
    pub(super) model_usage: UsageBuffer,
    pub(super) throttle: Throttle,
    pub(super) metrics: Arc<Metrics>,
    pub(super) mcp_session_key: OnceCell<Hmac<Sha256>>,
}

impl Authenticator {
    pub(crate) async fn new(
        store: Arc<Store>,
        server_id: &str,
        cache_bytes: usize,
        log_settings: LogSettings,
    ) -> Result<Arc<Self>> {
        let metrics = Arc::new(Metrics::new());
        let cache = TokenCache::new(store.db.essential(), cache_bytes, metrics.clone());
        cache.poll().await?;
        let authenticator = Self {
            limiter: QuotaLimiter::new(&store, server_id),
            store,
            server_id: server_id.to_owned(),
            cache,
            recorder: UsageRecorder::default(),
            request_log: RequestLog::new(log_settings),
            model_usage: UsageBuffer::new(server_id),
            throttle: Throttle::default(),
            metrics,
            mcp_session_key: OnceCell::new(),
        };
        // Tokens with no rate limit work even if the database is unwritable. `run` retries this, and logs the cause.
        let _ = authenticator.heartbeat().await;
        Ok(Arc::new(authenticator))
    }

    pub(crate) fn policy(&self) -> arc_swap::Guard<Arc<Policy>> {
        self.store.policy.load()
    }

    pub(crate) fn logs_requests(&self) -> bool {
        self.request_log.is_enabled()
    }

    pub(crate) fn allows_passwords(&self) -> bool {
        self.store.allows_passwords
    }

    pub(crate) fn notification_channels(&self) -> &NotificationChannels {
        &self.store.notifications
    }

    /// Fails if requests cannot be authorized right now, because the database is unreachable.
    pub(crate) async fn check_ready(&self) -> Result {
        self.store.db.check_reachable().await
    }

    pub(crate) fn is_disk_nearly_full(&self) -> bool {
        self.store.db.is_disk_nearly_full()
    }

    /// Returns the metrics in Prometheus's text format.
    pub(crate) fn metrics_text(&self) -> Result<String> {
        self.metrics.encode(self.cache.lease_age(), self.cache.memory.token_count(), self.is_disk_nearly_full())
    }

    pub(super) async fn flush_usage(&self) -> Result {
        self.recorder.flush(&self.store.db).await
    }

    pub(super) async fn flush_usage_on_all_servers(&self) -> Result {
        servers::flush_others(&self.store.db, &self.server_id).await?;
        self.flush_usage().await
    }

    /// Writes this server's model usage, and corrects the estimates of the background responses that were polled.
    pub(super) async fn flush_model_usage(&self) -> Result {
        let db = &self.store.db.essential();
        self.model_usage.flush(db).await?;
        let Some((mut tx, corrections)) = self.model_usage.begin_corrections(db).await? else { return Ok(()) };
        for Correction { bucket, difference, charged_at } in corrections {
            quotas::correct_charge(db, &mut tx, &bucket, difference, charged_at).await?;
        }
        tx.commit().await
    }

    async fn heartbeat(&self) -> Result {
        servers::heartbeat(&self.store.db, &self.server_id, self.flush_usage()).await
    }

    /// Runs the periodic background tasks until `stop` is cancelled, then writes usage and releases shares.
    pub(crate) async fn run(&self, stop: CancellationToken) {
        let server = Actor::server(&self.store);
        tokio::join!(
            repeat("read the change log", POLL_INTERVAL, &stop, || self.cache.poll()),
            repeat("write usage counts", FLUSH_INTERVAL, &stop, || self.recorder.flush_if_due(&self.store.db)),
            repeat("respond to the other servers", FLUSH_INTERVAL, &stop, || self.heartbeat()),
            repeat("return unused shares of quotas", FLUSH_INTERVAL, &stop, || self.limiter.release_due_shares()),
            self.limiter.release_oversized_shares(&stop),
            repeat("write model usage", FLUSH_INTERVAL, &stop, || self.flush_model_usage()),
            repeat("record expired tokens", FLUSH_INTERVAL, &stop, || self.cache.expired_tokens.save(&self.store.db)),
            repeat("finish interrupted revokes", FLUSH_INTERVAL, &stop, || tokens::finish_interrupted(&server)),
            repeat("measure the disk", FLUSH_INTERVAL, &stop, || self.store.db.measure_disk().map_ok(drop)),
            repeat("drop idle entries", Duration::from_secs(60), &stop, || async {
                self.store.db.close_idle().await;
                self.cache.memory.prune();
                self.throttle.prune();
                Ok(())
            }),
            repeat("prune old rows", HOUR, &stop, || self.prune()),
            self.request_log.run(&self.store.db, &stop),
        );
        let (flush_result, release_result) = tokio::join!(self.flush_usage(), self.limiter.release_all_shares());
        if let Err(error) = release_result {
            tracing::error!(%error, "this server's shares of rate limits and budgets count as used");
        }
        if let Err(error) = self.flush_model_usage().await {
            tracing::error!(%error, "the latest model usage is lost");
        }
        match flush_result {
            // If this fails, the other servers treat this one as dead once its last heartbeat is old enough.
            Ok(()) => drop(servers::deregister(&self.store.db, &self.server_id).await),
            Err(error) => tracing::error!(%error, "the latest usage counts are lost"),
        }
    }

    async fn prune(&self) -> Result {
        let mut tx = self.store.db.essential().begin().await?;
        servers::prune(&mut tx).await?;
        links::prune(&mut tx).await?;
        tx.commit().await?;
        changes::prune(&self.store.db).await?;
        sessions::prune(&self.store.db).await?;
        self.limiter.prune().await?;
        model_usage::prune(&self.store.db).await?;
        usage::prune(&self.store.db).await
    }
}
