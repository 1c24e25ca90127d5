//! A mock HTTP server that stands in for a third party.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::Arc;

#[derive(Clone, Debug)]
pub(crate) struct ReceivedRequest {
    /// The method and the request target, such as `GET /a?b=c`.
    pub(crate) request: String,
    /// The headers, with their names in lower case.
    pub(crate) headers: Vec<(String, String)>,
    pub(crate) body: String,
}

impl ReceivedRequest {
    /// Returns the values of a header. Like some web frameworks, it treats `_` and `.` in a name as `-`.
    pub(crate) fn header_values(&self, name: &str) -> Vec<&str> {
        let matching = self.headers.iter().filter(|(key, _)| key.replace(['_', '.'], "-") == name);
        matching.map(|(_, value)| value.as_str()).collect()
    }
}

/// Starts a mock server. `handler` returns a status and a body, or `None` to close the connection.
pub(crate) fn mock_server(
    handler: impl Fn(ReceivedRequest) -> Option<(u16, String)> + Send + Sync + 'static,
) -> SocketAddr {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let handler = Arc::new(handler);
    let address = listener.local_addr().unwrap();
    std::thread::spawn(move || {
        for stream in listener.incoming().flatten() {
            let handler = handler.clone();
            std::thread::spawn(move || {
                let (status, body) = handler(read_request(&stream)?)?;
                let content_type = if body.starts_with('{') { "Content-Type: application/json\r\n" } else { "" };
                let head = format!("HTTP/1.1 {status} Mock\r\nConnection: close\r\nContent-Length: {}", body.len());
                (&stream).write_all(format!("{head}\r\n{content_type}\r\n{body}").as_bytes()).ok()
            });
        }
    });
    address
}

fn read_request(stream: &TcpStream) -> Option<ReceivedRequest> {
    let mut reader = BufReader::new(stream);
    let mut lines = reader.by_ref().lines().map_while(Result::ok).take_while(|line| !line.is_empty());
    let request = lines.next()?.rsplit_once(' ')?.0.to_owned();
    let header = |line: String| line.split_once(':').map(|(name, value)| (name.to_lowercase(), value.trim().into()));
    let mut received = ReceivedRequest { request, headers: lines.filter_map(header).collect(), body: String::new() };
    let length = received.header_values("content-length").first().map_or(0, |length| length.parse().unwrap());
    reader.take(length).read_to_string(&mut received.body).ok()?;
    Some(received)
}
