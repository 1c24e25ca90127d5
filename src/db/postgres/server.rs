//! Opens connections to the primary, and starts a new epoch whenever a connection is lost or the primary changes.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};
use std::time::Duration;

use parking_lot::Mutex;
use sqlx::{AssertSqlSafe, ConnectOptions, Connection, Executor, PgConnection, Row};

use super::settings::{Host, Settings};
use super::tunnel::{self, Tunnel};
use crate::error::{Error, Result};
use crate::outbound::root_cause;

const FIRST_CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);

/// The settings for every connection. The idle timeout keeps a server that stalls inside a transaction from blocking
/// other servers' revocations. Synchronous commit keeps a crash from undoing one. Read committed lets a writer see
/// what was committed while it waited for its lock. JIT is off because compiling takes longer than it saves.
const SESSION_SETTINGS: &str = "SET idle_in_transaction_session_timeout = '3s'; \
    SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off'; \
    SET default_transaction_isolation = 'read committed'; SET jit = off";

const STATUS_QUERY: &str = "SELECT pg_is_in_recovery(), current_setting('transaction_read_only') = 'on', \
    CAST(pg_postmaster_start_time() AS TEXT)";

/// The Postgres server that the URL currently leads to.
pub(in crate::db) struct Server {
    settings: Settings,
    /// The host to try first.
    latest_host: AtomicUsize,
    /// The start time of the Postgres instance that responded last, which distinguishes it from any other instance.
    started_at: Mutex<String>,
    /// A counter that increases when a connection is lost or a new one reaches another instance. Connections from
    /// earlier epochs, and everything read through them, may belong to a database that is no longer the primary.
    epoch: AtomicU64,
}

pub(super) struct Session {
    pub(super) connection: PgConnection,
    pub(super) epoch: u64,
    tunnel: Option<Tunnel>,
}

impl Session {
    /// Closes the connection gracefully, so that Postgres does not log an unexpected disconnect.
    pub(super) async fn close(self) {
        let shutdown = async {
            if let (Ok(()), Some(tunnel)) = (self.connection.close().await, self.tunnel) {
                let _ = tunnel.await;
            }
        };
        let _ = tokio::time::timeout(Duration::from_secs(1), shutdown).await;
    }
}

impl Server {
    /// Checks that the primary is reachable. It takes two connections to detect a pooler in transaction mode.
    pub(in crate::db) async fn discover(settings: &Settings) -> Result<Arc<Self>> {
        let (latest_host, started_at, epoch) = Default::default();
        let server = Self { settings: settings.clone(), latest_host, started_at, epoch };
        let mut first = server.find_primary(FIRST_CONNECT_TIMEOUT).await?;
        let mut second = server.find_primary(FIRST_CONNECT_TIMEOUT).await?;
        let probe = have_shared_backends(&mut first.connection, &mut second.connection);
        let are_shared = tokio::time::timeout(FIRST_CONNECT_TIMEOUT, probe).await.map_err(cannot_connect)?;
        tokio::join!(first.close(), second.close());
        if are_shared.map_err(cannot_connect)? {
            let message = "The database URL points to a pooler in transaction mode, which would hide a failover. \
                Use pool_mode = session, or connect directly to Postgres.";
            return Err(Error::invalid(message));
        }
        Ok(Arc::new(server))
    }

    pub(in crate::db) fn epoch(&self) -> u64 {
        self.epoch.load(Ordering::Acquire)
    }

    /// Ends `epoch`, unless the loss of another of its connections has done so already.
    pub(super) fn end_epoch(&self, epoch: u64) {
        let _ = self.epoch.compare_exchange(epoch, epoch + 1, Ordering::AcqRel, Ordering::Acquire);
    }

    /// Opens a connection whose statements time out after `statement_timeout`, or sooner if Postgres is so configured.
    pub(super) async fn connect(&self, statement_timeout: Duration) -> Result<Session> {
        let mut session = self.find_primary(CONNECT_TIMEOUT).await?;
        let limit = statement_timeout.as_millis();
        let settings = AssertSqlSafe(format!(
            "{SESSION_SETTINGS}; SELECT set_config('statement_timeout', '{limit}', false) \
             WHERE CAST(current_setting('statement_timeout') AS INTERVAL) NOT BETWEEN '1 ms' AND '{limit} ms'"
        ));
        let result = tokio::time::timeout(CONNECT_TIMEOUT, session.connection.execute(settings)).await;
        result.map_err(cannot_connect)?.map_err(cannot_connect)?;
        Ok(session)
    }

    async fn find_primary(&self, default_timeout: Duration) -> Result<Session> {
        let hosts = &self.settings.hosts;
        let first = self.latest_host.load(Ordering::Relaxed);
        let timeout = self.settings.connect_timeout.unwrap_or(default_timeout);
        let mut causes = Vec::new();
        for (index, host) in hosts.iter().enumerate().cycle().skip(first).take(hosts.len()) {
            let cause = match tokio::time::timeout(timeout, self.connect_if_primary(host)).await {
                Ok(Ok(session)) => {
                    self.latest_host.store(index, Ordering::Relaxed);
                    return Ok(session);
                }
                Ok(Err(cause)) => cause,
                Err(_) => format!("no response within {} s", timeout.as_secs()),
            };
            // Identify the host by number, because a malformed URL can put part of the password in the host name.
            causes.push(if hosts.len() == 1 { cause } else { format!("host {}: {cause}", index + 1) });
        }
        Err(cannot_connect(causes.join("; ")))
    }

    async fn connect_if_primary(&self, host: &Host) -> Result<Session, String> {
        let (mut connection, tunnel) = self.log_in(host).await.map_err(|cause| {
            const BINDING: &str = " (for channel_binding=require, the certificate is verified in full: \
                name its issuer in sslrootcert)";
            let is_about_binding = self.settings.tls.requires_binding && cause.contains("certificate");
            cause + if is_about_binding { BINDING } else { "" }
        })?;
        let status = connection.fetch_one(STATUS_QUERY).await;
        let status = status.and_then(|row| Ok((row.try_get(0)?, row.try_get(1)?, row.try_get(2)?)));
        let reason = match status.map_err(|error| error.to_string())? {
            (true, ..) => "it is a standby, or still in recovery, and may not know of the latest revokes",
            (_, true, _) if self.settings.skips_read_only_hosts => {
                "it is read-only, and target_session_attrs=read-write"
            }
            (.., started_at) => return Ok(Session { connection, epoch: self.update_epoch(started_at), tunnel }),
        };
        Session { connection, epoch: 0, tunnel }.close().await;
        Err(reason.to_owned())
    }

    /// Returns the current epoch, first starting a new one if `started_at` belongs to a different instance.
    fn update_epoch(&self, started_at: String) -> u64 {
        let mut last_started_at = self.started_at.lock();
        if *last_started_at != started_at {
            *last_started_at = started_at;
            self.epoch.fetch_add(1, Ordering::AcqRel);
        }
        self.epoch()
    }

    /// Connects and authenticates. Unlike psql, this never falls back to plaintext after a failed TLS handshake.
    async fn log_in(&self, host: &Host) -> Result<(PgConnection, Option<Tunnel>), String> {
        const REFUSED_BY_PG_HBA: &str = "28000";
        let tls = &self.settings.tls;
        let attempts = if host.is_socket() && !tls.requires_binding { &[None] } else { tls.attempts.as_slice() };
        let mut rejection = None;
        for attempt in attempts {
            let result = match attempt {
                None => host.options.connect().await.map(|connection| Some((connection, None))),
                Some(_) if host.is_socket() => Ok(None),
                Some(config) => {
                    let connected = tunnel::connect(host, config).await;
                    connected.map(|connected| connected.map(|(connection, tunnel)| (connection, Some(tunnel))))
                }
            };
            match result {
                Ok(Some(connected)) => return Ok(connected),
                Ok(None) => {}
                Err(sqlx::Error::Database(error)) if error.code().as_deref() == Some(REFUSED_BY_PG_HBA) => {
                    rejection.get_or_insert(error.to_string());
                }
                Err(error) => return Err(root_cause(&error)),
            }
        }
        Err(rejection.unwrap_or_else(|| "the URL asks for TLS, and the server offers none".to_owned()))
    }
}

/// Returns whether the two connections share backends, which reveals a pooler in transaction mode.
async fn have_shared_backends(first: &mut PgConnection, second: &mut PgConnection) -> sqlx::Result<bool> {
    const BACKEND: &str = "SELECT pg_backend_pid()";
    let before: i32 = first.fetch_one(BACKEND).await?.try_get(0)?;
    let other: i32 = second.fetch_one(BACKEND).await?.try_get(0)?;
    let after: i32 = first.fetch_one(BACKEND).await?.try_get(0)?;
    Ok(before == other || before != after)
}

fn cannot_connect(cause: impl std::fmt::Display) -> Error {
    Error::unavailable("Cannot connect to Postgres", cause)
}
