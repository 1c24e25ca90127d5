//! The change log, which makes revocation take effect on every server even though servers cache tokens.
//!
//! A server trusts its cache for one [`LEASE`] from the *start* of its last successful poll. A writer returns one
//! lease after it commits. Any lease still running at that point began after the commit, so its poll saw the change.

use std::time::Duration;

use super::{Db, Target, Tx, sql};
use crate::clock::{HOUR, Timestamp};
use crate::error::Result;
use crate::secret::SecretHash;

/// How long a server trusts its cache after a poll. Servers of different releases can share a database, so a later
/// release may only shorten this lease, and may only lengthen the wait in [`wait_for_leases`].
pub(crate) const LEASE: Duration = Duration::from_millis(250);
/// A safety margin for clocks that run at slightly different speeds.
const CLOCK_DRIFT: Duration = Duration::from_millis(10);
const MAX_PER_POLL: i64 = 10_000;
/// The `secret_hash` of an entry that invalidates all of its user's tokens.
const ALL_TOKENS: &[u8] = b"*";

pub(super) async fn wait_for_leases() {
    tokio::time::sleep(LEASE + CLOCK_DRIFT).await;
}

impl Tx {
    pub(crate) async fn tokens_changed(&mut self, token_ids: &[i64]) -> Result {
        self.require_lease_wait();
        let insert = sql("INSERT INTO changes (at, secret_hash) SELECT $1, secret_hash FROM tokens");
        insert.bind(Timestamp::now()).with_in("WHERE id", token_ids).run(self).await.map(drop)
    }

    pub(crate) async fn user_changed(&mut self, user_id: i64) -> Result {
        self.require_lease_wait();
        let insert = sql("INSERT INTO changes (at, user_id) VALUES ($1, $2)");
        insert.bind(Timestamp::now()).bind(user_id).run(self).await.map(drop)
    }

    /// Invalidates every cached token of this token's owner, for a change to too many of them to name each one.
    pub(crate) async fn owners_tokens_changed(&mut self, token_id: i64) -> Result {
        self.require_lease_wait();
        let insert = "INSERT INTO changes (at, secret_hash, user_id) SELECT $1, $2, user_id FROM tokens WHERE id = $3";
        sql(insert).bind(Timestamp::now()).bind(ALL_TOKENS).bind(token_id).run(self).await.map(drop)
    }

    /// Invalidates the cached permissions of every member of the group.
    pub(crate) async fn group_changed(&mut self, group_id: i64) -> Result {
        self.require_lease_wait();
        let insert = sql("INSERT INTO changes (at, user_id) SELECT $1, user_id FROM group_members WHERE group_id = $2");
        insert.bind(Timestamp::now()).bind(group_id).run(self).await.map(drop)
    }

    /// Makes [`Self::commit`] wait until all leases have expired. Also call this when the change turns out to be
    /// already made, because the call that made it may still be waiting.
    pub(crate) fn require_lease_wait(&mut self) {
        self.needs_lease_wait = true;
    }
}

pub(crate) enum Change {
    Token(SecretHash),
    User(i64),
    TokensOfUser(i64),
    /// The log cannot show what changed, so the whole cache must be cleared.
    Everything,
}

/// A position in the log, with enough detail to detect that the database has since been restored to an older state.
#[derive(Clone, Copy, sqlx::FromRow)]
pub(crate) struct Cursor {
    seq: i64,
    /// The entry's time, which distinguishes it from another entry that got the same `seq` after a restore.
    at: i64,
    /// The highest audit log id. Creating a token logs no change, but it adds to the audit log, which is never pruned.
    last_event: i64,
}

#[derive(sqlx::FromRow)]
struct ChangeRow {
    #[sqlx(flatten)]
    cursor: Cursor,
    last_token: i64,
    secret_hash: Option<Vec<u8>>,
    user_id: Option<i64>,
}

impl ChangeRow {
    fn to_change(&self) -> Change {
        if let (Some(ALL_TOKENS), Some(user_id)) = (self.secret_hash.as_deref(), self.user_id) {
            return Change::TokensOfUser(user_id);
        }
        let token = self.secret_hash.as_deref().and_then(SecretHash::from_stored).map(Change::Token);
        token.or(self.user_id.map(Change::User)).unwrap_or(Change::Everything)
    }
}

/// Returns the changes after `cursor`, and the cursor for the next poll.
///
/// `max_token_id` is the highest id of any token that the caller has cached. It reveals a token that was created
/// after the last poll and then lost to a restore, which the cursor alone would miss.
pub(crate) async fn poll(db: &Db, cursor: Option<Cursor>, max_token_id: i64) -> Result<(Vec<Change>, Option<Cursor>)> {
    const ENTRIES: &str =
        "SELECT seq, at, secret_hash, user_id, (SELECT COALESCE(MAX(id), 0) FROM audit) AS last_event,
        (SELECT COALESCE(MAX(id), 0) FROM tokens) AS last_token FROM changes";
    if let Some(previous) = cursor {
        let select = sql(ENTRIES).with("WHERE seq >= ?", previous.seq).with("ORDER BY seq LIMIT ?", MAX_PER_POLL);
        let entries: Vec<ChangeRow> = select.all(Target::pool(&db.pools.poller)).await?;
        // Pruning deletes the oldest rows first, so if the cursor's row still exists, so do all later rows.
        let is_continuous = |ChangeRow { cursor: first, last_token, .. }: &ChangeRow| {
            (first.seq, first.at) == (previous.seq, previous.at)
                && first.last_event >= previous.last_event
                && *last_token >= max_token_id
        };
        if entries.first().is_some_and(is_continuous) && entries.len() < MAX_PER_POLL as usize {
            let changes = entries.iter().skip(1).map(ChangeRow::to_change).collect();
            return Ok((changes, entries.last().map(|last| last.cursor)));
        }
    }
    let latest = sql(ENTRIES).with("ORDER BY seq DESC LIMIT ?", 1).optional(Target::pool(&db.pools.poller));
    Ok((vec![Change::Everything], latest.await?.map(|latest: ChangeRow| latest.cursor)))
}

/// Deletes old entries in batches, oldest first, so that no long transaction delays a revocation. The newest of the
/// old entries is kept, because the servers' cursors still point to it if nothing has changed since.
pub(crate) async fn prune(db: &Db) -> Result {
    const BATCH_SIZE: i64 = 20_000;
    let bounds = sql("SELECT COALESCE(MIN(seq), 0), COALESCE(MAX(seq), 0) FROM changes WHERE at < $1");
    let (first, first_kept): (i64, i64) = bounds.bind(Timestamp::now().minus(HOUR)).one(db).await?;
    for start in (first..first_kept).step_by(BATCH_SIZE as usize) {
        let mut tx = db.essential().begin().await?;
        sql("DELETE FROM changes WHERE seq < $1").bind(first_kept.min(start + BATCH_SIZE)).run(&mut tx).await?;
        tx.commit().await?;
    }
    Ok(())
}

#[cfg(test)]
#[tokio::test]
async fn pruning_keeps_the_newest_old_entry_and_all_after_it() {
    let folder = tempfile::tempdir().unwrap();
    let db = Db::open(&super::DbLocation::Sqlite(folder.path().join("test.db"))).await.unwrap();
    let mut tx = db.begin().await.unwrap();
    let fill = sql("WITH RECURSIVE numbers (n) AS (SELECT 2 UNION ALL SELECT n + 1 FROM numbers WHERE n < 50000)
         INSERT INTO changes (seq, at) SELECT n, CASE WHEN n > 45000 THEN $1 ELSE n END FROM numbers");
    fill.bind(Timestamp::now()).run(&mut tx).await.unwrap();
    tx.commit().await.unwrap();
    prune(&db).await.unwrap();
    assert_eq!(sql("SELECT MIN(seq), MAX(seq) FROM changes").one::<(i64, i64)>(&db).await.unwrap(), (45_000, 50_000));
}
