//! Queues that limit each party's share of the database connections.
//!
//! A party can have two reads and one transaction in progress. However many requests it sends, other users find a free
//! reader, and a revocation waits for at most one of its transactions.

use std::sync::LazyLock;
use std::time::Instant;

use tokio::runtime::Handle;

use super::handles::WriteTurn;
use super::{Db, Pool};
use crate::capacity::{Queue, Turn};
use crate::error::{Error, Kind, Result};

const PURPOSE: &str = "waiting for the database";

static READS: LazyLock<Queue> = LazyLock::new(|| Queue::new(PURPOSE, 2));
static ESSENTIAL_READS: LazyLock<Queue> = LazyLock::new(|| Queue::new(PURPOSE, 2));
static WRITES: LazyLock<Queue> = LazyLock::new(|| Queue::new(PURPOSE, 1));
static ESSENTIAL_WRITES: LazyLock<Queue> = LazyLock::new(|| Queue::new(PURPOSE, 1));

impl Db {
    async fn wait_in_queue(&self, ordinary: &Queue, essential: &Queue) -> Result<Option<Turn>> {
        let Some(party) = self.party else { return Ok(None) };
        if self.is_essential { essential } else { ordinary }.wait_for_turn(party).await.map(Some)
    }

    pub(super) async fn wait_to_read(&self) -> Result<Option<Turn>> {
        let turn = self.wait_in_queue(&READS, &ESSENTIAL_READS).await?;
        if self.is_abandoned.as_ref().is_some_and(|is_abandoned| is_abandoned()) {
            return Err(Error::new(Kind::TooSlow, "The request was stopped, because its client closed the connection"));
        }
        Ok(turn)
    }

    pub(super) async fn wait_to_write(&self) -> Result<Option<Turn>> {
        self.wait_in_queue(&WRITES, &ESSENTIAL_WRITES).await
    }
}

impl WriteTurn {
    pub(super) fn new(turn: Turn, writers: &Pool) -> Self {
        Self { turn: Some(turn), locked_sqlite_at: matches!(writers, Pool::Sqlite(_)).then(Instant::now) }
    }
}

/// Delays the party's next SQLite transaction by a quarter of the time that this one took. Other processes poll for
/// SQLite's lock instead of queuing, so without a pause they would never get it between one party's transactions.
impl Drop for WriteTurn {
    fn drop(&mut self) {
        let (Some(locked_at), Ok(runtime)) = (self.locked_sqlite_at, Handle::try_current()) else { return };
        let pause = locked_at.elapsed() / 4;
        let turn = self.turn.take();
        runtime.spawn(async move {
            tokio::time::sleep(pause).await;
            drop(turn);
        });
    }
}
