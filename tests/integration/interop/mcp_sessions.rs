//! Sessions on the MCP SDK's own server, which cannot distinguish between Scopekey's users.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpStream;
use std::time::Duration;

use serde_json::{Value, json};

use super::{Fixture, UPSTREAM_KEY, command};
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
    fn begin(fixture: &Fixture, scope: &str) -> Self {
        let client = Client::new(&fixture.url, &fixture.token(scope));
        let params = json!({ "protocolVersion": "2025-11-25", "capabilities": {}, "clientInfo": { "name": "test", "version": "1" } });
        let message = json!({ "jsonrpc": "2.0", "id": 1, "method": "initialize", "params": params });
        let id = request(&client, "POST").json(message).send().assert_status(200).header("mcp-session-id").to_owned();
        let session = Self { client, id };
        session
            .post(&session.id, json!({ "jsonrpc": "2.0", "method": "notifications/initialized" }))
            .assert_status(202);
        session
    }

    /// Posts `message` with this session's token and the session id `id`, which may be another session's.
    fn post(&self, id: &str, message: Value) -> Response {
        request(&self.client, "POST").header("mcp-session-id", id).json(message).send()
    }

    fn end(&self, id: &str) -> Response {
        request(&self.client, "DELETE").header("mcp-session-id", id).send()
    }
}

fn tool_call(tool: &str) -> Value {
    json!({ "jsonrpc": "2.0", "id": 2, "method": "tools/call", "params": { "name": tool, "arguments": {} } })
}

#[test]
#[ignore = "needs make interop-tools"]
fn python_mcp_session_is_bound_to_its_token_and_tool_results_are_redacted() {
    let settings = "upstream_headers.Authorization = 'Bearer ${UPSTREAM_KEY}'";
    let fixture = Fixture::with_settings("mcp", settings, |folder, port| {
        command(folder, &format!("venv/python here/mcp_server.py streamable-http {port} extras"))
    });
    let [owner, other] = [(); 2].map(|()| Session::begin(&fixture, "mcp:run"));
    // The part before the dot is the server's own id, without the gateway's signature.
    for stolen in [&owner.id, owner.id.split('.').next().unwrap()] {
        other.post(stolen, tool_call("echo")).assert_status(404);
        other.end(stolen).assert_status(404);
    }
    assert!(
        !owner
            .post(&owner.id, tool_call("echo"))
            .assert_status(200)
            .assert_contains("Bearer [hidden]")
            .text
            .contains(UPSTREAM_KEY)
    );
    owner.end(&owner.id).assert_status(200);
    owner.post(&owner.id, tool_call("echo")).assert_status(404);
}

#[test]
#[ignore = "needs make interop-tools"]
fn resumed_stream_replays_only_the_results_of_its_own_session() {
    let fixture = Fixture::start("mcp", |folder, port| {
        command(folder, &format!("venv/python here/mcp_server.py streamable-http {port} extras"))
    });
    let [attacker, victim] = ["mcp:run:greet", "mcp:run:wipe"].map(|scope| Session::begin(&fixture, scope));
    // Both sessions use the same request id. The attacker keeps the id of the first event of its own response.
    let events = attacker.post(&attacker.id, tool_call("greet")).assert_status(200).text;
    let first_event = events.lines().find_map(|line| line.strip_prefix("id: ")).unwrap();
    victim.post(&victim.id, tool_call("wipe")).assert_status(200).assert_contains("wiped");
    // This gives the attacker a second result of its own, so a leak of the victim's would come between the two.
    attacker.post(&attacker.id, json!({ "jsonrpc": "2.0", "id": 2, "method": "tools/list" })).assert_status(200);

    let headers =
        format!("Accept: text/event-stream\r\nMcp-Session-Id: {}\r\nLast-Event-ID: {first_event}", attacker.id);
    let mut connection = TcpStream::connect(&fixture.host).unwrap();
    connection.set_read_timeout(Some(Duration::from_secs(90))).unwrap();
    write!(
        connection,
        "GET /mcp HTTP/1.1\r\nHost: a\r\nAuthorization: Bearer {}\r\n{headers}\r\n\r\n",
        attacker.client.token
    )
    .unwrap();
    let results = BufReader::new(connection).lines().map(Result::unwrap).filter(|line| line.contains("\"result\""));
    let replayed: Vec<String> = results.take(2).collect();
    assert!(
        replayed[0].contains("hello") && replayed[0].contains("\"id\":2") && replayed[1].contains("tools"),
        "{replayed:?}"
    );
}

#[test]
#[ignore = "needs make interop-tools"]
fn token_that_can_run_a_tool_can_follow_its_task_and_lists_no_other_tasks() {
    let fixture =
        Fixture::start("mcp", |folder, port| command(folder, &format!("node here/mcp-server.js {port} tasks")));
    let send = |client: &Client, method: &str, params: Value| {
        request(client, "POST").json(json!({ "jsonrpc": "2.0", "id": 1, "method": method, "params": params })).send()
    };
    let clients = [(); 2].map(|()| Client::new(&fixture.url, &fixture.token("mcp:run:report")));
    let ids = clients.each_ref().map(|client| {
        send(client, "tools/call", json!({ "name": "report", "task": {} })).json()["result"]["task"]["taskId"].take()
    });
    for (client, id) in clients.iter().zip(&ids) {
        send(client, "tasks/get", json!({ "taskId": id })).assert_status(200).assert_contains("completed");
        send(client, "tasks/result", json!({ "taskId": id })).assert_status(200).assert_contains("the report");
        send(client, "tasks/cancel", json!({ "taskId": id })).assert_status(200);
        let listed = send(client, "tasks/list", json!({})).assert_status(200).json()["result"]["tasks"].take();
        assert_eq!(Vec::from_iter(listed.as_array().unwrap().iter().map(|task| &task["taskId"])), [id]);
    }
    // The server's cursor is the ID of the last task of a page, and a page has ten.
    let start_task = |client: &Client| send(client, "tools/call", json!({ "name": "report", "task": {} })).text;
    let others: String = (0..8).map(|_| start_task(&clients[0])).collect();
    let own = start_task(&clients[1]);
    let cursor = send(&clients[1], "tasks/list", json!({})).json()["result"]["nextCursor"].take();
    assert!(!others.contains(cursor.as_str().unwrap()));
    let second_page = send(&clients[1], "tasks/list", json!({ "cursor": cursor })).json();
    assert!(own.contains(second_page["result"]["tasks"][0]["taskId"].as_str().unwrap()));

    let reader = Client::new(&fixture.url, &fixture.token("mcp:read"));
    send(&reader, "tasks/get", json!({ "taskId": ids[0] })).assert_status(403).assert_contains("some run scope of mcp");
}
