//! The Postgres connection pool. Every wait except a migration has a timeout, and a connection is never reused once it
//! has failed or its epoch has ended. An epoch ends when any connection is lost or the primary changes.

use std::sync::Arc;
use std::time::Duration;

use deadpool::Runtime;
use deadpool::managed::{Manager, Metrics, Object, PoolError, QueueMode, RecycleError, RecycleResult};
use sqlx::migrate::{MigrateError, Migrator};
use sqlx::postgres::{PgArguments, PgDatabaseError, PgRow, PgSeverity};
use sqlx::{Connection, Executor, Postgres};

use super::server::{Server, Session};
use crate::error::{Error, Result};

type Statement = sqlx::query::Query<'static, Postgres, PgArguments>;

/// The timeout for a statement. An unresponsive database must cause a 503, not a request that hangs.
const TIMEOUT_SECONDS: u32 = 15;
/// The timeout for a ping, and for any statement once the loss of another connection has ended the epoch.
const SHORT_TIMEOUT_SECONDS: u32 = 2;
/// Postgres cancels a slow statement this long before our own timeout. A backend that is waiting for a lock does not
/// notice that its client has disconnected, so abandoned backends would otherwise use up Postgres's connections.
const CANCEL_MARGIN: Duration = Duration::from_millis(500);
/// A connection that has been idle this long is pinged before reuse, because it may have died unnoticed.
const PING_AFTER: Duration = Duration::from_millis(200);
/// Idle connections are closed after this long, because a pooler has few connections to share among all servers.
const IDLE_TIMEOUT: Duration = Duration::from_secs(60);
/// The delay after a failed connection attempt, so that a flood of requests cannot flood a struggling Postgres.
const RECONNECT_DELAY: Duration = Duration::from_millis(200);

#[derive(Clone)]
pub(in crate::db) struct Pool(deadpool::managed::Pool<Connector>);

struct Connector {
    server: Arc<Server>,
    timeout_seconds: u32,
}

struct PooledSession {
    session: Session,
    watchdog: Watchdog,
}

/// Applies a timeout to each round trip on one connection, and tracks whether the connection is still usable.
struct Watchdog {
    server: Arc<Server>,
    epoch: u64,
    timeout_seconds: u32,
    /// False during a round trip, so it stays false if the round trip breaks the connection or is cancelled.
    is_healthy: bool,
}

impl Watchdog {
    fn is_current(&self) -> bool {
        self.epoch == self.server.epoch()
    }

    async fn run<T>(&mut self, round_trip: impl Future<Output = sqlx::Result<T>>) -> Result<T> {
        self.run_within(self.timeout_seconds, round_trip).await
    }

    async fn run_within<T>(&mut self, seconds: u32, round_trip: impl Future<Output = sqlx::Result<T>>) -> Result<T> {
        if !std::mem::take(&mut self.is_healthy) {
            return Err(unavailable("the connection was lost"));
        }
        let result = tokio::select! {
            biased;
            result = round_trip => Some(result),
            () = self.timeout(seconds) => None,
        };
        self.is_healthy = result.as_ref().is_some_and(|result| !result.as_ref().is_err_and(is_fatal));
        if !self.is_healthy {
            self.server.end_epoch(self.epoch);
        }
        Ok(result.ok_or_else(|| unavailable("it did not respond in time"))??)
    }

    /// Sleeps for `seconds`, or only for [`SHORT_TIMEOUT_SECONDS`] if the connection's epoch has ended.
    async fn timeout(&self, seconds: u32) {
        for waited in 1..=seconds {
            tokio::time::sleep(Duration::from_secs(1)).await;
            if waited >= SHORT_TIMEOUT_SECONDS && !self.is_current() {
                return;
            }
        }
    }
}

/// Returns whether the connection must be discarded, which is the case for anything but an ordinary SQL error.
fn is_fatal(error: &sqlx::Error) -> bool {
    // A database that has become read-only may no longer be the primary.
    const READ_ONLY: &str = "25006";
    let pg_error = error.as_database_error().and_then(|error| error.try_downcast_ref::<PgDatabaseError>());
    pg_error.is_none_or(|pg_error| pg_error.severity() != PgSeverity::Error || pg_error.code() == READ_ONLY)
}

fn unavailable(cause: impl std::fmt::Display) -> Error {
    Error::unavailable("The database is unavailable", cause)
}

impl PooledSession {
    async fn fetch(&mut self, statement: Statement) -> Result<Vec<PgRow>> {
        self.watchdog.run(statement.fetch_all(&mut self.session.connection)).await
    }

    async fn command(&mut self, text: &'static str) -> Result {
        self.watchdog.run(self.session.connection.execute(text)).await.map(drop)
    }
}

impl Manager for Connector {
    type Type = PooledSession;
    type Error = Error;

    async fn create(&self) -> Result<PooledSession> {
        let session = self.server.connect(Duration::from_secs(self.timeout_seconds.into()) - CANCEL_MARGIN).await;
        if session.is_err() {
            tokio::time::sleep(RECONNECT_DELAY).await;
        }
        let session = session.map_err(unavailable)?;
        let server = self.server.clone();
        let timeout_seconds = self.timeout_seconds;
        let watchdog = Watchdog { server, epoch: session.epoch, timeout_seconds, is_healthy: true };
        Ok(PooledSession { session, watchdog })
    }

    async fn recycle(&self, pooled: &mut PooledSession, metrics: &Metrics) -> RecycleResult<Error> {
        if !pooled.watchdog.is_healthy || !pooled.watchdog.is_current() {
            return Err(RecycleError::message("retired"));
        }
        if metrics.last_used() > PING_AFTER {
            pooled.watchdog.run_within(SHORT_TIMEOUT_SECONDS, pooled.session.connection.ping()).await?;
        }
        Ok(())
    }
}

impl Pool {
    /// Creates a pool. `wait` is how long a caller may queue while all `size` connections are in use.
    pub(in crate::db) fn new(server: &Arc<Server>, size: usize, wait: Duration) -> Result<Self> {
        Self::with_timeout(server, size, wait, TIMEOUT_SECONDS)
    }

    /// Creates a pool for very quick queries. Its short timeout makes it the first to detect an unresponsive server.
    pub(in crate::db) fn with_short_timeout(server: &Arc<Server>, size: usize, wait: Duration) -> Result<Self> {
        Self::with_timeout(server, size, wait, SHORT_TIMEOUT_SECONDS + 1)
    }

    fn with_timeout(server: &Arc<Server>, size: usize, wait: Duration, timeout_seconds: u32) -> Result<Self> {
        let builder = deadpool::managed::Pool::builder(Connector { server: server.clone(), timeout_seconds });
        let builder = builder.max_size(size).queue_mode(QueueMode::Lifo).wait_timeout(Some(wait));
        builder.runtime(Runtime::Tokio1).build().map(Self).map_err(Error::internal)
    }

    pub(in crate::db) fn epoch(&self) -> u64 {
        self.0.manager().server.epoch()
    }

    async fn acquire(&self) -> Result<Object<Connector>> {
        self.0.get().await.map_err(|error| match error {
            PoolError::Backend(error) => error,
            other => unavailable(other),
        })
    }

    pub(in crate::db) async fn fetch(&self, statement: Statement) -> Result<Vec<PgRow>> {
        self.acquire().await?.fetch(statement).await
    }

    pub(in crate::db) async fn begin(&self) -> Result<Transaction> {
        let mut pooled = self.acquire().await?;
        pooled.command("BEGIN").await?;
        Ok(Transaction(Some(pooled)))
    }

    /// Runs the migrations with no timeout, because they may be slow or have to wait for another server's.
    pub(in crate::db) async fn migrate(&self, migrator: &Migrator) -> Result<Result<(), MigrateError>> {
        // Remove the connection from the pool, because a failed migration leaves it holding the migration lock.
        let mut pooled = Object::take(self.acquire().await?);
        pooled.command("SET statement_timeout = 0").await?;
        let mut session = pooled.session;
        let migrated = migrator.run(&mut session.connection).await;
        session.close().await;
        Ok(migrated)
    }

    pub(in crate::db) async fn close_idle(&self) {
        self.close_unless(|metrics| metrics.last_used() < IDLE_TIMEOUT).await;
    }

    pub(in crate::db) async fn close(&self) {
        self.close_unless(|_| false).await;
        self.0.close();
    }

    async fn close_unless(&self, keep: impl Fn(Metrics) -> bool) {
        for pooled in self.0.retain(|_, metrics| keep(metrics)).removed {
            if pooled.watchdog.is_healthy && pooled.watchdog.is_current() {
                pooled.session.close().await;
            }
        }
    }
}

/// A transaction, which is rolled back if it is dropped before it commits.
pub(in crate::db) struct Transaction(Option<Object<Connector>>);

impl Transaction {
    fn session(&mut self) -> Result<&mut PooledSession> {
        self.0.as_deref_mut().ok_or_else(|| Error::internal("the transaction has ended"))
    }

    pub(in crate::db) async fn fetch(&mut self, statement: Statement) -> Result<Vec<PgRow>> {
        self.session()?.fetch(statement).await
    }

    pub(in crate::db) async fn execute(&mut self, statement: Statement) -> Result<u64> {
        let PooledSession { session, watchdog } = self.session()?;
        Ok(watchdog.run(statement.execute(&mut session.connection)).await?.rows_affected())
    }

    pub(in crate::db) async fn commit(mut self) -> Result {
        self.session()?.command("COMMIT").await?;
        self.0 = None;
        Ok(())
    }
}

impl Drop for Transaction {
    fn drop(&mut self) {
        let Some(mut pooled) = self.0.take() else { return };
        let Ok(runtime) = tokio::runtime::Handle::try_current() else { return drop(Object::take(pooled)) };
        runtime.spawn(async move {
            if pooled.command("ROLLBACK").await.is_err() {
                // Closing the connection releases its locks.
                drop(Object::take(pooled));
            }
        });
    }
}
