//! The change log, which makes revocation exact although servers cache.
//!
//! A server trusts its cache for one [`LEASE`] from the *start* of its last good poll. A change returns
//! one lease after it commits. So any lease that is still running then began after the commit, and its
//! poll saw the change.

use std::time::Duration;

use super::{Db, Target, Tx, sql};
use crate::clock::{HOUR, Timestamp};
use crate::error::Result;
use crate::secret::SecretHash;

/// Servers of different releases can share a database, so this may only ever get shorter here and
/// the wait in [`outlast_leases`] longer.
pub(crate) const LEASE: Duration = Duration::from_millis(250);
/// Room for clocks that tick at different rates.
const DRIFT: Duration = Duration::from_millis(10);
const MOST_PER_POLL: i64 = 10_000;
/// Stands in place of a hash for all tokens of the entry's user.
const ALL_TOKENS: &[u8] = b"*";

pub(super) async fn outlast_leases() {
    tokio::time::sleep(LEASE + DRIFT).await;
}

impl Tx {
    pub(crate) async fn tokens_changed(&mut self, token_ids: &[i64]) -> Result {
        self.outlast_leases();
        let insert = sql("INSERT INTO changes (at, secret_hash) SELECT $1, secret_hash FROM tokens");
        insert.bind(Timestamp::now()).among("WHERE id", token_ids).run(self).await.map(drop)
    }

    pub(crate) async fn user_changed(&mut self, user_id: i64) -> Result {
        self.outlast_leases();
        let insert = sql("INSERT INTO changes (at, user_id) VALUES ($1, $2)");
        insert.bind(Timestamp::now()).bind(user_id).run(self).await.map(drop)
    }

    /// Invalidates every cached token of this token's owner, for a change to too many of them to name each one.
    pub(crate) async fn owners_tokens_changed(&mut self, token_id: i64) -> Result {
        self.outlast_leases();
        let insert =
            sql("INSERT INTO changes (at, secret_hash, user_id) SELECT $1, $2, user_id FROM tokens WHERE id = $3");
        insert.bind(Timestamp::now()).bind(ALL_TOKENS).bind(token_id).run(self).await.map(drop)
    }

    /// Each of its members has.
    pub(crate) async fn group_changed(&mut self, group_id: i64) -> Result {
        self.outlast_leases();
        let insert = sql("INSERT INTO changes (at, user_id) SELECT $1, user_id FROM group_members WHERE group_id = $2");
        insert.bind(Timestamp::now()).bind(group_id).run(self).await.map(drop)
    }

    /// Also for a call that finds its change already made: the first call may still be waiting.
    pub(crate) fn outlast_leases(&mut self) {
        self.outlasts_leases = true;
    }
}

pub(crate) enum Change {
    Token(SecretHash),
    User(i64),
    TokensOfUser(i64),
    /// The log no longer tells what changed.
    Everything,
}

/// How far the log has been read, with enough to notice that it has gone backwards since.
#[derive(Clone, Copy, sqlx::FromRow)]
pub(crate) struct Cursor {
    seq: i64,
    /// Tells this change from another that got the same `seq` after a restore.
    at: i64,
    /// Making a token adds no change, but it does add to the audit log, which is never pruned.
    last_event: i64,
}

#[derive(sqlx::FromRow)]
struct Entry {
    #[sqlx(flatten)]
    cursor: Cursor,
    last_token: i64,
    secret_hash: Option<Vec<u8>>,
    user_id: Option<i64>,
}

impl Entry {
    fn change(&self) -> Change {
        if let (Some(ALL_TOKENS), Some(user_id)) = (self.secret_hash.as_deref(), self.user_id) {
            return Change::TokensOfUser(user_id);
        }
        let token = self.secret_hash.as_deref().and_then(SecretHash::from_stored).map(Change::Token);
        token.or(self.user_id.map(Change::User)).unwrap_or(Change::Everything)
    }
}

/// The changes after `cursor`, and the cursor for the next poll. `known_token` is the highest id of a listed token that
/// the caller has read: one made after the last poll, and lost to a restore since, shows in no cursor.
pub(crate) async fn poll(db: &Db, cursor: Option<Cursor>, known_token: i64) -> Result<(Vec<Change>, Option<Cursor>)> {
    const ENTRIES: &str =
        "SELECT seq, at, secret_hash, user_id, (SELECT COALESCE(MAX(id), 0) FROM audit) AS last_event,
        (SELECT COALESCE(MAX(id), 0) FROM tokens) AS last_token FROM changes";
    if let Some(before) = cursor {
        let select = sql(ENTRIES).with("WHERE seq >= ?", before.seq).with("ORDER BY seq LIMIT ?", MOST_PER_POLL);
        let entries: Vec<Entry> = select.all(Target::pool(&db.pools.poller)).await?;
        // Pruning takes the oldest rows first, so while ours is there, all later ones are.
        let goes_on = |Entry { cursor: first, last_token, .. }: &Entry| {
            (first.seq, first.at) == (before.seq, before.at)
                && first.last_event >= before.last_event
                && *last_token >= known_token
        };
        if entries.first().is_some_and(goes_on) && entries.len() < MOST_PER_POLL as usize {
            return Ok((entries.iter().skip(1).map(Entry::change).collect(), entries.last().map(|last| last.cursor)));
        }
    }
    let latest = sql(ENTRIES).with("ORDER BY seq DESC LIMIT ?", 1).optional::<Entry>(Target::pool(&db.pools.poller));
    Ok((vec![Change::Everything], latest.await?.map(|latest| latest.cursor)))
}

/// Deletes the oldest entries first, in slices, so that no transaction keeps a revoke waiting.
pub(crate) async fn prune(db: &Db) -> Result {
    const SLICE: i64 = 20_000;
    let bounds = sql("SELECT COALESCE(MIN(seq), 0), COALESCE(MAX(seq), 0) FROM changes WHERE at < $1");
    let (first, kept): (i64, i64) = bounds.bind(Timestamp::now().minus(HOUR)).one(db).await?;
    for start in (first..kept).step_by(SLICE as usize) {
        let mut tx = db.essential().begin().await?;
        sql("DELETE FROM changes WHERE seq < $1").bind(kept.min(start + SLICE)).run(&mut tx).await?;
        tx.commit().await?;
    }
    Ok(())
}

#[cfg(test)]
#[tokio::test]
async fn pruning_keeps_the_newest_old_entry_and_all_after_it() {
    let folder = tempfile::tempdir().unwrap();
    let db = Db::open(&super::Location::Sqlite(folder.path().join("test.db"))).await.unwrap();
    let mut tx = db.begin().await.unwrap();
    let fill = sql("WITH RECURSIVE numbers (n) AS (SELECT 2 UNION ALL SELECT n + 1 FROM numbers WHERE n < 50000)
         INSERT INTO changes (seq, at) SELECT n, CASE WHEN n > 45000 THEN $1 ELSE n END FROM numbers");
    fill.bind(Timestamp::now()).run(&mut tx).await.unwrap();
    tx.commit().await.unwrap();
    prune(&db).await.unwrap();
    assert_eq!(sql("SELECT MIN(seq), MAX(seq) FROM changes").one::<(i64, i64)>(&db).await.unwrap(), (45_000, 50_000));
}
