//! The list of running servers. Each server counts token usage in memory, so a server that needs complete counts asks
//! the others to flush theirs, and waits until each has acknowledged the request.

use std::time::Duration;

use super::{Db, Query, Tx, WriteLock, sql};
use crate::clock::Timestamp;
use crate::error::{Error, Result};

const HEARTBEAT_INTERVAL: Duration = Duration::from_secs(10);
/// A server that has sent no heartbeat for this long is considered dead.
const HEARTBEAT_TIMEOUT: Duration = Duration::from_secs(30);
const FLUSH_TIMEOUT: Duration = Duration::from_secs(5);
const POLL_INTERVAL: Duration = Duration::from_millis(50);

async fn write(db: &Db, query: Query) -> Result {
    let mut tx = db.essential().begin_with(WriteLock::TokenUsage).await?;
    query.run(&mut tx).await?;
    tx.commit().await
}

/// Keeps this server in the list. If another server has requested a flush, runs `flush` and acknowledges the request.
pub(crate) async fn heartbeat(db: &Db, id: &str, flush: impl Future<Output = Result>) -> Result {
    let select = sql("SELECT asked, answered, seen_at FROM servers WHERE id = $1").bind(id);
    let (requested, acknowledged, seen_at): (i64, i64, Timestamp) = select.optional(db).await?.unwrap_or_default();
    if requested > acknowledged {
        flush.await?;
    } else if Timestamp::now().since(seen_at) < HEARTBEAT_INTERVAL {
        return Ok(());
    }
    let upsert = sql("INSERT INTO servers (id, asked, answered, seen_at) VALUES ($1, $2, $2, $3)
         ON CONFLICT (id) DO UPDATE SET answered = excluded.answered, seen_at = excluded.seen_at");
    write(db, upsert.bind(id).bind(requested).bind(Timestamp::now())).await
}

/// Asks every other server to write the usage that it has counted so far, and waits until all of them have.
pub(crate) async fn flush_others(db: &Db, own_id: &str) -> Result {
    let mut tx = db.essential().begin_with(WriteLock::TokenUsage).await?;
    let update = sql("UPDATE servers SET asked = asked + 1 WHERE id <> $1 AND seen_at > $2 RETURNING id, asked");
    let servers: Vec<(String, i64)> =
        update.bind(own_id).bind(Timestamp::now().minus(HEARTBEAT_TIMEOUT)).all(&mut tx).await?;
    tx.commit().await?;

    let all_flushed = async {
        for (id, requested) in servers {
            let pending = || sql("SELECT 1 FROM servers WHERE id = $1 AND answered < $2").bind(&id).bind(requested);
            while pending().exists(db).await? {
                tokio::time::sleep(POLL_INTERVAL).await;
            }
        }
        Ok(())
    };
    let message = "Another server has not reported its token usage, so nothing was changed. Try again in 30 s.";
    tokio::time::timeout(FLUSH_TIMEOUT, all_flushed).await.map_err(|cause| Error::unavailable(message, cause))?
}

/// Removes a server from the list. The server must have no usage counts left to write.
pub(crate) async fn deregister(db: &Db, id: &str) -> Result {
    write(db, sql("DELETE FROM servers WHERE id = $1").bind(id)).await
}

pub(crate) async fn prune(tx: &mut Tx) -> Result {
    let delete = sql("DELETE FROM servers WHERE seen_at < $1").bind(Timestamp::now().minus(crate::clock::HOUR));
    delete.run(tx).await.map(drop)
}
