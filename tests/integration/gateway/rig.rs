//! A running gateway, with raw connections for its client side and its upstream side.

use std::io::{BufRead, BufReader, ErrorKind, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::time::Duration;

use crate::support::{Builder, Client, TestApp, wait_for};
use crate::wire::Wire;

const RULES: &str = r#"
[domains.files]
paths = true

[[routes]]
service = "api"
url = "/files/{*path}"
scope = "files:{action}:{path}"

[[routes]]
service = "api"
url = "/folders"
scope = "files:write:{body.folder}"

[[routes]]
service = "api"
url = "/open"
public = true
"#;

pub(super) struct Upstream {
    listener: TcpListener,
    pub(super) url: String,
}

impl Upstream {
    pub(super) fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        listener.set_nonblocking(true).unwrap();
        Self { url: format!("http://{}", listener.local_addr().unwrap()), listener }
    }

    #[track_caller]
    pub(super) fn accept(&self) -> End {
        End::of(wait_for("the gateway to connect", || self.listener.accept().ok()).0)
    }

    #[track_caller]
    pub(super) fn assert_untouched(&self) {
        assert!(self.listener.accept().is_err(), "the gateway connected to the upstream");
    }

    /// Returns a policy whose service `api` forwards to this upstream. `settings` are extra lines for the service's
    /// table, in which `{upstream}` is replaced by this upstream's URL.
    pub(super) fn policy(&self, settings: &str) -> String {
        let upstream = if settings.contains("{upstream}") { "" } else { "upstream = '{upstream}'" };
        format!("[services.api]\nlisten = '127.0.0.1:0'\n{upstream}\n{settings}\n{RULES}")
            .replace("{upstream}", &self.url)
    }
}

pub(super) struct Rig {
    pub(super) app: TestApp,
    pub(super) upstream: Upstream,
    pub(super) url: String,
}

impl Rig {
    pub(super) fn start(settings: &str) -> Self {
        Self::of(TestApp::builder(), settings)
    }

    pub(super) fn of(builder: Builder, settings: &str) -> Self {
        let upstream = Upstream::start();
        let app = builder.policy(&upstream.policy(settings)).start();
        Self { url: app.service_url("api"), app, upstream }
    }

    /// Returns a client of the gateway that uses a new token owned by the admin.
    pub(super) fn client(&self, scopes: &[&str]) -> Client {
        Client::new(&self.url, &self.app.admin().scoped(scopes).token)
    }

    /// Sends a request. Returns the client's connection, the upstream's connection and the forwarded headers.
    #[track_caller]
    pub(super) fn begin(&self, client: &Client, request: &str, body: &str) -> (End, End, Head) {
        let client_conn = End::asking(client, request, body);
        let mut upstream_conn = self.upstream.accept();
        let forwarded = upstream_conn.head();
        (client_conn, upstream_conn, forwarded)
    }

    /// Sends a request and responds to it. Returns the request the upstream received and the response the client did.
    #[track_caller]
    pub(super) fn exchange(
        &self,
        client: &Client,
        request: &str,
        body: &str,
        response_headers: &str,
        response_body: &str,
    ) -> (Head, Head) {
        let (mut client_conn, mut upstream_conn, forwarded) = self.begin(client, request, body);
        let forwarded = upstream_conn.with_body(forwarded);
        upstream_conn.write(
            lines(&format!("HTTP/1.1 {response_headers}|Connection: close|Content-Length: {}", response_body.len()))
                + response_body,
        );
        (forwarded, client_conn.message())
    }
}

/// Builds an HTTP header block from lines that are separated by `|`.
pub(super) fn lines(lines: &str) -> String {
    lines.replace('|', "\r\n") + "\r\n\r\n"
}

pub(super) fn chunk(text: &str) -> String {
    format!("{:x}\r\n{text}\r\n", text.len())
}

#[derive(Debug)]
pub(super) struct Head {
    pub(super) first_line: String,
    /// Header names are in lower case.
    pub(super) headers: Vec<(String, String)>,
    /// Empty until `Connection::read_body` has read the body.
    pub(super) body: String,
}

impl Head {
    pub(super) fn all(&self, name: &str) -> Vec<&str> {
        self.headers.iter().filter(|(header, _)| header == name).map(|(_, value)| value.as_str()).collect()
    }

    #[track_caller]
    pub(super) fn is(self, status: u16) -> Self {
        assert!(self.first_line.starts_with(&format!("HTTP/1.1 {status} ")), "{self:?}");
        self
    }

    #[track_caller]
    pub(super) fn says(self, expected: &str) -> Self {
        assert!(self.body.contains(expected), "{self:?}");
        self
    }
}

/// One end of a connection.
pub(super) struct End(pub(super) BufReader<TcpStream>);

impl End {
    pub(super) fn of(stream: TcpStream) -> Self {
        stream.set_nonblocking(false).unwrap();
        stream.set_read_timeout(Some(Duration::from_secs(90))).unwrap();
        Self(BufReader::new(stream))
    }

    /// Connects to the gateway and sends a request. `request` is a method and a target, followed by headers, all
    /// separated by `|`. `Host` and `Content-Length` are added if they are needed and missing.
    pub(super) fn asking(client: &Client, request: &str, body: &str) -> Self {
        let mut connection = Self::of(Wire::to(&client.base_url).0);
        connection.ask(client, request, body);
        connection
    }

    pub(super) fn ask(&mut self, client: &Client, request: &str, body: &str) {
        let mut block = match request.split_once('|') {
            Some((first, headers)) => format!("{first} HTTP/1.1|{headers}"),
            None => format!("{request} HTTP/1.1"),
        };
        let has_framing = body.is_empty() || block.contains("Content-Length") || block.contains("Transfer-Encoding");
        for (is_needed, line) in [
            (!block.contains("|Host:"), "Host: gateway.test".to_owned()),
            (!client.token.is_empty(), format!("Authorization: Bearer {}", client.token)),
            (!has_framing, format!("Content-Length: {}", body.len())),
        ] {
            block.extend(is_needed.then(|| format!("|{line}")));
        }
        self.write(lines(&block) + body);
    }

    /// Writes `bytes` and ignores errors, because the peer may have closed the connection.
    pub(super) fn write(&mut self, bytes: impl AsRef<[u8]>) {
        let _ = self.0.get_mut().write_all(bytes.as_ref());
    }

    #[track_caller]
    fn line(&mut self) -> String {
        let mut line = String::new();
        assert_ne!(self.0.read_line(&mut line).unwrap(), 0, "the connection was closed");
        line.trim_end().to_owned()
    }

    #[track_caller]
    pub(super) fn head(&mut self) -> Head {
        let first_line = self.line();
        let mut headers = Vec::new();
        while let Some((name, value)) = self.line().split_once(':') {
            headers.push((name.to_lowercase(), value.trim().to_owned()));
        }
        Head { first_line, headers, body: String::new() }
    }

    #[track_caller]
    pub(super) fn take(&mut self, length: usize) -> String {
        let mut bytes = vec![0; length];
        self.0.read_exact(&mut bytes).unwrap();
        String::from_utf8(bytes).unwrap()
    }

    /// Reads one chunk of a chunked body. The final chunk is empty.
    #[track_caller]
    pub(super) fn chunk(&mut self) -> String {
        let length = usize::from_str_radix(&self.line(), 16).unwrap();
        let text = self.take(length);
        assert_eq!(self.line(), "");
        text
    }

    #[track_caller]
    pub(super) fn with_body(&mut self, message: Head) -> Head {
        let body = match message.all("content-length")[..] {
            [length] => self.take(length.parse().unwrap()),
            _ if message.all("transfer-encoding").is_empty() => String::new(),
            _ => std::iter::repeat_with(|| self.chunk()).take_while(|text| !text.is_empty()).collect(),
        };
        Head { body, ..message }
    }

    #[track_caller]
    pub(super) fn message(&mut self) -> Head {
        let message = self.head();
        self.with_body(message)
    }

    /// Reads until the peer closes the connection, and panics if the connection stays open.
    #[track_caller]
    pub(super) fn rest(&mut self) -> String {
        let mut bytes = Vec::new();
        if let Err(error) = self.0.read_to_end(&mut bytes) {
            assert!(
                matches!(error.kind(), ErrorKind::ConnectionReset | ErrorKind::BrokenPipe),
                "the connection is still open: {error}"
            );
        }
        String::from_utf8_lossy(&bytes).into_owned()
    }
}

pub(super) const WEBSOCKET: &str = "Connection: Upgrade|Upgrade: websocket|Sec-WebSocket-Key: a2V5";

/// Opens a WebSocket and returns both connections. The gateway does not parse frames, so tests can send any bytes.
#[track_caller]
pub(super) fn websocket(client: &Client, upstream: &Upstream) -> (End, End) {
    let mut client_conn = End::asking(client, &format!("GET /files/a|{WEBSOCKET}"), "");
    let mut upstream_conn = upstream.accept();
    assert_eq!(upstream_conn.head().all("upgrade"), ["websocket"]);
    upstream_conn.write(
        lines("HTTP/1.1 101 Switching|Connection: Upgrade|Upgrade: websocket|Sec-WebSocket-Accept: b2s=") + "hello",
    );
    assert_eq!(client_conn.head().is(101).all("sec-websocket-accept"), ["b2s="]);
    assert_eq!(client_conn.take(5), "hello");
    client_conn.write("hi");
    assert_eq!(upstream_conn.take(2), "hi");
    (client_conn, upstream_conn)
}

/// Opens an event stream, sends its first event, and returns the client's and the upstream's connections.
#[track_caller]
pub(super) fn events(client: &Client, upstream: &Upstream) -> (End, End) {
    let mut client_conn = End::asking(client, "GET /files/a", "");
    let mut upstream_conn = upstream.accept();
    upstream_conn.head();
    upstream_conn.write(lines("HTTP/1.1 200 OK|Content-Type: text/event-stream|Transfer-Encoding: chunked"));
    client_conn.head().is(200);
    upstream_conn.write(chunk("data: 1\n\n"));
    assert_eq!(client_conn.chunk(), "data: 1\n\n");
    (client_conn, upstream_conn)
}

/// Starts a chunked upload, sends its first chunk, and returns the client's and the upstream's connections.
#[track_caller]
pub(super) fn upload(client: &Client, upstream: &Upstream) -> (End, End) {
    let client_conn = End::asking(client, "PUT /files/a|Transfer-Encoding: chunked", &chunk("first"));
    let mut upstream_conn = upstream.accept();
    upstream_conn.head();
    assert_eq!(upstream_conn.chunk(), "first");
    (client_conn, upstream_conn)
}
