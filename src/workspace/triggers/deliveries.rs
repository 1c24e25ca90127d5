//! The last requests to each trigger. They are gathered in memory and written once a second, so that a flood of
//! them is no flood of writes.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use serde::Serialize;
use tokio_util::sync::CancellationToken;
use utoipa::ToSchema;

use super::settings::need;
use super::stored::{self, Trigger};
use crate::access::{Permit, Want};
use crate::chores::{prune_every, repeat};
use crate::clock::Timestamp;
use crate::db::{Lane, Tx, placeholders, sql};
use crate::error::Result;
use crate::scope::Action;
use crate::secret::redact;
use crate::store::Store;

/// Of those that ran, and as many again of those that were refused: strangers cannot push out the others.
const KEPT: usize = 20;
const BATCHES_PER_TRANSACTION: usize = 50;
const MAX_METHOD_CHARS: usize = 16;
const MAX_REASON_CHARS: usize = 400;

#[derive(sqlx::FromRow, Serialize, ToSchema)]
pub(crate) struct Delivery {
    pub(crate) at: Timestamp,
    pub(crate) method: String,
    pub(crate) address: String,
    /// Of the answer.
    pub(crate) status: i64,
    /// Why it was refused, or failed.
    pub(crate) reason: Option<String>,
    /// Null if it was refused.
    pub(crate) job_id: Option<String>,
}

#[derive(PartialEq, Eq, Hash)]
struct Batch {
    workspace: String,
    path: String,
    ran: bool,
}

pub(crate) struct Deliveries {
    store: Arc<Store>,
    kept_for: Duration,
    unwritten: Mutex<HashMap<Batch, VecDeque<Delivery>>>,
    /// Held during a write, so that a reader can wait for one that is under way.
    writing: tokio::sync::Mutex<()>,
}

impl Deliveries {
    pub(crate) fn new(store: Arc<Store>, kept_for: Duration) -> Self {
        Self { store, kept_for, unwritten: Mutex::default(), writing: tokio::sync::Mutex::default() }
    }

    pub(crate) fn record(&self, trigger: &Trigger, delivery: Delivery) {
        let fit_to_store = |text: &str, most: usize| redact(text).chars().filter(|&c| c != '\0').take(most).collect();
        let delivery = Delivery {
            method: fit_to_store(&delivery.method, MAX_METHOD_CHARS),
            reason: delivery.reason.map(|reason| fit_to_store(&reason, MAX_REASON_CHARS)),
            ..delivery
        };
        let workspace = trigger.workspace_id.clone();
        let path = trigger.settings.path.clone();
        let mut unwritten = self.unwritten.lock();
        let batch = unwritten.entry(Batch { workspace, path, ran: delivery.job_id.is_some() }).or_default();
        if batch.len() == KEPT {
            batch.pop_front();
        }
        batch.push_back(delivery);
    }

    /// Newest first. The right to read a trigger is not enough, since everyone who may call it has that.
    pub(crate) async fn list(&self, permit: &Permit, path: &str) -> Result<Vec<Delivery>> {
        permit.require(Want::Scope(need(Action::Write, path)))?;
        stored::get(permit, path).await?;
        self.settle().await;
        let select = sql("SELECT at, method, address, status, reason, job_id FROM deliveries
             WHERE trigger_path = $1 ORDER BY at DESC, id DESC");
        select.bind(path).all(permit.actor().db()).await
    }

    /// Writes what this server has gathered, for an operation that goes on whether or not that works.
    pub(super) async fn settle(&self) {
        if let Err(error) = self.write().await {
            tracing::error!(%error, "cannot write deliveries");
        }
    }

    /// Those that cannot be written are lost.
    async fn write(&self) -> Result {
        let _turn = self.writing.lock().await;
        let mut batches = std::mem::take(&mut *self.unwritten.lock()).into_iter();
        while batches.len() > 0 {
            let mut tx = self.store.db.begin_in(Lane::Workspace).await?;
            for (batch, deliveries) in batches.by_ref().take(BATCHES_PER_TRANSACTION) {
                batch.write(&mut tx, deliveries).await?;
            }
            tx.commit().await?;
        }
        Ok(())
    }

    async fn prune(&self) -> Result {
        let before = Timestamp::now().minus(self.kept_for);
        if !sql("SELECT 1 FROM deliveries WHERE at < $1 LIMIT 1").bind(before).exists(&self.store.db).await? {
            return Ok(());
        }
        let mut tx = self.store.db.essential().begin_in(Lane::Workspace).await?;
        sql("DELETE FROM deliveries WHERE at < $1").bind(before).run(&mut tx).await?;
        tx.commit().await
    }

    /// The work behind the scenes, until `stop`.
    pub(crate) async fn tend(&self, stop: CancellationToken) {
        tokio::join!(
            repeat("write deliveries", Duration::from_secs(1), &stop, || self.write()),
            repeat("prune old deliveries", prune_every(self.kept_for), &stop, || self.prune()),
        );
        self.settle().await;
    }
}

impl Batch {
    async fn write(&self, tx: &mut Tx, deliveries: VecDeque<Delivery>) -> Result {
        // Meanwhile the trigger may have been deleted, and its route taken in another workspace.
        let trigger = sql("SELECT 1 FROM triggers WHERE path = $1 AND workspace_id = $2");
        if !trigger.bind(&self.path).bind(&self.workspace).exists(&mut *tx).await? {
            return Ok(());
        }
        let mut insert = sql(format!(
            "INSERT INTO deliveries (trigger_path, at, method, address, status, reason, job_id) VALUES {}",
            placeholders(deliveries.len(), 7)
        ));
        for Delivery { at, method, address, status, reason, job_id } in deliveries {
            insert = insert.bind(&self.path).bind(at).bind(method).bind(address).bind(status).bind(reason).bind(job_id);
        }
        insert.run(tx).await?;
        const ALIKE: &str = "FROM deliveries WHERE trigger_path = $1 AND (job_id IS NOT NULL) = $2";
        let older = sql(format!("DELETE {ALIKE} AND id NOT IN (SELECT id {ALIKE} ORDER BY id DESC LIMIT {KEPT})"));
        older.bind(&self.path).bind(self.ran).run(tx).await.map(drop)
    }
}

/// A trigger that moves takes its deliveries along.
pub(super) async fn follow(tx: &mut Tx, old_path: &str, new_path: &str) -> Result {
    let update = sql("UPDATE deliveries SET trigger_path = $2 WHERE trigger_path = $1");
    update.bind(old_path).bind(new_path).run(tx).await.map(drop)
}

pub(super) async fn forget(tx: &mut Tx, path: &str) -> Result {
    sql("DELETE FROM deliveries WHERE trigger_path = $1").bind(path).run(tx).await.map(drop)
}
