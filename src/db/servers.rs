//! The roll of running servers. Each counts use in its memory, so one that needs all of it calls the roll,
//! and every other answers once it has written its counts.

use std::time::Duration;

use super::{Db, Lane, Query, Tx, sql};
use crate::clock::Timestamp;
use crate::error::{Error, Result};

const SIGN_EVERY: Duration = Duration::from_secs(10);
/// A server that has not signed for this long is taken for dead.
const GONE_AFTER: Duration = Duration::from_secs(30);
const ANSWER_WITHIN: Duration = Duration::from_secs(5);
const LOOK_EVERY: Duration = Duration::from_millis(50);

async fn write(db: &Db, query: Query) -> Result {
    let mut tx = db.essential().begin_in(Lane::TokenUse).await?;
    query.run(&mut tx).await?;
    tx.commit().await
}

/// Keeps this server on the roll, and answers any call after `flush`.
pub(crate) async fn attend(db: &Db, id: &str, flush: impl Future<Output = Result>) -> Result {
    let own = sql("SELECT asked, answered, seen_at FROM servers WHERE id = $1").bind(id);
    let (asked, answered, seen_at): (i64, i64, Timestamp) = own.optional(db).await?.unwrap_or_default();
    if asked > answered {
        flush.await?;
    } else if Timestamp::now().since(seen_at) < SIGN_EVERY {
        return Ok(());
    }
    let sign = sql("INSERT INTO servers (id, asked, answered, seen_at) VALUES ($1, $2, $2, $3)
         ON CONFLICT (id) DO UPDATE SET answered = excluded.answered, seen_at = excluded.seen_at");
    write(db, sign.bind(id).bind(asked).bind(Timestamp::now())).await
}

/// Returns once every other server has written the use that it had counted before this began.
pub(crate) async fn call_roll(db: &Db, own_id: &str) -> Result {
    let mut tx = db.essential().begin_in(Lane::TokenUse).await?;
    let call = sql("UPDATE servers SET asked = asked + 1 WHERE id <> $1 AND seen_at > $2 RETURNING id, asked");
    let called: Vec<(String, i64)> = call.bind(own_id).bind(Timestamp::now().minus(GONE_AFTER)).all(&mut tx).await?;
    tx.commit().await?;

    let answers = async {
        for (id, asked) in called {
            let is_awaited = || sql("SELECT 1 FROM servers WHERE id = $1 AND answered < $2").bind(&id).bind(asked);
            while is_awaited().exists(db).await? {
                tokio::time::sleep(LOOK_EVERY).await;
            }
        }
        Ok(())
    };
    let silent = "Another server has not reported its use of tokens, so nothing was changed. Try again in 30 s.";
    tokio::time::timeout(ANSWER_WITHIN, answers).await.map_err(|cause| Error::unavailable(silent, cause))?
}

/// For a server that has no counts left to write.
pub(crate) async fn strike_off(db: &Db, id: &str) -> Result {
    write(db, sql("DELETE FROM servers WHERE id = $1").bind(id)).await
}

pub(crate) async fn prune(tx: &mut Tx) -> Result {
    let delete = sql("DELETE FROM servers WHERE seen_at < $1").bind(Timestamp::now().minus(crate::clock::HOUR));
    delete.run(tx).await.map(drop)
}
