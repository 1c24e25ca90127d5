//! TLS to Postgres. sqlx takes neither a verifier nor a stream of ours, so it connects to a Unix socket that
//! accepts only this process, only once, and whose bytes are carried on over the TLS stream.

use std::io;
use std::sync::Arc;

use rustls::ClientConfig;
use rustls::pki_types::ServerName;
use sqlx::{ConnectOptions, PgConnection};
use tempfile::TempDir;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpStream, UnixListener};
use tokio_rustls::TlsConnector;
use tokio_rustls::client::TlsStream;
use tokio_util::task::AbortOnDropHandle;

use super::settings::Host;

/// The message `SSLRequest`: its length, and its code.
const SSL_REQUEST: [u8; 8] = [0, 0, 0, 8, 0x04, 0xd2, 0x16, 0x2f];

/// Carries the bytes until it is dropped.
pub(super) type Tunnel = AbortOnDropHandle<io::Result<()>>;

/// `None` where the server offers no TLS.
pub(super) async fn connect(host: &Host, config: &Arc<ClientConfig>) -> sqlx::Result<Option<(PgConnection, Tunnel)>> {
    let Some(stream) = handshake(host, config).await? else { return Ok(None) };
    let (folder, _removed_on_drop) = socket_folder()?;
    let listener = UnixListener::bind(format!("{folder}/.s.PGSQL.{}", host.options.get_port()))?;
    let tunnel = AbortOnDropHandle::new(tokio::spawn(carry(listener, stream)));
    match host.options.clone().socket(folder).connect().await {
        Ok(connection) => Ok(Some((connection, tunnel))),
        // In TLS 1.3, a refusal of our own certificate comes only now, and only the tunnel sees it.
        Err(sqlx::Error::Io(error)) if error.kind() == io::ErrorKind::UnexpectedEof => {
            Err(tunnel.await.ok().and_then(Result::err).unwrap_or(error).into())
        }
        Err(error) => Err(error),
    }
}

async fn handshake(host: &Host, config: &Arc<ClientConfig>) -> io::Result<Option<TlsStream<TcpStream>>> {
    let name = host.options.get_host();
    let port = host.options.get_port();
    let mut stream = match host.address {
        Some(address) => TcpStream::connect((address, port)).await?,
        None => TcpStream::connect((name, port)).await?,
    };
    stream.set_nodelay(true)?;
    stream.write_all(&SSL_REQUEST).await?;
    // One byte and no more: whatever follows it unencrypted must fail the handshake.
    match stream.read_u8().await? {
        b'S' => {
            let name = ServerName::try_from(name.to_owned()).map_err(io::Error::other)?;
            TlsConnector::from(config.clone()).connect(name, stream).await.map(Some)
        }
        b'N' => Ok(None),
        _ => Err(io::Error::other("the server does not answer as Postgres does")),
    }
}

/// Linux has sockets outside the file system, which work where no directory can be written.
fn socket_folder() -> io::Result<(String, Option<TempDir>)> {
    if cfg!(target_os = "linux") {
        return Ok((format!("\0scopekey-{}", uuid::Uuid::new_v4()), None));
    }
    let folder = TempDir::new()?;
    Ok((folder.path().display().to_string(), Some(folder)))
}

async fn carry(listener: UnixListener, mut outer: TlsStream<TcpStream>) -> io::Result<()> {
    let own_id = i32::try_from(std::process::id()).ok();
    let mut inner = loop {
        let (stream, _) = listener.accept().await?;
        if stream.peer_cred()?.pid().is_some_and(|peer| Some(peer) == own_id) {
            break stream;
        }
    };
    drop(listener);
    let (mut from_inner, mut to_inner) = inner.split();
    let (mut from_outer, mut to_outer) = tokio::io::split(&mut outer);
    // Postgres never half-closes, so the end of either direction is the end of both.
    tokio::select! {
        sent = tokio::io::copy(&mut from_inner, &mut to_outer) => sent?,
        received = tokio::io::copy(&mut from_outer, &mut to_inner) => received?,
    };
    to_outer.shutdown().await
}
