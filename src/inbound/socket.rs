use std::io;
use std::pin::Pin;
use std::sync::{Arc, Weak};
use std::task::{Context, Poll};
use std::time::Duration;

use futures_util::FutureExt;
use parking_lot::Mutex;
use rustix::net::sockopt;
use tokio::io::{AsyncRead, AsyncWrite, Interest, ReadBuf};
use tokio::net::TcpStream;
use tokio_rustls::server::TlsStream;
use tokio_util::either::Either;
use tokio_util::sync::CancellationToken;

pub(crate) type ClientStream = Either<Socket, Box<TlsStream<Socket>>>;

pub(crate) struct Socket {
    /// The TCP stream, which is shared only with the socket's [`SocketWatch`].
    stream: Arc<Mutex<TcpStream>>,
    /// The connection's slot. The socket owns it so that it stays claimed even after an upgrade to a WebSocket.
    slot: Option<Box<dyn Send + Sync>>,
    /// Once this is cancelled, closing the socket discards the bytes that the kernel has not sent yet.
    pub(crate) abort: CancellationToken,
}

impl Socket {
    pub(super) fn new(stream: TcpStream) -> Self {
        // None of these options is needed for correctness. The timeouts drop clients that vanish or stop reading.
        let _ = stream.set_nodelay(true);
        let _ = sockopt::set_socket_keepalive(&stream, true);
        #[cfg(target_os = "linux")]
        let _ = sockopt::set_tcp_keepidle(&stream, Duration::from_secs(60));
        #[cfg(target_os = "linux")]
        let _ = sockopt::set_tcp_user_timeout(&stream, 30_000);
        Self { stream: Arc::new(Mutex::new(stream)), slot: None, abort: CancellationToken::new() }
    }

    pub(super) fn set_slot(&mut self, slot: impl Send + Sync + 'static) {
        self.slot = Some(Box::new(slot));
    }

    pub(crate) fn watch(&self) -> SocketWatch {
        SocketWatch(Arc::downgrade(&self.stream))
    }

    /// Sends what fits into the kernel's buffer, and closes the connection.
    pub(super) fn close_with(self, bytes: &[u8]) {
        let stream = self.stream.lock();
        let _ = rustix::io::write(&*stream, bytes);
        // Closing a socket with unread bytes resets it, and the client could then lose the response.
        let _ = rustix::io::read(&*stream, &mut [0; 4096]);
    }

    /// Limits the bytes queued in the kernel, which would otherwise buffer megabytes and deliver them after a revoke.
    pub(crate) fn limit_unsent_bytes(&self) {
        #[cfg(target_os = "linux")]
        let _ = socket2::SockRef::from(&*self.stream.lock()).set_tcp_notsent_lowat(64 << 10);
    }

    /// Peeks at the first bytes, without consuming them, and returns whether they start the HTTP/2 preface.
    pub(crate) async fn has_http2_preface(&self) -> io::Result<bool> {
        let mut first = [0; 4];
        std::future::poll_fn(|cx| self.stream.lock().poll_peek(cx, &mut ReadBuf::new(&mut first))).await?;
        Ok(first == *b"PRI ")
    }
}

/// A handle for inspecting a socket that hyper owns.
#[derive(Clone)]
pub(crate) struct SocketWatch(Weak<Mutex<TcpStream>>);

impl SocketWatch {
    /// Returns whether the client has closed its side of the connection.
    pub(crate) fn is_closed(&self) -> bool {
        self.0.upgrade().is_none_or(|stream| {
            let readiness = stream.lock().ready(Interest::READABLE).now_or_never();
            readiness.is_some_and(|readiness| readiness.ok().is_none_or(|readiness| readiness.is_read_closed()))
        })
    }

    pub(super) fn has_unread_bytes(&self) -> bool {
        self.0.upgrade().is_some_and(|stream| rustix::io::ioctl_fionread(&*stream.lock()).is_ok_and(|count| count > 0))
    }
}

impl Drop for Socket {
    fn drop(&mut self) {
        if self.abort.is_cancelled() {
            let _ = sockopt::set_socket_linger(&*self.stream.lock(), Some(Duration::ZERO));
        }
    }
}

impl AsyncRead for Socket {
    fn poll_read(self: Pin<&mut Self>, cx: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut *self.stream.lock()).poll_read(cx, buffer)
    }
}

impl AsyncWrite for Socket {
    fn poll_write(self: Pin<&mut Self>, cx: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        Pin::new(&mut *self.stream.lock()).poll_write(cx, bytes)
    }

    fn poll_flush(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut *self.stream.lock()).poll_flush(cx)
    }

    fn poll_shutdown(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut *self.stream.lock()).poll_shutdown(cx)
    }
}
