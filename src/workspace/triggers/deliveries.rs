//! The log of recent requests to each trigger. Deliveries are buffered in memory and written once a second, so that a
//! flood of requests does not cause a flood of writes.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use serde::Serialize;
use tokio_util::sync::CancellationToken;
use utoipa::ToSchema;

use super::queries::{self, Trigger};
use super::settings::need;
use crate::access::{Permit, Requirement};
use crate::clock::Timestamp;
use crate::db::{Tx, WriteLock, placeholders, sql};
use crate::error::Result;
use crate::periodic::{prune_interval, repeat};
use crate::scope::Action;
use crate::secret::redact;
use crate::store::Store;

/// How many accepted and how many rejected deliveries a trigger keeps. Rejected ones cannot evict accepted ones.
const MAX_KEPT: usize = 20;
const BATCHES_PER_TRANSACTION: usize = 50;
const MAX_METHOD_CHARS: usize = 16;
const MAX_REASON_CHARS: usize = 400;

#[derive(sqlx::FromRow, Serialize, ToSchema)]
pub(crate) struct Delivery {
    pub(crate) at: Timestamp,
    pub(crate) method: String,
    pub(crate) address: String,
    /// The HTTP status of the response.
    pub(crate) status: i64,
    /// The reason why the request was rejected or failed.
    pub(crate) reason: Option<String>,
    /// The ID of the job that the request started, or null if the request was rejected.
    pub(crate) job_id: Option<String>,
}

/// The key under which deliveries are buffered and trimmed: one trigger's accepted ones, or its rejected ones.
#[derive(PartialEq, Eq, Hash)]
struct BatchKey {
    workspace: String,
    path: String,
    started_job: bool,
}

pub(crate) struct Deliveries {
    store: Arc<Store>,
    retention: Duration,
    pending: Mutex<HashMap<BatchKey, VecDeque<Delivery>>>,
    /// A lock that is held during a write, so that a reader can wait for a write in progress.
    write_lock: tokio::sync::Mutex<()>,
}

impl Deliveries {
    pub(crate) fn new(store: Arc<Store>, retention: Duration) -> Self {
        Self { store, retention, pending: Mutex::default(), write_lock: tokio::sync::Mutex::default() }
    }

    pub(crate) fn record(&self, trigger: &Trigger, delivery: Delivery) {
        let sanitize = |text: &str, max: usize| redact(text).chars().filter(|&c| c != '\0').take(max).collect();
        let delivery = Delivery {
            method: sanitize(&delivery.method, MAX_METHOD_CHARS),
            reason: delivery.reason.map(|reason| sanitize(&reason, MAX_REASON_CHARS)),
            ..delivery
        };
        let workspace = trigger.workspace_id.clone();
        let path = trigger.settings.path.clone();
        let mut pending = self.pending.lock();
        let batch = pending.entry(BatchKey { workspace, path, started_job: delivery.job_id.is_some() }).or_default();
        if batch.len() == MAX_KEPT {
            batch.pop_front();
        }
        batch.push_back(delivery);
    }

    /// Lists a trigger's deliveries, newest first. This needs write access, as any token that fires it has read access.
    pub(crate) async fn list(&self, permit: &Permit, path: &str) -> Result<Vec<Delivery>> {
        permit.require(Requirement::Scope(need(Action::Write, path)))?;
        queries::get(permit, path).await?;
        self.flush().await;
        let select = sql("SELECT at, method, address, status, reason, job_id FROM deliveries
             WHERE trigger_path = $1 ORDER BY at DESC, id DESC");
        select.bind(path).all(permit.actor().db()).await
    }

    /// Writes this server's buffered deliveries. A failure is only logged, so that the calling operation can continue.
    pub(super) async fn flush(&self) {
        if let Err(error) = self.write().await {
            tracing::error!(%error, "cannot write deliveries");
        }
    }

    /// Writes the buffered deliveries. Any that cannot be written are lost.
    async fn write(&self) -> Result {
        let _guard = self.write_lock.lock().await;
        let mut batches = std::mem::take(&mut *self.pending.lock()).into_iter();
        while batches.len() > 0 {
            let mut tx = self.store.db.begin_with(WriteLock::Workspace).await?;
            for (batch, deliveries) in batches.by_ref().take(BATCHES_PER_TRANSACTION) {
                batch.write(&mut tx, deliveries).await?;
            }
            tx.commit().await?;
        }
        Ok(())
    }

    async fn prune(&self) -> Result {
        let cutoff = Timestamp::now().minus(self.retention);
        if !sql("SELECT 1 FROM deliveries WHERE at < $1 LIMIT 1").bind(cutoff).exists(&self.store.db).await? {
            return Ok(());
        }
        let mut tx = self.store.db.essential().begin_with(WriteLock::Workspace).await?;
        sql("DELETE FROM deliveries WHERE at < $1").bind(cutoff).run(&mut tx).await?;
        tx.commit().await
    }

    pub(crate) async fn run_periodic_tasks(&self, stop: CancellationToken) {
        tokio::join!(
            repeat("write deliveries", Duration::from_secs(1), &stop, || self.write()),
            repeat("prune old deliveries", prune_interval(self.retention), &stop, || self.prune()),
        );
        self.flush().await;
    }
}

impl BatchKey {
    async fn write(&self, tx: &mut Tx, deliveries: VecDeque<Delivery>) -> Result {
        // The trigger may have been deleted since the request, and its path reused in another workspace.
        let trigger = sql("SELECT 1 FROM triggers WHERE path = $1 AND workspace_id = $2");
        if !trigger.bind(&self.path).bind(&self.workspace).exists(&mut *tx).await? {
            return Ok(());
        }
        let columns = "trigger_path, at, method, address, status, reason, job_id";
        let rows = placeholders(deliveries.len(), 7);
        let mut insert = sql(format!("INSERT INTO deliveries ({columns}) VALUES {rows}"));
        for Delivery { at, method, address, status, reason, job_id } in deliveries {
            insert = insert.bind(&self.path).bind(at).bind(method).bind(address).bind(status).bind(reason).bind(job_id);
        }
        insert.run(tx).await?;
        const SAME_BATCH: &str = "FROM deliveries WHERE trigger_path = $1 AND (job_id IS NOT NULL) = $2";
        let newest = format!("SELECT id {SAME_BATCH} ORDER BY id DESC LIMIT {MAX_KEPT}");
        let trim = sql(format!("DELETE {SAME_BATCH} AND id NOT IN ({newest})"));
        trim.bind(&self.path).bind(self.started_job).run(tx).await.map(drop)
    }
}

pub(super) async fn rename(tx: &mut Tx, old_path: &str, new_path: &str) -> Result {
    let update = sql("UPDATE deliveries SET trigger_path = $2 WHERE trigger_path = $1");
    update.bind(old_path).bind(new_path).run(tx).await.map(drop)
}

pub(super) async fn delete_all(tx: &mut Tx, path: &str) -> Result {
    sql("DELETE FROM deliveries WHERE trigger_path = $1").bind(path).run(tx).await.map(drop)
}
