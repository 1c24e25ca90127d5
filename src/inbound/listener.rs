//! Accepts connections, and drains them at shutdown.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::Duration;

use hyper::server::conn::http1;
use hyper_util::rt::TokioTimer;
use ipnet::IpNet;
use tokio::net::TcpListener;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use super::connections::ConnectionLimiter;
use super::socket::Socket;
use crate::capacity::Party;
use crate::error::{Error, Result};

/// How long a request's headers may take to arrive. This is also how long a connection may stay idle.
pub(crate) const HEADER_TIMEOUT: Duration = Duration::from_secs(15);
pub(crate) const MAX_HEADER_BYTES: usize = 64 << 10;
const DRAIN_TIMEOUT: Duration = Duration::from_secs(20);

pub(crate) async fn listen(address: SocketAddr) -> Result<(TcpListener, SocketAddr)> {
    let bind_error = |cause: std::io::Error| Error::unavailable(format!("Cannot listen on {address}"), cause);
    let listener = TcpListener::bind(address).await.map_err(bind_error)?;
    let bound = listener.local_addr().map_err(bind_error)?;
    Ok((listener, bound))
}

/// Returns the address at which this machine can reach a listener, using loopback for a wildcard address.
pub(crate) fn local_address(mut address: SocketAddr) -> SocketAddr {
    match address.ip() {
        IpAddr::V4(Ipv4Addr::UNSPECIFIED) => address.set_ip(Ipv4Addr::LOCALHOST.into()),
        IpAddr::V6(Ipv6Addr::UNSPECIFIED) => address.set_ip(Ipv6Addr::LOCALHOST.into()),
        _ => {}
    }
    address
}

pub(crate) struct Acceptor<'a> {
    pub(crate) connections: &'static ConnectionLimiter,
    /// Proxies that are exempt from the limit per IP address, because their connections carry many users' requests.
    pub(crate) trusted_proxies: &'a [IpNet],
    pub(crate) is_tls: bool,
}

pub(crate) struct AcceptedSocket {
    pub(crate) socket: Socket,
    pub(crate) peer: SocketAddr,
    /// Once this is cancelled, the connection must not accept another request.
    pub(crate) stop: CancellationToken,
}

impl Acceptor<'_> {
    pub(crate) async fn run(&self, listener: TcpListener, stop: &CancellationToken, handle: impl Fn(AcceptedSocket)) {
        while let Some(accepted) = stop.run_until_cancelled(listener.accept()).await {
            match accepted {
                Ok((stream, peer)) => {
                    let party = self.party_of(peer);
                    if self.connections.make_room(party) {
                        // This gives the selected connection a chance to close and free its slot.
                        tokio::task::yield_now().await;
                    }
                    let stop = stop.child_token();
                    if let Some(socket) = self.admit(Socket::new(stream), party, &stop) {
                        handle(AcceptedSocket { socket, peer, stop });
                    }
                }
                Err(error) => {
                    tracing::warn!(%error, "cannot accept a connection");
                    tokio::time::sleep(Duration::from_millis(100)).await;
                }
            }
        }
    }

    fn party_of(&self, peer: SocketAddr) -> Party {
        let address = peer.ip().to_canonical();
        let is_proxy = self.trusted_proxies.iter().any(|network| network.contains(&address));
        if is_proxy { Party::Everyone } else { Party::address(address) }
    }

    fn admit(&self, mut socket: Socket, party: Party, stop: &CancellationToken) -> Option<Socket> {
        match self.connections.admit(party, socket.watch(), stop.clone()) {
            Ok(slot) => socket.set_slot(slot),
            // Sending a 429 would need a TLS handshake, which costs more than the connection that is being rejected.
            Err(_) if self.is_tls => return None,
            Err(Error { message, .. }) => {
                let headers =
                    "HTTP/1.1 429 Too Many Requests\r\nConnection: close\r\nRetry-After: 1\r\nContent-Type: text/plain";
                let response = format!("{headers}\r\nContent-Length: {}\r\n\r\n{message}\n", message.len() + 1);
                socket.close_with(response.as_bytes());
                return None;
            }
        }
        Some(socket)
    }
}

pub(crate) async fn drain(tasks: &TaskTracker) {
    tasks.close();
    if tokio::time::timeout(DRAIN_TIMEOUT, tasks.wait()).await.is_err() {
        tracing::warn!(tasks = tasks.len(), "stopping with requests still in progress");
    }
}

pub(crate) fn http1_builder() -> http1::Builder {
    let mut builder = http1::Builder::new();
    builder.timer(TokioTimer::new()).header_read_timeout(HEADER_TIMEOUT).max_buf_size(MAX_HEADER_BYTES).writev(false);
    builder
}
