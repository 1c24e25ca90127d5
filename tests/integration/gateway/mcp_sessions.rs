//! An MCP session belongs to the token or grant that began it. The gateway appends a signature to each session id and
//! event id that it hands out, and forwards only the ids that were signed for the caller.

use serde_json::{Value, json};

use super::fixture::{Connection, Fixture, chunk, header_block};
use crate::support::Client;

const PING: &str = r#"{"id":1,"method":"ping"}"#;
const JSON_OK: &str = "200 OK|Content-Type: application/json";

/// Returns the id that the client gets for the upstream's session `s-1`.
fn begin_session(fixture: &Fixture, client: &Client) -> String {
    let (_, response) = fixture.exchange(client, "POST /mcp", PING, &format!("{JSON_OK}|Mcp-Session-Id: s-1"), "{}");
    response.values("mcp-session-id")[0].to_owned()
}

/// Opens an event stream that begins with `events`, and returns what the client receives of them.
fn relay_events(fixture: &Fixture, client: &Client, request: &str, events: &str) -> String {
    let (mut client_conn, mut upstream_conn, forwarded) =
        fixture.begin_request(client, request, if request.starts_with("POST") { PING } else { "" });
    upstream_conn.read_body(forwarded);
    upstream_conn.write(header_block(
        "HTTP/1.1 200 OK|Content-Type: text/event-stream|Transfer-Encoding: chunked|Connection: close",
    ));
    // Cutting after each `d` and `=` splits the `id` and `data` lines, and endpoint URLs, across chunks.
    events.split_inclusive(['d', '=']).for_each(|piece| upstream_conn.write(chunk(piece)));
    upstream_conn.write(chunk(""));
    client_conn.read_message().assert_status(200).body
}

#[test]
fn other_tokens_cannot_use_or_end_an_mcp_session() {
    let fixture = Fixture::start("preset = 'mcp'");
    let session = begin_session(&fixture, &fixture.client(&["api:run"]));
    let other = fixture.client(&["api:run"]);
    let own_session = begin_session(&fixture, &other);
    // These are another token's id, an unsigned id, an empty signature, and this token's signature on another id.
    for header in [session.as_str(), "s-1", "s-1.", &own_session.replace("s-1", "s-2")] {
        for (request, body) in [("POST /mcp", PING), ("GET /mcp", ""), ("DELETE /mcp", "")] {
            Connection::request(&other, &format!("{request}|Mcp-Session-Id: {header}"), body)
                .read_message()
                .assert_status(404)
                .assert_contains("new session");
        }
    }
    Connection::request(&other, &format!("GET /mcp|Mcp-Session-Id: {own_session}|Mcp-Session-Id: s-2"), "")
        .read_message()
        .assert_status(400);
    Connection::request(&other, "POST /mcp?sessionId=s-1", PING).read_message().assert_status(404);
    fixture.upstream.assert_no_connection();
}

#[test]
fn mcp_session_works_on_every_server_and_after_token_rotation() {
    let mut fixture = Fixture::start("preset = 'mcp'");
    let token = fixture.client(&["api:run"]);
    let request = format!("POST /mcp|Mcp-Session-Id: {}", begin_session(&fixture, &token));
    let replacement = fixture.app.admin().rotate(&token, 0);
    let second = fixture.app.second_server();
    fixture.app.restart();
    for app in [&fixture.app, &second] {
        let client = Client::new(&app.service_url("api"), &replacement.token);
        let (forwarded, response) = fixture.exchange(&client, &request, PING, JSON_OK, "{}");
        assert_eq!(forwarded.values("mcp-session-id"), ["s-1"]);
        response.assert_status(200);
    }
}

#[test]
fn stream_resumes_only_from_an_event_that_the_same_token_received() {
    let fixture = Fixture::start("preset = 'mcp'");
    let [owner, other] = [(); 2].map(|()| fixture.client(&["api:run"]));
    // This line is too long for the gateway to buffer, and the `id:` inside it must not be signed.
    let long_event = format!("data: {{\"text\": \"{}\"}}\n\n", "id: 8".repeat(2000));
    let events = relay_events(&fixture, &owner, "POST /mcp", &format!("id: 7\ndata: {{}}\n\n{long_event}"));
    assert!(events.ends_with(&long_event));
    let id = events.lines().next().unwrap().strip_prefix("id: ").unwrap();
    for (client, sent_id, expected) in [(&owner, id, vec!["7"]), (&other, id, vec![]), (&other, "7", vec![])] {
        let (forwarded, _) = fixture.exchange(client, &format!("GET /mcp|Last-Event-ID: {sent_id}"), "", JSON_OK, "{}");
        assert_eq!(forwarded.values("last-event-id"), expected);
    }
    // A signed event id is not valid as a session id.
    Connection::request(&owner, &format!("GET /mcp|Mcp-Session-Id: {id}"), "").read_message().assert_status(404);
    // A server may share the stream of a plain GET among all sessions, so its ids are not signed, and cannot be used
    // to resume it. The gateway sends the empty comment `:` when a chunk completes no event.
    assert_eq!(
        relay_events(&fixture, &owner, "GET /mcp", "id: 9\ndata: {}\n\n").replace(":\n", ""),
        "event: message\nid: 9\ndata: {}\n\n"
    );
}

#[test]
fn request_ids_are_made_unique_per_session_and_restored_in_responses() {
    let fixture = Fixture::start("preset = 'mcp'");
    let mut forwarded_ids = Vec::new();
    for id in [json!(2), json!(2), json!("2"), json!("a\"b")] {
        let client = fixture.client(&["api:run"]);
        let request = format!("POST /mcp|Mcp-Session-Id: {}", begin_session(&fixture, &client));
        let forward = |message: Value, response: &str| {
            let (forwarded, response) = fixture.exchange(&client, &request, &message.to_string(), JSON_OK, response);
            (serde_json::from_str::<Value>(&forwarded.body).unwrap(), response.body)
        };
        let forwarded_id = forward(json!({ "id": id, "method": "ping" }), "{}").0["id"].clone();
        let cancel = json!({ "method": "notifications/cancelled", "params": { "requestId": id } });
        let (cancelled, response) = forward(cancel, &json!({ "id": forwarded_id }).to_string());
        assert_eq!((&cancelled["params"]["requestId"], response), (&forwarded_id, json!({ "id": id }).to_string()));
        // A message without a method responds to one of the server's requests, so its id is not changed.
        assert_eq!(forward(json!({ "id": id, "result": {} }), "{}").0["id"], id);
        assert!(!forwarded_ids.contains(&forwarded_id));
        forwarded_ids.push(forwarded_id);
    }
}

#[test]
fn legacy_sse_endpoint_works_only_for_the_token_that_opened_it() {
    let fixture = Fixture::start("preset = 'mcp'");
    let [owner, other] = [(); 2].map(|()| fixture.client(&["api:run"]));
    let events = relay_events(
        &fixture,
        &owner,
        "GET /sse",
        "event: endpoint\ndata: /messages/?sid=s-1\n\ndata: /messages/?sid=s-2\n\n",
    );
    let urls: Vec<&str> = events.lines().filter_map(|line| line.strip_prefix("data: ")).collect();
    // Only the first `data` line is the endpoint. A later one could be a tool's output, so it is not signed.
    assert_eq!(urls[1], "/messages/?sid=s-2");
    for url in [urls[0], "/messages/?sid=s-1", "/%6dessages?sid=s-1"] {
        Connection::request(&other, &format!("POST {url}"), PING).read_message().assert_status(404);
    }
    let (forwarded, response) =
        fixture.exchange(&owner, &format!("POST {}", urls[0]), PING, "202 Accepted|Content-Type: text/html", "OK");
    assert_eq!(forwarded.first_line, "POST /messages/?sid=s-1 HTTP/1.1");
    response.assert_status(202);
}

#[test]
fn legacy_sse_endpoint_leads_back_through_the_gateway_wherever_the_upstream_puts_it() {
    for (base_path, stream, endpoint, upstream_path) in [
        ("", "/sse", "http://localhost:8000/messages/?sid=s-1", "/messages/"),
        ("", "/sse", "/sse?sid=s-1", "/sse"),
        ("/tools", "/sse", "/tools/message?sid=s-1", "/tools/message"),
        ("/tools/sse", "/", "/tools/messages?sid=s-1", "/tools/messages"),
    ] {
        let fixture = Fixture::start(&format!("preset = 'mcp'\nupstream = '{{upstream}}{base_path}'"));
        let client = fixture.client(&["api:run"]);
        let events = relay_events(
            &fixture,
            &client,
            &format!("GET {stream}"),
            &format!("event: endpoint\ndata: {endpoint}\n\n"),
        );
        let url = events.lines().find_map(|line| line.strip_prefix("data: ")).unwrap();
        let (forwarded, _) = fixture.exchange(&client, &format!("POST {url}"), PING, "202 Accepted", "");
        assert_eq!(forwarded.first_line, format!("POST {upstream_path}?sid=s-1 HTTP/1.1"));
    }
}

#[test]
fn denial_over_legacy_sse_arrives_on_the_stream_even_if_another_server_has_it() {
    let fixture = Fixture::start("preset = 'mcp'");
    let client = fixture.client(&["api:run:greet"]);
    let events = relay_events(&fixture, &client, "GET /sse", "event: endpoint\ndata: /messages?sid=s-1\n\n");
    let url = events.lines().find_map(|line| line.strip_prefix("data: ")).unwrap();
    let second = fixture.app.second_server();
    let elsewhere = Client::new(&second.service_url("api"), &client.token);
    let call =
        json!({ "id": 7, "method": "tools/call", "params": { "name": "wipe", "arguments": { "a": "argument" } } });
    let (forwarded, response) =
        fixture.exchange(&elsewhere, &format!("POST {url}"), &call.to_string(), "202 Accepted", "");
    response.assert_status(202);
    let ping: Value = serde_json::from_str(&forwarded.body).unwrap();
    assert!(ping["method"] == "ping" && !forwarded.body.contains("argument"), "{ping}");

    let events = relay_events(
        &fixture,
        &client,
        "GET /sse",
        &format!("data: {}\n\n", json!({ "id": ping["id"], "result": {} })),
    );
    let denial: Value =
        serde_json::from_str(events.lines().find_map(|line| line.strip_prefix("data: ")).unwrap()).unwrap();
    assert_eq!(
        (&denial["id"], &denial["error"]["message"]),
        (&json!(7), &json!("This needs the scope api:run:wipe, which the token lacks"))
    );
}
