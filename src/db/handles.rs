//! The database and a transaction, on either engine.

use sqlx::{Sqlite, SqlitePool, Transaction};

use super::postgres;

#[derive(Clone)]
pub(super) enum Pool {
    Sqlite(SqlitePool),
    Postgres(postgres::Pool),
}

/// Reads and writes have their own connections, so that a check never waits behind a write.
#[derive(Clone)]
pub(crate) struct Db {
    pub(super) readers: Pool,
    pub(super) writers: Pool,
    /// For the change log, which must be read on time however busy the readers are.
    pub(super) poller: Pool,
}

pub(super) enum Connection {
    Sqlite(Transaction<'static, Sqlite>),
    Postgres(postgres::Transaction),
}

pub(crate) struct Tx {
    pub(super) connection: Connection,
    /// Set once the transaction takes rights away.
    pub(super) outlasts_leases: bool,
}
