//! The state that all requests on one client connection share.

use std::net::SocketAddr;
use std::sync::atomic::AtomicBool;

use axum::http::HeaderValue;
use tokio_util::sync::CancellationToken;

pub(super) struct ClientConnection {
    pub(super) peer: SocketAddr,
    /// The peer's IP address, formatted once for `X-Forwarded-For`.
    pub(super) peer_header: HeaderValue,
    pub(super) is_http2: bool,
    /// Cancelling this closes the connection immediately.
    pub(super) abort: CancellationToken,
    /// Each HTTP/2 request sets this flag, and the periodic idle check clears it.
    pub(super) was_used: AtomicBool,
}
