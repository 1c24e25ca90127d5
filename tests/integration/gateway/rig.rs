//! A gateway, and both ends of its connections.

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

    /// A policy whose service `api` leads here. `keys` are further lines of its table, and `{upstream}` in them is ours.
    pub(super) fn policy(&self, keys: &str) -> String {
        let upstream = if keys.contains("{upstream}") { "" } else { "upstream = '{upstream}'" };
        format!("[services.api]\nlisten = '127.0.0.1:0'\n{upstream}\n{keys}\n{RULES}").replace("{upstream}", &self.url)
    }
}

pub(super) struct Rig {
    pub(super) app: TestApp,
    pub(super) upstream: Upstream,
    pub(super) url: String,
}

impl Rig {
    pub(super) fn start(keys: &str) -> Self {
        Self::of(TestApp::builder(), keys)
    }

    pub(super) fn of(builder: Builder, keys: &str) -> Self {
        let upstream = Upstream::start();
        let app = builder.policy(&upstream.policy(keys)).start();
        Self { url: app.service_url("api"), app, upstream }
    }

    /// A client of the gateway, with a new token of the admin's.
    pub(super) fn client(&self, scopes: &[&str]) -> Client {
        Client::new(&self.url, &self.app.admin().scoped(scopes).token)
    }

    /// Sends a request, and gives the upstream's end with what it has read of the head.
    #[track_caller]
    pub(super) fn begin(&self, client: &Client, request: &str, body: &str) -> (End, End, Head) {
        let near = End::asking(client, request, body);
        let mut far = self.upstream.accept();
        let head = far.head();
        (near, far, head)
    }

    /// A whole exchange. Gives the request as the upstream got it, and the answer as the client did.
    #[track_caller]
    pub(super) fn exchange(
        &self,
        client: &Client,
        request: &str,
        body: &str,
        answer: &str,
        text: &str,
    ) -> (Head, Head) {
        let (mut near, mut far, got) = self.begin(client, request, body);
        let got = far.with_body(got);
        far.write(lines(&format!("HTTP/1.1 {answer}|Connection: close|Content-Length: {}", text.len())) + text);
        (got, near.message())
    }
}

/// A head from its lines, which are parted by `|`.
pub(super) fn lines(head: &str) -> String {
    head.replace('|', "\r\n") + "\r\n\r\n"
}

pub(super) fn chunk(text: &str) -> String {
    format!("{:x}\r\n{text}\r\n", text.len())
}

#[derive(Debug)]
pub(super) struct Head {
    pub(super) first_line: String,
    /// Names are in lower case.
    pub(super) headers: Vec<(String, String)>,
    /// Empty until it is read.
    pub(super) body: String,
}

impl Head {
    pub(super) fn all(&self, name: &str) -> Vec<&str> {
        self.headers.iter().filter(|(given, _)| given == name).map(|(_, value)| value.as_str()).collect()
    }

    #[track_caller]
    pub(super) fn is(self, status: u16) -> Self {
        assert!(self.first_line.starts_with(&format!("HTTP/1.1 {status} ")), "{self:?}");
        self
    }

    #[track_caller]
    pub(super) fn says(self, part: &str) -> Self {
        assert!(self.body.contains(part), "{self:?}");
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

    /// `request` is a method and a target, and then headers, parted by `|`. It gets a `Host` and a length if it has none.
    pub(super) fn asking(client: &Client, request: &str, body: &str) -> Self {
        let mut end = Self::of(Wire::to(&client.base_url).0);
        end.ask(client, request, body);
        end
    }

    pub(super) fn ask(&mut self, client: &Client, request: &str, body: &str) {
        let mut head = match request.split_once('|') {
            Some((first, headers)) => format!("{first} HTTP/1.1|{headers}"),
            None => format!("{request} HTTP/1.1"),
        };
        let is_framed = body.is_empty() || head.contains("Content-Length") || head.contains("Transfer-Encoding");
        for (is_needed, line) in [
            (!head.contains("|Host:"), "Host: gateway.test".to_owned()),
            (!client.token.is_empty(), format!("Authorization: Bearer {}", client.token)),
            (!is_framed, format!("Content-Length: {}", body.len())),
        ] {
            head.extend(is_needed.then(|| format!("|{line}")));
        }
        self.write(lines(&head) + body);
    }

    /// The other side may have hung up.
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

    /// Empty for the last.
    #[track_caller]
    pub(super) fn chunk(&mut self) -> String {
        let length = usize::from_str_radix(&self.line(), 16).unwrap();
        let text = self.take(length);
        assert_eq!(self.line(), "");
        text
    }

    #[track_caller]
    pub(super) fn with_body(&mut self, head: Head) -> Head {
        let body = match head.all("content-length")[..] {
            [length] => self.take(length.parse().unwrap()),
            _ if head.all("transfer-encoding").is_empty() => String::new(),
            _ => std::iter::repeat_with(|| self.chunk()).take_while(|text| !text.is_empty()).collect(),
        };
        Head { body, ..head }
    }

    #[track_caller]
    pub(super) fn message(&mut self) -> Head {
        let head = self.head();
        self.with_body(head)
    }

    /// All that comes before the other side hangs up, which it must.
    #[track_caller]
    pub(super) fn rest(&mut self) -> String {
        let mut bytes = Vec::new();
        if let Err(error) = self.0.read_to_end(&mut bytes) {
            assert!(
                matches!(error.kind(), ErrorKind::ConnectionReset | ErrorKind::BrokenPipe),
                "it stays open: {error}"
            );
        }
        String::from_utf8_lossy(&bytes).into_owned()
    }
}

pub(super) const WEBSOCKET: &str = "Connection: Upgrade|Upgrade: websocket|Sec-WebSocket-Key: a2V5";

/// Both ends of an open WebSocket. The gateway does not look at its frames, so any bytes will do.
#[track_caller]
pub(super) fn websocket(client: &Client, upstream: &Upstream) -> (End, End) {
    let mut near = End::asking(client, &format!("GET /files/a|{WEBSOCKET}"), "");
    let mut far = upstream.accept();
    assert_eq!(far.head().all("upgrade"), ["websocket"]);
    far.write(
        lines("HTTP/1.1 101 Switching|Connection: Upgrade|Upgrade: websocket|Sec-WebSocket-Accept: b2s=") + "hello",
    );
    assert_eq!(near.head().is(101).all("sec-websocket-accept"), ["b2s="]);
    assert_eq!(near.take(5), "hello");
    near.write("hi");
    assert_eq!(far.take(2), "hi");
    (near, far)
}

/// Both ends of an event stream, after its first event.
#[track_caller]
pub(super) fn events(client: &Client, upstream: &Upstream) -> (End, End) {
    let mut near = End::asking(client, "GET /files/a", "");
    let mut far = upstream.accept();
    far.head();
    far.write(lines("HTTP/1.1 200 OK|Content-Type: text/event-stream|Transfer-Encoding: chunked"));
    near.head().is(200);
    far.write(chunk("data: 1\n\n"));
    assert_eq!(near.chunk(), "data: 1\n\n");
    (near, far)
}

/// Both ends of an upload, after its first chunk.
#[track_caller]
pub(super) fn upload(client: &Client, upstream: &Upstream) -> (End, End) {
    let near = End::asking(client, "PUT /files/a|Transfer-Encoding: chunked", &chunk("first"));
    let mut far = upstream.accept();
    far.head();
    assert_eq!(far.chunk(), "first");
    (near, far)
}
