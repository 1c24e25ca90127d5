//! An API that answers anything, and records what it got.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::mpsc::{Receiver, Sender, channel};

/// The API hangs up on a request for this, with no answer.
pub(super) const CRASHING_PATH: &str = "/v1/invoices/crash";

#[derive(Debug)]
pub(super) struct Received {
    /// The method and the target.
    pub(super) request: String,
    /// Names are in lower case.
    pub(super) headers: Vec<(String, String)>,
    pub(super) body: String,
}

impl Received {
    /// As a framework reads them, to which `_` and `.` are `-`.
    pub(super) fn values(&self, name: &str) -> Vec<&str> {
        let named = self.headers.iter().filter(|(given, _)| given.replace(['_', '.'], "-") == name);
        named.map(|(_, value)| value.as_str()).collect()
    }
}

pub(super) struct RecordingApi {
    pub(super) address: SocketAddr,
    pub(super) received: Receiver<Received>,
}

impl RecordingApi {
    pub(super) fn start() -> Self {
        let (listener, (record, received)) = (TcpListener::bind("127.0.0.1:0").unwrap(), channel());
        let address = listener.local_addr().unwrap();
        std::thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                let record = record.clone();
                std::thread::spawn(move || receive(&stream, &record));
            }
        });
        Self { address, received }
    }
}

fn receive(mut stream: &TcpStream, record: &Sender<Received>) -> Option<()> {
    let mut reader = BufReader::new(stream);
    let mut lines = reader.by_ref().lines().map_while(Result::ok).take_while(|line| !line.is_empty());
    let request = lines.next()?.rsplit_once(' ')?.0.to_owned();
    let header = |line: String| line.split_once(':').map(|(name, value)| (name.to_lowercase(), value.trim().into()));
    let mut received = Received { request, headers: lines.filter_map(header).collect(), body: String::new() };
    let length = received.values("content-length").first().map_or(0, |length| length.parse().unwrap());
    reader.take(length).read_to_string(&mut received.body).ok()?;
    if received.request.contains(CRASHING_PATH) {
        return None;
    }
    let status = received.values("x-answer-with").first().map_or("200", |status| status).to_owned();
    record.send(received).ok()?;
    write!(stream, "HTTP/1.1 {status} API\r\nConnection: close\r\nContent-Length: 12\r\n\r\nfrom the API").ok()
}
