//! Raw HTTP over a socket, for requests that a well-behaved client would not send, and free ports for other programs.

use std::io::{Read, Write};
use std::net::{Ipv4Addr, SocketAddr, TcpStream};
use std::sync::LazyLock;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

use rustix::net::{AddressFamily, SocketType, bind, connect, socket};

/// Returns a free port. It stays free because it is below the kernel's ephemeral range and is not returned twice.
pub(crate) fn free_port() -> u16 {
    static NEXT: LazyLock<AtomicU32> = LazyLock::new(|| AtomicU32::new(rand::random::<u16>().into()));
    let candidates = std::iter::repeat_with(|| 10_000 + (NEXT.fetch_add(1, Ordering::Relaxed) % 10_000) as u16);
    // The probe must not listen. A process that another test is starting holds a copy of it for a moment, and would
    // look like the server that is about to use the port.
    let is_free = |&port: &u16| {
        let probe = tokio::net::TcpSocket::new_v4().unwrap();
        probe.set_reuseaddr(true).unwrap();
        probe.bind((Ipv4Addr::LOCALHOST, port).into()).is_ok()
    };
    candidates.take(10_000).find(is_free).unwrap()
}

pub(crate) fn socket_address(base_url: &str) -> SocketAddr {
    base_url.trim_start_matches("http://").parse().unwrap()
}

pub(crate) struct RawConnection(pub(crate) TcpStream);

impl RawConnection {
    pub(crate) fn open(base_url: &str) -> Self {
        Self::open_from(1, base_url)
    }

    /// Connects from the IP address 127.0.0.`host`.
    pub(crate) fn open_from(host: u8, base_url: &str) -> Self {
        let socket = socket(AddressFamily::INET, SocketType::STREAM, None).unwrap();
        // Otherwise a server that another test starts would inherit the socket, and keep the connection open.
        rustix::io::fcntl_setfd(&socket, rustix::io::FdFlags::CLOEXEC).unwrap();
        bind(&socket, &SocketAddr::from(([127, 0, 0, host], 0))).unwrap();
        connect(&socket, &socket_address(base_url)).unwrap();
        let stream = TcpStream::from(socket);
        stream.set_read_timeout(Some(Duration::from_secs(90))).unwrap();
        Self(stream)
    }

    /// Writes bytes and ignores errors, because a server may reject a request and disconnect before reading all of it.
    pub(crate) fn write(mut self, bytes: impl AsRef<[u8]>) -> Self {
        let _ = self.0.write_all(bytes.as_ref());
        self
    }

    /// Sends a request. `request` is a method and a target, and `headers` are whole lines.
    pub(crate) fn send(self, request: &str, headers: &[&str], body: &str) -> Self {
        let headers = headers.iter().flat_map(|line| [line, "\r\n"]).collect::<String>();
        let length = body.len();
        let head = format!("{request} HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\nContent-Length: {length}");
        self.write(format!("{head}\r\n{headers}\r\n{body}"))
    }

    /// Reads everything that the server sends until it closes the connection.
    #[track_caller]
    pub(crate) fn response(mut self) -> RawResponse {
        let mut bytes = Vec::new();
        if let Err(error) = self.0.read_to_end(&mut bytes) {
            assert_eq!(error.kind(), std::io::ErrorKind::ConnectionReset, "the server did not close the connection");
        }
        let text = String::from_utf8_lossy(&bytes).into_owned();
        RawResponse { status: text.split(' ').nth(1).and_then(|status| status.parse().ok()), text }
    }
}

#[derive(Debug)]
pub(crate) struct RawResponse {
    /// The status code, or `None` if the server sent no status line.
    pub(crate) status: Option<u16>,
    /// The whole response, including its status line and headers.
    pub(crate) text: String,
}

impl RawResponse {
    #[track_caller]
    pub(crate) fn assert_status(self, status: u16) -> Self {
        assert_eq!(self.status, Some(status), "{}", self.text);
        self
    }
}
