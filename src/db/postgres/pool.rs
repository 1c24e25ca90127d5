//! Lending connections. Nothing here waits without a deadline, and a connection is never lent again once it
//! has failed, or has outlived its epoch.

use std::sync::Arc;
use std::time::Duration;

use deadpool::Runtime;
use deadpool::managed::{Manager, Metrics, Object, PoolError, QueueMode, RecycleError, RecycleResult};
use sqlx::migrate::{MigrateError, Migrator};
use sqlx::postgres::{PgArguments, PgDatabaseError, PgRow, PgSeverity};
use sqlx::{Connection, Executor, Postgres};

use super::dial::{Server, Session};
use crate::error::{Error, Result};

type Statement = sqlx::query::Query<'static, Postgres, PgArguments>;

/// A database that has gone silent must end in a 503, not in a request that hangs.
const ANSWER_SECONDS: u32 = 15;
/// For what takes no time, and for everything once another connection has been lost.
const PROMPT_SECONDS: u32 = 2;
/// Postgres gives up on a slow statement this long before we would. A backend that waits for a lock does not
/// notice that we have hung up, so those we left behind would use up Postgres's connections.
const CANCEL_AHEAD: Duration = Duration::from_millis(500);
/// Only a connection that sat idle can have died unnoticed.
const PING_AFTER: Duration = Duration::from_millis(200);
/// A pooler has few connections to share among all servers.
const CLOSE_AFTER: Duration = Duration::from_secs(60);
/// Keeps a flood of requests from becoming a flood of connections to a Postgres that is in trouble.
const REDIAL_PAUSE: Duration = Duration::from_millis(200);

#[derive(Clone)]
pub(in crate::db) struct Pool(deadpool::managed::Pool<Dialler>);

struct Dialler {
    server: Arc<Server>,
    answer_seconds: u32,
}

struct Link {
    session: Session,
    watch: Watch,
}

/// Sees each exchange on one connection to its end.
struct Watch {
    server: Arc<Server>,
    epoch: u64,
    answer_seconds: u32,
    /// False during an exchange, and so for good after one that failed or was abandoned.
    is_sound: bool,
}

impl Watch {
    fn is_current(&self) -> bool {
        self.epoch == self.server.epoch()
    }

    async fn over<T>(&mut self, exchange: impl Future<Output = sqlx::Result<T>>) -> Result<T> {
        self.within(self.answer_seconds, exchange).await
    }

    async fn within<T>(&mut self, seconds: u32, exchange: impl Future<Output = sqlx::Result<T>>) -> Result<T> {
        if !std::mem::take(&mut self.is_sound) {
            return Err(unavailable("the connection was lost"));
        }
        let answer = tokio::select! {
            biased;
            answer = exchange => Some(answer),
            () = self.patience(seconds) => None,
        };
        self.is_sound = answer.as_ref().is_some_and(|answer| !answer.as_ref().is_err_and(ends_connection));
        if !self.is_sound {
            self.server.end_epoch(self.epoch);
        }
        Ok(answer.ok_or_else(|| unavailable("it did not answer in time"))??)
    }

    async fn patience(&self, seconds: u32) {
        for waited in 1..=seconds {
            tokio::time::sleep(Duration::from_secs(1)).await;
            if waited >= PROMPT_SECONDS && !self.is_current() {
                return;
            }
        }
    }
}

fn ends_connection(error: &sqlx::Error) -> bool {
    // A database that has turned read-only may have handed its role to another.
    const READ_ONLY: &str = "25006";
    let refusal = error.as_database_error().and_then(|error| error.try_downcast_ref::<PgDatabaseError>());
    refusal.is_none_or(|refusal| refusal.severity() != PgSeverity::Error || refusal.code() == READ_ONLY)
}

fn unavailable(cause: impl std::fmt::Display) -> Error {
    Error::unavailable("The database is unavailable", cause)
}

impl Link {
    async fn fetch(&mut self, statement: Statement) -> Result<Vec<PgRow>> {
        self.watch.over(statement.fetch_all(&mut self.session.connection)).await
    }

    async fn command(&mut self, text: &'static str) -> Result {
        self.watch.over(self.session.connection.execute(text)).await.map(drop)
    }
}

impl Manager for Dialler {
    type Type = Link;
    type Error = Error;

    async fn create(&self) -> Result<Link> {
        let session = self.server.dial(Duration::from_secs(self.answer_seconds.into()) - CANCEL_AHEAD).await;
        if session.is_err() {
            tokio::time::sleep(REDIAL_PAUSE).await;
        }
        let session = session.map_err(unavailable)?;
        let server = self.server.clone();
        let answer_seconds = self.answer_seconds;
        Ok(Link { watch: Watch { server, epoch: session.epoch, answer_seconds, is_sound: true }, session })
    }

    async fn recycle(&self, Link { session, watch }: &mut Link, metrics: &Metrics) -> RecycleResult<Error> {
        if !watch.is_sound || !watch.is_current() {
            return Err(RecycleError::message("retired"));
        }
        if metrics.last_used() > PING_AFTER {
            watch.within(PROMPT_SECONDS, session.connection.ping()).await?;
        }
        Ok(())
    }
}

impl Pool {
    /// `wait` is how long a caller may queue while all `size` connections are in use.
    pub(in crate::db) fn new(server: &Arc<Server>, size: usize, wait: Duration) -> Result<Self> {
        Self::with_patience(server, size, wait, ANSWER_SECONDS)
    }

    /// For queries that take no time, which makes it the first to notice silence.
    pub(in crate::db) fn prompt(server: &Arc<Server>, size: usize, wait: Duration) -> Result<Self> {
        Self::with_patience(server, size, wait, PROMPT_SECONDS + 1)
    }

    fn with_patience(server: &Arc<Server>, size: usize, wait: Duration, answer_seconds: u32) -> Result<Self> {
        let builder = deadpool::managed::Pool::builder(Dialler { server: server.clone(), answer_seconds });
        let builder = builder.max_size(size).queue_mode(QueueMode::Lifo).wait_timeout(Some(wait));
        builder.runtime(Runtime::Tokio1).build().map(Self).map_err(Error::internal)
    }

    pub(in crate::db) fn epoch(&self) -> u64 {
        self.0.manager().server.epoch()
    }

    async fn lend(&self) -> Result<Object<Dialler>> {
        self.0.get().await.map_err(|error| match error {
            PoolError::Backend(error) => error,
            other => unavailable(other),
        })
    }

    pub(in crate::db) async fn fetch(&self, statement: Statement) -> Result<Vec<PgRow>> {
        self.lend().await?.fetch(statement).await
    }

    pub(in crate::db) async fn begin(&self) -> Result<Transaction> {
        let mut link = self.lend().await?;
        link.command("BEGIN").await?;
        Ok(Transaction(Some(link)))
    }

    /// With no deadline: a migration may take long, and another server's may come first.
    pub(in crate::db) async fn migrate(&self, migrator: &Migrator) -> Result<Result<(), MigrateError>> {
        // Out of the pool for good, since one that fails leaves its lock with the connection.
        let mut link = Object::take(self.lend().await?);
        link.command("SET statement_timeout = 0").await?;
        let mut session = link.session;
        let migrated = migrator.run(&mut session.connection).await;
        session.close().await;
        Ok(migrated)
    }

    pub(in crate::db) async fn close_idle(&self) {
        self.close_unless(|metrics| metrics.last_used() < CLOSE_AFTER).await;
    }

    pub(in crate::db) async fn close(&self) {
        self.close_unless(|_| false).await;
        self.0.close();
    }

    async fn close_unless(&self, keep: impl Fn(Metrics) -> bool) {
        for link in self.0.retain(|_, metrics| keep(metrics)).removed {
            if link.watch.is_sound && link.watch.is_current() {
                link.session.close().await;
            }
        }
    }
}

/// Rolled back when dropped.
pub(in crate::db) struct Transaction(Option<Object<Dialler>>);

impl Transaction {
    fn link(&mut self) -> Result<&mut Link> {
        self.0.as_deref_mut().ok_or_else(|| Error::internal("the transaction has ended"))
    }

    pub(in crate::db) async fn fetch(&mut self, statement: Statement) -> Result<Vec<PgRow>> {
        self.link()?.fetch(statement).await
    }

    /// Gives the number of rows changed.
    pub(in crate::db) async fn execute(&mut self, statement: Statement) -> Result<u64> {
        let Link { session, watch } = self.link()?;
        Ok(watch.over(statement.execute(&mut session.connection)).await?.rows_affected())
    }

    pub(in crate::db) async fn commit(mut self) -> Result {
        self.link()?.command("COMMIT").await?;
        self.0 = None;
        Ok(())
    }
}

impl Drop for Transaction {
    fn drop(&mut self) {
        let Some(mut link) = self.0.take() else { return };
        let Ok(runtime) = tokio::runtime::Handle::try_current() else { return drop(Object::take(link)) };
        runtime.spawn(async move {
            if link.command("ROLLBACK").await.is_err() {
                // Closing it frees its locks.
                drop(Object::take(link));
            }
        });
    }
}
