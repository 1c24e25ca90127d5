//! The database and a transaction, on either engine.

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

/// Reads and writes have their own connections, so that a check never waits behind a write.
pub(super) struct Pools {
    pub(super) readers: Pool,
    /// For [`Db::essential`], so that a check never waits behind a search either.
    pub(super) essential_readers: Pool,
    pub(super) writers: Pool,
    /// For the change log, which must be read on time however busy the readers are.
    pub(super) poller: Pool,
    /// `None` for Postgres, whose free space cannot be seen from here.
    pub(super) disk: Option<Disk>,
}

/// Where SQLite's file is, and what was last measured of the space around it.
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
    /// `None` for the server's own work, which waits in no queue.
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

    /// Returns a handle for what must always work: checks, sign-ins, revokes, deletions and administration. It has its
    /// own readers and queues, and can write past a storage quota and on a nearly full disk.
    pub(crate) fn essential(&self) -> Self {
        Self { is_essential: true, ..self.clone() }
    }

    /// Undoes [`Self::essential`], for a read that could take long.
    pub(crate) fn ordinary(&self) -> Self {
        Self { is_essential: false, ..self.clone() }
    }

    /// Returns a handle that starts no further read once `is_abandoned` says so.
    pub(crate) fn until(self, is_abandoned: Option<IsAbandoned>) -> Self {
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
    /// Set once the transaction takes rights away.
    pub(super) outlasts_leases: bool,
    pub(super) is_essential: bool,
    pub(super) turn: Option<WriteTurn>,
}

/// The turn of a transaction that has begun.
pub(super) struct WriteTurn {
    pub(super) turn: Option<Turn>,
    pub(super) locked_sqlite_at: Option<Instant>,
}

impl Tx {
    /// Returns whether it was begun on a [`Db::essential`] handle.
    pub(crate) fn is_essential(&self) -> bool {
        self.is_essential
    }

    /// Lets the rest of the transaction write past a storage quota.
    pub(crate) fn make_essential(&mut self) {
        self.is_essential = true;
    }
}
