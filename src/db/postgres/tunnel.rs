//! TLS for Postgres. sqlx accepts neither a custom verifier nor a custom stream, so it connects to a Unix socket whose
//! bytes are relayed over our TLS stream. The socket accepts a single connection, and only from this process.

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

/// The `SSLRequest` message, which consists of its length and a request code.
const SSL_REQUEST: [u8; 8] = [0, 0, 0, 8, 0x04, 0xd2, 0x16, 0x2f];

/// The task that relays the bytes. Dropping the handle stops it.
pub(super) type Tunnel = AbortOnDropHandle<io::Result<()>>;

/// Connects over TLS. Returns `None` if the server does not offer TLS.
pub(super) async fn connect(host: &Host, config: &Arc<ClientConfig>) -> sqlx::Result<Option<(PgConnection, Tunnel)>> {
    let Some(stream) = handshake(host, config).await? else { return Ok(None) };
    let (folder, _removed_on_drop) = socket_folder()?;
    let listener = UnixListener::bind(format!("{folder}/.s.PGSQL.{}", host.options.get_port()))?;
    let tunnel = AbortOnDropHandle::new(tokio::spawn(relay(listener, stream)));
    match host.options.clone().socket(folder).connect().await {
        Ok(connection) => Ok(Some((connection, tunnel))),
        // In TLS 1.3, a rejected client certificate is reported after the handshake, so only the tunnel sees the error.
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
    // Read exactly one byte, so that any plaintext that follows it makes the handshake fail.
    match stream.read_u8().await? {
        b'S' => {
            let name = ServerName::try_from(name.to_owned()).map_err(io::Error::other)?;
            TlsConnector::from(config.clone()).connect(name, stream).await.map(Some)
        }
        b'N' => Ok(None),
        _ => Err(io::Error::other("the server does not speak the Postgres protocol")),
    }
}

/// Returns a directory for the socket. On Linux it is an abstract name, which needs no writable file system.
fn socket_folder() -> io::Result<(String, Option<TempDir>)> {
    if cfg!(target_os = "linux") {
        return Ok((format!("\0scopekey-{}", uuid::Uuid::new_v4()), None));
    }
    let folder = TempDir::new()?;
    Ok((folder.path().display().to_string(), Some(folder)))
}

async fn relay(listener: UnixListener, mut remote: TlsStream<TcpStream>) -> io::Result<()> {
    let own_pid = i32::try_from(std::process::id()).ok();
    let mut local = loop {
        let (stream, _) = listener.accept().await?;
        if stream.peer_cred()?.pid().is_some_and(|peer| Some(peer) == own_pid) {
            break stream;
        }
    };
    drop(listener);
    let (mut from_local, mut to_local) = local.split();
    let (mut from_remote, mut to_remote) = tokio::io::split(&mut remote);
    // Postgres never half-closes a connection, so the end of either direction ends both.
    tokio::select! {
        sent = tokio::io::copy(&mut from_local, &mut to_remote) => sent?,
        received = tokio::io::copy(&mut from_remote, &mut to_local) => received?,
    };
    to_remote.shutdown().await
}
