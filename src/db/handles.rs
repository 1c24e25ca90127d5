//! Handles for the database and for a transaction, on either SQLite or Postgres.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Instant;

use sqlx::{Sqlite, SqlitePool, Transaction};

use super::postgres;
use crate::capacity::{Party, Turn};

#[derive(Clone)]
pub(super) enum Pool {
    Sqlite(SqlitePool),
    Postgres(postgres::Pool),
}

/// The connection pools. Reads and writes have separate pools, so that a token check never waits behind a write.
pub(super) struct Pools {
    pub(super) readers: Pool,
    /// The readers for [`Db::essential`], so that a token check never waits behind a search either.
    pub(super) essential_readers: Pool,
    pub(super) writers: Pool,
    /// The pool for polling the change log, which must be read on time however busy the readers are.
    pub(super) poller: Pool,
    /// This is `None` for Postgres, whose free space a client cannot measure.
    pub(super) disk: Option<Disk>,
}

pub(super) struct Disk {
    pub(super) file: PathBuf,
    pub(super) is_nearly_full: AtomicBool,
}

/// Returns whether the client that asked for some work has gone away.
pub(crate) type IsAbandoned = Arc<dyn Fn() -> bool + Send + Sync>;

/// The database, together with who is using it and for what. Cloning it is cheap.
#[derive(Clone)]
pub(crate) struct Db {
    pub(super) pools: Arc<Pools>,
    /// The user or client whose queues this handle waits in, or `None` for the server's own work, which never queues.
    pub(super) party: Option<Party>,
    pub(super) is_essential: bool,
    pub(super) is_abandoned: Option<IsAbandoned>,
}

impl Db {
    pub(super) fn new(pools: Pools) -> Self {
        Self { pools: Arc::new(pools), party: None, is_essential: false, is_abandoned: None }
    }

    /// Returns a handle whose queries and transactions wait behind the party's earlier ones.
    pub(crate) fn for_party(&self, party: Party) -> Self {
        Self { party: Some(party), ..self.clone() }
    }

    /// Returns a handle for work that must always succeed: token checks, signing in, revoking, deleting and
    /// administration. It has its own readers and queues, and can write past a storage quota and on a nearly full disk.
    pub(crate) fn essential(&self) -> Self {
        Self { is_essential: true, ..self.clone() }
    }

    /// Undoes [`Self::essential`], for a read that could take long.
    pub(crate) fn ordinary(&self) -> Self {
        Self { is_essential: false, ..self.clone() }
    }

    /// Returns a handle that starts no further reads once `is_abandoned` returns true.
    pub(crate) fn cancel_when(self, is_abandoned: Option<IsAbandoned>) -> Self {
        Self { is_abandoned, ..self }
    }

    pub(super) fn readers(&self) -> &Pool {
        if self.is_essential { &self.pools.essential_readers } else { &self.pools.readers }
    }
}

pub(super) enum Connection {
    Sqlite(Transaction<'static, Sqlite>),
    Postgres(postgres::Transaction),
}

pub(crate) struct Tx {
    pub(super) connection: Connection,
    /// Whether the commit must wait for the leases to expire, which is the case once the transaction removes rights.
    pub(super) needs_lease_wait: bool,
    pub(super) is_essential: bool,
    pub(super) turn: Option<WriteTurn>,
}

/// The party's turn in the write queue, which is held for as long as its transaction is open.
pub(super) struct WriteTurn {
    pub(super) turn: Option<Turn>,
    pub(super) locked_sqlite_at: Option<Instant>,
}

impl Tx {
    pub(crate) fn is_essential(&self) -> bool {
        self.is_essential
    }

    /// Lets the rest of the transaction write past a storage quota.
    pub(crate) fn make_essential(&mut self) {
        self.is_essential = true;
    }
}
