//! Deletes the rows that are too old, and each user's oldest rows once the user has too many.
//!
//! The log is not part of the storage quota, because whoever stole a token could then fill its owner's quota.

use std::time::Duration;

use parking_lot::Mutex;
use tokio_util::sync::CancellationToken;

use crate::clock::Timestamp;
use crate::db::{Db, Query, WriteLock, sql};
use crate::error::Result;

/// The number of rows that one transaction deletes. It is limited because a revoke may have to wait for it.
const BATCH_SIZE: i64 = 500;

/// The rows that share one cap: either the allowed or the denied requests of one user.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Share {
    pub(super) user_id: i64,
    pub(super) is_denied: bool,
}

impl Share {
    fn select(self, columns: &str) -> Query {
        let outcome = if self.is_denied { "denial_cause IS NOT NULL" } else { "denial_cause IS NULL" };
        sql(format!("SELECT {columns} FROM requests WHERE user_id = $1 AND {outcome}")).bind(self.user_id)
    }
}

pub(super) struct RowCap {
    max_rows: u32,
    /// How many more rows this server may write to each share before it counts the share's rows again. A share is
    /// counted after its first write, and then after each twentieth of the cap.
    unchecked_rows: Mutex<foldhash::HashMap<Share, u32>>,
}

impl RowCap {
    pub(super) fn new(max_rows: u32) -> Self {
        Self { max_rows, unchecked_rows: Mutex::default() }
    }

    pub(super) fn count_written(&self, rows: impl Iterator<Item = Share>) {
        let mut unchecked_rows = self.unchecked_rows.lock();
        for share in rows {
            let left = unchecked_rows.entry(share).or_default();
            *left = left.saturating_sub(1);
        }
    }

    pub(super) async fn enforce(&self, db: &Db, stop: &CancellationToken) -> Result {
        let due: Vec<Share> =
            self.unchecked_rows.lock().iter().filter(|(_, left)| **left == 0).map(|(share, _)| *share).collect();
        for share in due.into_iter().take_while(|_| !stop.is_cancelled()) {
            self.unchecked_rows.lock().insert(share, self.max_rows.div_ceil(20));
            if let Err(error) = self.trim(db, share, stop).await {
                self.unchecked_rows.lock().insert(share, 0);
                return Err(error);
            }
        }
        Ok(())
    }

    async fn trim(&self, db: &Db, share: Share, stop: &CancellationToken) -> Result {
        let newest_excess = share.select("minute, id").append("ORDER BY minute DESC, id DESC LIMIT 1");
        let newest_excess = newest_excess.with("OFFSET ?", i64::from(self.max_rows));
        let Some((minute, id)) = newest_excess.optional::<(i64, i64)>(db).await? else { return Ok(()) };
        let excess =
            || share.select("id").append("AND minute <= $2 AND (minute < $2 OR id <= $3)").bind(minute).bind(id);
        delete_in_batches(db, excess, stop).await
    }
}

pub(super) async fn prune(db: &Db, retention: Duration, stop: &CancellationToken) -> Result {
    let cutoff = Timestamp::now().minus(retention);
    let old = || sql("SELECT id FROM requests WHERE minute <= $1 AND at < $2").bind(cutoff.minute()).bind(cutoff);
    delete_in_batches(db, old, stop).await
}

/// Deletes the rows whose ids `select` returns. They are found before the write lock is taken.
async fn delete_in_batches(db: &Db, select: impl Fn() -> Query, stop: &CancellationToken) -> Result {
    while !stop.is_cancelled() {
        let ids: Vec<(i64,)> = select().with("LIMIT ?", BATCH_SIZE).all(db).await?;
        if ids.is_empty() {
            break;
        }
        let mut tx = db.essential().begin_with(WriteLock::RequestLog).await?;
        sql("DELETE FROM requests").with_in_ids(db, "WHERE id", ids.iter().map(|(id,)| *id))?.run(&mut tx).await?;
        tx.commit().await?;
    }
    Ok(())
}
