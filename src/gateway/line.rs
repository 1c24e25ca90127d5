//! What the requests of one connection share.

use std::net::SocketAddr;
use std::sync::atomic::AtomicBool;

use axum::http::HeaderValue;
use tokio_util::sync::CancellationToken;

pub(super) struct Line {
    pub(super) peer: SocketAddr,
    /// The peer's address, for `X-Forwarded-For`.
    pub(super) peer_text: HeaderValue,
    pub(super) is_http2: bool,
    /// Closes the connection at once.
    pub(super) cut: CancellationToken,
    /// Set by each request, and cleared by the look for idle connections.
    pub(super) was_used: AtomicBool,
}
