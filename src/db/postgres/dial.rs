//! Making connections, to the primary only, and counting the times that one was lost.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};
use std::time::Duration;

use parking_lot::Mutex;
use sqlx::{AssertSqlSafe, ConnectOptions, Connection, Executor, PgConnection, Row};

use super::settings::{Host, Settings};
use super::tunnel::{self, Tunnel};
use crate::error::{Error, Result};
use crate::outbound::root_cause;

const FIRST_CONNECT_WITHIN: Duration = Duration::from_secs(10);
const CONNECT_WITHIN: Duration = Duration::from_secs(3);

/// A server that stalls inside a transaction must not hold up the others' revokes. JIT takes longer to
/// compile a statement of ours than it could save.
const SESSION_SETTINGS: &str = "SET idle_in_transaction_session_timeout = '3s'; \
    SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off'; \
    SET default_transaction_isolation = 'read committed'; SET jit = off";

const WHO_ANSWERS: &str = "SELECT pg_is_in_recovery(), current_setting('transaction_read_only') = 'on', \
    CAST(pg_postmaster_start_time() AS TEXT)";

/// Whichever Postgres the URL leads to at the moment.
pub(in crate::db) struct Server {
    settings: Settings,
    /// The host to try first.
    latest_host: AtomicUsize,
    /// When the Postgres that answered last was started, which tells it from any other.
    started_at: Mutex<String>,
    /// Goes up when a connection is lost, or a new one reaches another Postgres. The connections of earlier
    /// epochs, and all that was read through them, may be of a database that is no longer the real one.
    epoch: AtomicU64,
}

pub(super) struct Session {
    pub(super) connection: PgConnection,
    pub(super) epoch: u64,
    tunnel: Option<Tunnel>,
}

impl Session {
    /// Says goodbye, which spares Postgres's log a complaint.
    pub(super) async fn close(self) {
        let goodbye = async {
            if let (Ok(()), Some(tunnel)) = (self.connection.close().await, self.tunnel) {
                let _ = tunnel.await;
            }
        };
        let _ = tokio::time::timeout(Duration::from_secs(1), goodbye).await;
    }
}

impl Server {
    pub(in crate::db) async fn reach(settings: &Settings) -> Result<Arc<Self>> {
        let (latest_host, started_at, epoch) = Default::default();
        let server = Self { settings: settings.clone(), latest_host, started_at, epoch };
        let mut first = server.find_primary(FIRST_CONNECT_WITHIN).await?;
        let mut second = server.find_primary(FIRST_CONNECT_WITHIN).await?;
        let probe = share_backends(&mut first.connection, &mut second.connection);
        let are_shared = tokio::time::timeout(FIRST_CONNECT_WITHIN, probe).await.map_err(cannot_connect)?;
        tokio::join!(first.close(), second.close());
        if are_shared.map_err(cannot_connect)? {
            return Err(Error::invalid(
                "The database URL leads to a pooler in transaction mode, behind which a failover would go \
                 unnoticed. Use pool_mode = session, or connect to Postgres itself.",
            ));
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

    /// Postgres ends each of its statements after `statement_timeout`, or sooner where it is set up so.
    pub(super) async fn dial(&self, statement_timeout: Duration) -> Result<Session> {
        let mut session = self.find_primary(CONNECT_WITHIN).await?;
        let limit = statement_timeout.as_millis();
        let settings = AssertSqlSafe(format!(
            "{SESSION_SETTINGS}; SELECT set_config('statement_timeout', '{limit}', false) \
             WHERE CAST(current_setting('statement_timeout') AS INTERVAL) NOT BETWEEN '1 ms' AND '{limit} ms'"
        ));
        let set_up = tokio::time::timeout(CONNECT_WITHIN, session.connection.execute(settings)).await;
        set_up.map_err(cannot_connect)?.map_err(cannot_connect)?;
        Ok(session)
    }

    async fn find_primary(&self, default_timeout: Duration) -> Result<Session> {
        let hosts = &self.settings.hosts;
        let first = self.latest_host.load(Ordering::Relaxed);
        let timeout = self.settings.connect_timeout.unwrap_or(default_timeout);
        let mut causes = Vec::new();
        for (index, host) in hosts.iter().enumerate().cycle().skip(first).take(hosts.len()) {
            let cause = match tokio::time::timeout(timeout, self.join_if_primary(host)).await {
                Ok(Ok(session)) => {
                    self.latest_host.store(index, Ordering::Relaxed);
                    return Ok(session);
                }
                Ok(Err(cause)) => cause,
                Err(_) => format!("no answer within {} s", timeout.as_secs()),
            };
            // By number, since a URL with a stray character has part of its password in the host's place.
            causes.push(if hosts.len() == 1 { cause } else { format!("host {}: {cause}", index + 1) });
        }
        Err(cannot_connect(causes.join("; ")))
    }

    async fn join_if_primary(&self, host: &Host) -> Result<Session, String> {
        let (mut connection, tunnel) = self.log_in(host).await.map_err(|cause| {
            const BINDING: &str = " (for channel_binding=require, the certificate is verified in full: \
                name its issuer in sslrootcert)";
            let is_about_binding = self.settings.tls.stands_in_for_binding && cause.contains("certificate");
            cause + if is_about_binding { BINDING } else { "" }
        })?;
        let answer = connection.fetch_one(WHO_ANSWERS).await;
        let answer = answer.and_then(|row| Ok((row.try_get(0)?, row.try_get(1)?, row.try_get(2)?)));
        let refusal = match answer.map_err(|error| error.to_string())? {
            (true, ..) => "it is a standby, or still in recovery, and may not know of the latest revokes",
            (_, true, _) if self.settings.needs_writes => "it is read-only, and target_session_attrs=read-write",
            (.., started_at) => return Ok(Session { connection, epoch: self.epoch_of(started_at), tunnel }),
        };
        Session { connection, epoch: 0, tunnel }.close().await;
        Err(refusal.to_owned())
    }

    fn epoch_of(&self, started_at: String) -> u64 {
        let mut known = self.started_at.lock();
        if *known != started_at {
            *known = started_at;
            self.epoch.fetch_add(1, Ordering::AcqRel);
        }
        self.epoch()
    }

    /// Unlike psql, it never goes on without TLS after a handshake that failed.
    async fn log_in(&self, host: &Host) -> Result<(PgConnection, Option<Tunnel>), String> {
        const REFUSED_BY_PG_HBA: &str = "28000";
        let tls = &self.settings.tls;
        let ways = if host.is_socket() && !tls.stands_in_for_binding { &[None] } else { tls.ways.as_slice() };
        let mut refusal = None;
        for way in ways {
            let attempt = match way {
                None => host.options.connect().await.map(|connection| Some((connection, None))),
                Some(_) if host.is_socket() => Ok(None),
                Some(config) => {
                    tunnel::connect(host, config).await.map(|made| made.map(|(c, tunnel)| (c, Some(tunnel))))
                }
            };
            match attempt {
                Ok(Some(made)) => return Ok(made),
                Ok(None) => {}
                Err(sqlx::Error::Database(error)) if error.code().as_deref() == Some(REFUSED_BY_PG_HBA) => {
                    refusal.get_or_insert(error.to_string());
                }
                Err(error) => return Err(root_cause(&error)),
            }
        }
        Err(refusal.unwrap_or_else(|| "the URL asks for TLS, and the server offers none".to_owned()))
    }
}

/// Whether a pooler lends its connections to Postgres for one transaction at a time.
async fn share_backends(first: &mut PgConnection, second: &mut PgConnection) -> sqlx::Result<bool> {
    const BACKEND: &str = "SELECT pg_backend_pid()";
    let before: i32 = first.fetch_one(BACKEND).await?.try_get(0)?;
    let other: i32 = second.fetch_one(BACKEND).await?.try_get(0)?;
    let after: i32 = first.fetch_one(BACKEND).await?.try_get(0)?;
    Ok(before == other || before != after)
}

fn cannot_connect(cause: impl std::fmt::Display) -> Error {
    Error::unavailable("Cannot connect to Postgres", cause)
}
