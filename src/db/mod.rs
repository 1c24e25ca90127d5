//! Connection pools, migrations and transactions. This is the only code that differs between SQLite and Postgres.

mod backup;
pub(crate) mod changes;
mod copy;
mod disk;
mod handles;
mod open;
mod postgres;
mod query;
mod queues;
mod search;
pub(crate) mod servers;
pub(crate) mod settings;

use handles::{Connection, Pool, Pools, WriteTurn};
pub(crate) use handles::{Db, IsAbandoned, Tx};
pub(crate) use open::DbLocation;
pub(crate) use query::{Query, Row, Target, Value, insert_into, like_pattern, placeholders, sql};

use crate::clock::Timestamp;
use crate::error::{Error, Result};

/// A lock that serializes write transactions across all servers. On SQLite, all variants share the one write lock.
#[derive(Clone, Copy)]
pub(crate) enum WriteLock {
    /// Covers accounts and tokens. Serializing these writes keeps the change log in commit order.
    Rights,
    TokenUsage,
    Workspace,
    Notifications,
    /// Covers what unauthenticated clients can write: OAuth client registrations and device code requests.
    Anonymous,
    /// Covers the buckets of rate limits and budgets.
    Quotas,
    RequestLog,
    ModelUsage,
}

impl Db {
    pub(crate) async fn begin(&self) -> Result<Tx> {
        self.begin_with(WriteLock::Rights).await
    }

    pub(crate) async fn begin_with(&self, lock: WriteLock) -> Result<Tx> {
        let turn = self.wait_to_write().await?;
        self.require_disk_space().await?;
        let connection = match &self.pools.writers {
            Pool::Sqlite(pool) => Connection::Sqlite(pool.begin_with("BEGIN IMMEDIATE").await?),
            Pool::Postgres(pool) => Connection::Postgres(pool.begin().await?),
        };
        let turn = turn.map(|turn| WriteTurn::new(turn, &self.pools.writers));
        let mut tx = Tx { connection, needs_lease_wait: false, is_essential: self.is_essential, turn };
        tx.lock(lock).await?;
        Ok(tx)
    }

    /// Returns the current time on a clock that all servers share, which is the database's when it is Postgres.
    pub(crate) async fn now<'a>(&self, target: impl Into<Target<'a>>) -> Result<Timestamp> {
        let Pool::Postgres(_) = self.readers() else { return Ok(Timestamp::now()) };
        let select = sql("SELECT CAST(EXTRACT(EPOCH FROM clock_timestamp()) * 1000 AS BIGINT)");
        select.one(target).await.map(|(now,)| now)
    }

    /// Returns a counter that changes when earlier reads may be stale, such as after a failover or a restore.
    pub(crate) fn epoch(&self) -> u64 {
        match &self.pools.poller {
            Pool::Sqlite(_) => 0,
            Pool::Postgres(pool) => pool.epoch(),
        }
    }

    /// Checks that the pools for reading tokens and the change log can run a query.
    pub(crate) async fn check_reachable(&self) -> Result {
        let probe = |pool| sql("SELECT 1 FROM changes LIMIT 1").exists(Target::pool(pool));
        tokio::try_join!(probe(&self.pools.poller), probe(&self.pools.essential_readers)).map(drop)
    }

    fn all_pools(&self) -> [&Pool; 4] {
        let Pools { poller, readers, essential_readers, writers, .. } = &*self.pools;
        [poller, readers, essential_readers, writers]
    }

    pub(crate) async fn close_idle(&self) {
        for pool in self.all_pools() {
            if let Pool::Postgres(pool) = pool {
                pool.close_idle().await;
            }
        }
    }

    pub(crate) async fn close(&self) {
        for pool in self.all_pools() {
            match pool {
                Pool::Sqlite(pool) => pool.close().await,
                Pool::Postgres(pool) => pool.close().await,
            }
        }
    }
}

impl Tx {
    /// Takes a write lock until the transaction ends. To rule out a deadlock, a second lock must be
    /// [`WriteLock::Rights`] or [`WriteLock::ModelUsage`], whose holders take no other, and must be taken before
    /// anything is written.
    pub(crate) async fn lock(&mut self, lock: WriteLock) -> Result {
        if matches!(self.connection, Connection::Postgres(_)) {
            // The prefix is "sck_" in ASCII, which keeps these locks apart from other applications' advisory locks.
            const LOCK_SPACE: i64 = 0x7363_6b5f << 16;
            sql("SELECT pg_advisory_xact_lock($1)").bind(LOCK_SPACE + lock as i64).run(self).await?;
        }
        Ok(())
    }

    /// Commits. If the transaction removed any rights, this returns only once no server's cache can still grant them.
    pub(crate) async fn commit(self) -> Result {
        let needs_lease_wait = self.needs_lease_wait;
        self.commit_step().await?;
        if needs_lease_wait {
            changes::wait_for_leases().await;
        }
        Ok(())
    }

    /// Commits one part of a large change without waiting for the servers' caches. The last part must wait for them.
    pub(crate) async fn commit_step(self) -> Result {
        match self.connection {
            Connection::Sqlite(tx) => tx.commit().await?,
            Connection::Postgres(tx) => tx.commit().await?,
        }
        drop(self.turn);
        Ok(())
    }

    /// Commits, waits for the leases to expire and returns `error`. Use this when there is nothing left to remove,
    /// because the earlier call that removed it may still be waiting for the servers' caches.
    pub(crate) async fn fail_after_leases(mut self, error: Error) -> Result {
        self.require_lease_wait();
        self.commit().await.and(Err(error))
    }
}

impl From<sqlx::Error> for Error {
    fn from(error: sqlx::Error) -> Self {
        use sqlx::Error::{ColumnDecode, ColumnNotFound, Decode, Encode, RowNotFound};
        if matches!(error, ColumnDecode { .. } | ColumnNotFound(_) | Decode(_) | Encode(_) | RowNotFound) {
            return Self::internal(error);
        }
        // Each arm lists SQLite's result codes first, and then Postgres's SQLSTATE codes.
        let message = match error.as_database_error().and_then(|error| error.code()).as_deref() {
            Some("13" | "53100") => "The database's disk is full",
            Some("8" | "1544" | "25006") => "The database is read-only",
            Some("778" | "4874") => "The database cannot be written; its disk may be full",
            Some("22P05") => return Self::invalid("The database is not in UTF-8, and cannot hold this text"),
            _ => "The database is unavailable",
        };
        Self::unavailable(message, error)
    }
}
