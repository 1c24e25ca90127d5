//! A running gateway, with raw connections for its client side and its upstream side.

use std::io::{BufRead, BufReader, ErrorKind, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::time::Duration;

use crate::raw_http::RawConnection;
use crate::support::{Client, TestApp, TestAppBuilder, wait_for};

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
    pub(super) fn accept(&self) -> Connection {
        Connection::new(wait_for("the gateway to connect", || self.listener.accept().ok()).0)
    }

    #[track_caller]
    pub(super) fn assert_no_connection(&self) {
        assert!(self.listener.accept().is_err(), "the gateway connected to the upstream");
    }

    /// Returns a policy whose service `api` forwards to this upstream. `settings` are extra lines for the service's
    /// table, in which `{upstream}` is replaced by this upstream's URL. If `settings` contain `{upstream}`, even in a
    /// TOML comment, they must set the service's `upstream` themselves.
    pub(super) fn policy(&self, settings: &str) -> String {
        let upstream = if settings.contains("{upstream}") { "" } else { "upstream = '{upstream}'" };
        format!("[services.api]\nlisten = '127.0.0.1:0'\n{upstream}\n{settings}\n{RULES}")
            .replace("{upstream}", &self.url)
    }
}

pub(super) struct Fixture {
    pub(super) app: TestApp,
    pub(super) upstream: Upstream,
    pub(super) url: String,
}

impl Fixture {
    pub(super) fn start(settings: &str) -> Self {
        Self::with_builder(TestApp::builder(), settings)
    }

    pub(super) fn with_builder(builder: TestAppBuilder, settings: &str) -> Self {
        let upstream = Upstream::start();
        let app = builder.policy(&upstream.policy(settings)).start();
        Self { url: app.service_url("api"), app, upstream }
    }

    /// Returns a client of the gateway that uses a new token owned by the admin.
    pub(super) fn client(&self, scopes: &[&str]) -> Client {
        Client::new(&self.url, &self.app.admin().scoped_token(scopes).token)
    }

    /// Sends a request. Returns the client's connection, the upstream's connection and the forwarded headers.
    #[track_caller]
    pub(super) fn begin_request(
        &self,
        client: &Client,
        request: &str,
        body: &str,
    ) -> (Connection, Connection, Message) {
        let client_conn = Connection::request(client, request, body);
        let mut upstream_conn = self.upstream.accept();
        let forwarded = upstream_conn.read_headers();
        (client_conn, upstream_conn, forwarded)
    }

    /// Sends a request, and responds to it as the upstream. Returns the request that the upstream received and the
    /// response that the client received. `response_headers` starts with the status, as in `200 OK|ETag: 1`.
    #[track_caller]
    pub(super) fn exchange(
        &self,
        client: &Client,
        request: &str,
        body: &str,
        response_headers: &str,
        response_body: &str,
    ) -> (Message, Message) {
        let (mut client_conn, mut upstream_conn, forwarded) = self.begin_request(client, request, body);
        let forwarded = upstream_conn.read_body(forwarded);
        upstream_conn.write(
            header_block(&format!(
                "HTTP/1.1 {response_headers}|Connection: close|Content-Length: {}",
                response_body.len()
            )) + response_body,
        );
        (forwarded, client_conn.read_message())
    }
}

/// Builds an HTTP header block from lines that are separated by `|`.
pub(super) fn header_block(lines: &str) -> String {
    lines.replace('|', "\r\n") + "\r\n\r\n"
}

/// Encodes `text` as one chunk of a chunked body. An empty text gives the final chunk.
pub(super) fn chunk(text: &str) -> String {
    format!("{:x}\r\n{text}\r\n", text.len())
}

#[derive(Debug)]
pub(super) struct Message {
    pub(super) first_line: String,
    /// Header names are in lower case.
    pub(super) headers: Vec<(String, String)>,
    /// Empty until `Connection::read_body` has read the body.
    pub(super) body: String,
}

impl Message {
    pub(super) fn values(&self, name: &str) -> Vec<&str> {
        self.headers.iter().filter(|(header, _)| header == name).map(|(_, value)| value.as_str()).collect()
    }

    #[track_caller]
    pub(super) fn assert_status(self, status: u16) -> Self {
        assert!(self.first_line.starts_with(&format!("HTTP/1.1 {status} ")), "{self:?}");
        self
    }

    #[track_caller]
    pub(super) fn assert_contains(self, expected: &str) -> Self {
        assert!(self.body.contains(expected), "{self:?}");
        self
    }
}

/// A raw HTTP/1.1 connection to the gateway, on which the test plays either the client or the upstream.
pub(super) struct Connection(pub(super) BufReader<TcpStream>);

impl Connection {
    pub(super) fn new(stream: TcpStream) -> Self {
        stream.set_nonblocking(false).unwrap();
        stream.set_read_timeout(Some(Duration::from_secs(90))).unwrap();
        Self(BufReader::new(stream))
    }

    /// Connects to the gateway and sends a request. `request` is a method and a target, followed by headers, all
    /// separated by `|`. `Host` and `Content-Length` are added if they are needed and missing.
    pub(super) fn request(client: &Client, request: &str, body: &str) -> Self {
        let mut connection = Self::new(RawConnection::open(&client.base_url).0);
        connection.send_request(client, request, body);
        connection
    }

    pub(super) fn send_request(&mut self, client: &Client, request: &str, body: &str) {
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
        self.write(header_block(&block) + body);
    }

    /// Writes `bytes` and ignores errors, because the peer may have closed the connection.
    pub(super) fn write(&mut self, bytes: impl AsRef<[u8]>) {
        let _ = self.0.get_mut().write_all(bytes.as_ref());
    }

    #[track_caller]
    fn read_line(&mut self) -> String {
        let mut line = String::new();
        assert_ne!(self.0.read_line(&mut line).unwrap(), 0, "the connection was closed");
        line.trim_end().to_owned()
    }

    #[track_caller]
    pub(super) fn read_headers(&mut self) -> Message {
        let first_line = self.read_line();
        let mut headers = Vec::new();
        while let Some((name, value)) = self.read_line().split_once(':') {
            headers.push((name.to_lowercase(), value.trim().to_owned()));
        }
        Message { first_line, headers, body: String::new() }
    }

    #[track_caller]
    pub(super) fn read_text(&mut self, length: usize) -> String {
        let mut bytes = vec![0; length];
        self.0.read_exact(&mut bytes).unwrap();
        String::from_utf8(bytes).unwrap()
    }

    /// Reads one chunk of a chunked body. The final chunk is empty.
    #[track_caller]
    pub(super) fn read_chunk(&mut self) -> String {
        let length = usize::from_str_radix(&self.read_line(), 16).unwrap();
        let text = self.read_text(length);
        assert_eq!(self.read_line(), "");
        text
    }

    #[track_caller]
    pub(super) fn read_body(&mut self, message: Message) -> Message {
        let body = match message.values("content-length")[..] {
            [length] => self.read_text(length.parse().unwrap()),
            _ if message.values("transfer-encoding").is_empty() => String::new(),
            _ => std::iter::repeat_with(|| self.read_chunk()).take_while(|text| !text.is_empty()).collect(),
        };
        Message { body, ..message }
    }

    #[track_caller]
    pub(super) fn read_message(&mut self) -> Message {
        let message = self.read_headers();
        self.read_body(message)
    }

    /// Reads until the peer closes the connection, and panics if the connection stays open.
    #[track_caller]
    pub(super) fn read_to_end(&mut self) -> String {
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

pub(super) const WEBSOCKET_HEADERS: &str = "Connection: Upgrade|Upgrade: websocket|Sec-WebSocket-Key: a2V5";

/// Opens a WebSocket and returns both connections. The gateway does not parse frames, so tests can send any bytes.
#[track_caller]
pub(super) fn open_websocket(client: &Client, upstream: &Upstream) -> (Connection, Connection) {
    let mut client_conn = Connection::request(client, &format!("GET /files/a|{WEBSOCKET_HEADERS}"), "");
    let mut upstream_conn = upstream.accept();
    assert_eq!(upstream_conn.read_headers().values("upgrade"), ["websocket"]);
    upstream_conn.write(
        header_block("HTTP/1.1 101 Switching|Connection: Upgrade|Upgrade: websocket|Sec-WebSocket-Accept: b2s=")
            + "hello",
    );
    assert_eq!(client_conn.read_headers().assert_status(101).values("sec-websocket-accept"), ["b2s="]);
    assert_eq!(client_conn.read_text(5), "hello");
    client_conn.write("hi");
    assert_eq!(upstream_conn.read_text(2), "hi");
    (client_conn, upstream_conn)
}

/// Opens an event stream, sends its first event, and returns the client's and the upstream's connections.
#[track_caller]
pub(super) fn open_event_stream(client: &Client, upstream: &Upstream) -> (Connection, Connection) {
    let mut client_conn = Connection::request(client, "GET /files/a", "");
    let mut upstream_conn = upstream.accept();
    upstream_conn.read_headers();
    upstream_conn.write(header_block("HTTP/1.1 200 OK|Content-Type: text/event-stream|Transfer-Encoding: chunked"));
    client_conn.read_headers().assert_status(200);
    upstream_conn.write(chunk("event: message\ndata: 1\n\n"));
    assert_eq!(client_conn.read_chunk(), "event: message\ndata: 1\n\n");
    (client_conn, upstream_conn)
}

/// Starts a chunked upload, sends its first chunk, and returns the client's and the upstream's connections.
#[track_caller]
pub(super) fn start_upload(client: &Client, upstream: &Upstream) -> (Connection, Connection) {
    let client_conn = Connection::request(client, "PUT /files/a|Transfer-Encoding: chunked", &chunk("first"));
    let mut upstream_conn = upstream.accept();
    upstream_conn.read_headers();
    assert_eq!(upstream_conn.read_chunk(), "first");
    (client_conn, upstream_conn)
}
