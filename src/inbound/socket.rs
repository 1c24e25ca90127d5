//! A client's connection.

use std::io;
use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Duration;

use rustix::net::sockopt;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;
use tokio_rustls::server::TlsStream;
use tokio_util::either::Either;
use tokio_util::sync::CancellationToken;

pub(crate) type Wire = Either<Socket, Box<TlsStream<Socket>>>;

pub(crate) struct Socket {
    stream: TcpStream,
    /// Once it is cancelled, closing the socket discards what the kernel has not sent yet.
    pub(crate) cut: CancellationToken,
}

impl Socket {
    pub(crate) fn new(stream: TcpStream) -> Self {
        // None is needed for correctness. They drop a client that has vanished, or has stopped reading.
        let _ = stream.set_nodelay(true);
        let _ = sockopt::set_socket_keepalive(&stream, true);
        #[cfg(target_os = "linux")]
        let _ = (
            sockopt::set_tcp_keepidle(&stream, Duration::from_secs(60)),
            sockopt::set_tcp_user_timeout(&stream, 30_000),
        );
        Self { stream, cut: CancellationToken::new() }
    }

    /// The kernel would otherwise take megabytes that are still to be sent, and deliver them after a revoke.
    pub(crate) fn keep_little_unsent(&self) {
        #[cfg(target_os = "linux")]
        let _ = socket2::SockRef::from(&self.stream).set_tcp_notsent_lowat(64 << 10);
    }

    /// Waits for its first bytes, and leaves them to be read.
    pub(crate) async fn begins_as_http2(&self) -> io::Result<bool> {
        let mut first = [0; 4];
        self.stream.peek(&mut first).await.map(|_| first == *b"PRI ")
    }
}

impl Drop for Socket {
    fn drop(&mut self) {
        if self.cut.is_cancelled() {
            let _ = sockopt::set_socket_linger(&self.stream, Some(Duration::ZERO));
        }
    }
}

impl AsyncRead for Socket {
    fn poll_read(mut self: Pin<&mut Self>, cx: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_read(cx, buffer)
    }
}

impl AsyncWrite for Socket {
    fn poll_write(mut self: Pin<&mut Self>, cx: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.stream).poll_write(cx, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(cx)
    }
}
