//! Sessions of the MCP SDK's own server, which cannot tell members apart.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpStream;
use std::time::Duration;

use serde_json::{Value, json};

use super::{Guarded, UPSTREAM_KEY, command};
use crate::support::{Client, Request, Response};

struct Session {
    client: Client,
    id: String,
}

fn request(client: &Client, method: &str) -> Request {
    let request = client.request(method, "/mcp").header("accept", "application/json, text/event-stream");
    request.header("mcp-protocol-version", "2025-11-25")
}

impl Session {
    fn begin(guarded: &Guarded, scope: &str) -> Self {
        let client = Client::new(&guarded.url, &guarded.token(scope));
        let hello = json!({ "protocolVersion": "2025-11-25", "capabilities": {}, "clientInfo": { "name": "test", "version": "1" } });
        let message = json!({ "jsonrpc": "2.0", "id": 1, "method": "initialize", "params": hello });
        let id = request(&client, "POST").json(message).send().is(200).header("mcp-session-id").to_owned();
        let session = Self { client, id };
        session.post(&session.id, json!({ "jsonrpc": "2.0", "method": "notifications/initialized" })).is(202);
        session
    }

    /// Sends this session's token, with any session's id.
    fn post(&self, id: &str, message: Value) -> Response {
        request(&self.client, "POST").header("mcp-session-id", id).json(message).send()
    }

    fn end(&self, id: &str) -> Response {
        request(&self.client, "DELETE").header("mcp-session-id", id).send()
    }
}

fn call_of(tool: &str) -> Value {
    json!({ "jsonrpc": "2.0", "id": 2, "method": "tools/call", "params": { "name": tool, "arguments": {} } })
}

#[test]
#[ignore = "needs make interop-tools"]
fn the_python_servers_session_is_its_own_tokens_and_its_tools_do_not_give_the_key_away() {
    let keys = "upstream_headers.Authorization = 'Bearer ${UPSTREAM_KEY}'";
    let guarded = Guarded::with_keys("mcp", keys, |folder, port| {
        command(folder, &format!("venv/python here/mcp_server.py streamable-http {port} extras"))
    });
    let [owner, other] = [(); 2].map(|()| Session::begin(&guarded, "mcp:run"));
    for stolen in [&owner.id, owner.id.split('.').next().unwrap()] {
        other.post(stolen, call_of("echo")).is(404);
        other.end(stolen).is(404);
    }
    assert!(!owner.post(&owner.id, call_of("echo")).is(200).says("Bearer [hidden]").text.contains(UPSTREAM_KEY));
    owner.end(&owner.id).is(200);
    owner.post(&owner.id, call_of("echo")).is(404);
}

#[test]
#[ignore = "needs make interop-tools"]
fn a_resumed_stream_replays_only_its_own_sessions_results() {
    let guarded = Guarded::start("mcp", |folder, port| {
        command(folder, &format!("venv/python here/mcp_server.py streamable-http {port} extras"))
    });
    let [thief, victim] = ["mcp:run:greet", "mcp:run:wipe"].map(|scope| Session::begin(&guarded, scope));
    // Both use the same request id, and the thief keeps the id of the first event for it.
    let events = thief.post(&thief.id, call_of("greet")).is(200).text;
    let first_event = events.lines().find_map(|line| line.strip_prefix("id: ")).unwrap();
    victim.post(&victim.id, call_of("wipe")).is(200).says("wiped");
    thief.post(&thief.id, json!({ "jsonrpc": "2.0", "id": 2, "method": "tools/list" })).is(200);

    let headers = format!("Accept: text/event-stream\r\nMcp-Session-Id: {}\r\nLast-Event-ID: {first_event}", thief.id);
    let mut connection = TcpStream::connect(&guarded.host).unwrap();
    connection.set_read_timeout(Some(Duration::from_secs(90))).unwrap();
    write!(
        connection,
        "GET /mcp HTTP/1.1\r\nHost: a\r\nAuthorization: Bearer {}\r\n{headers}\r\n\r\n",
        thief.client.token
    )
    .unwrap();
    let results = BufReader::new(connection).lines().map(Result::unwrap).filter(|line| line.contains("\"result\""));
    let replayed: Vec<String> = results.take(2).collect();
    assert!(
        replayed[0].contains("hello") && replayed[0].contains("\"id\":2") && replayed[1].contains("tools"),
        "{replayed:?}"
    );
}
