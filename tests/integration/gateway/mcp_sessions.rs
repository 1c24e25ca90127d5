//! An MCP session belongs to the token or grant that began it.

use serde_json::{Value, json};

use super::rig::{End, Rig, chunk, lines};
use crate::support::Client;

const PING: &str = r#"{"id":1,"method":"ping"}"#;
const JSON: &str = "200 OK|Content-Type: application/json";

/// Returns the id that the client gets for the upstream's session `s-1`.
fn begin_session(rig: &Rig, client: &Client) -> String {
    let (_, response) = rig.exchange(client, "POST /mcp", PING, &format!("{JSON}|Mcp-Session-Id: s-1"), "{}");
    response.all("mcp-session-id")[0].to_owned()
}

/// Opens an event stream that begins with `events`, and returns what the client receives of them.
fn stream(rig: &Rig, client: &Client, request: &str, events: &str) -> String {
    let (mut near, mut far, got) = rig.begin(client, request, if request.starts_with("POST") { PING } else { "" });
    far.with_body(got);
    far.write(lines("HTTP/1.1 200 OK|Content-Type: text/event-stream|Transfer-Encoding: chunked|Connection: close"));
    events.split_inclusive(['d', '=']).for_each(|piece| far.write(chunk(piece)));
    far.write(chunk(""));
    near.message().is(200).body
}

#[test]
fn no_other_token_can_use_or_end_a_session() {
    let rig = Rig::start("preset = 'mcp'");
    let session = begin_session(&rig, &rig.client(&["api:run"]));
    let other = rig.client(&["api:run"]);
    let own = begin_session(&rig, &other);
    for header in [session.as_str(), "s-1", "s-1.", &own.replace("s-1", "s-2")] {
        for (request, body) in [("POST /mcp", PING), ("GET /mcp", ""), ("DELETE /mcp", "")] {
            End::asking(&other, &format!("{request}|Mcp-Session-Id: {header}"), body)
                .message()
                .is(404)
                .says("new session");
        }
    }
    End::asking(&other, &format!("GET /mcp|Mcp-Session-Id: {own}|Mcp-Session-Id: s-2"), "").message().is(400);
    End::asking(&other, "POST /mcp?sessionId=s-1", PING).message().is(404);
    rig.upstream.assert_untouched();
}

#[test]
fn a_session_works_on_every_server_and_across_rotation() {
    let mut rig = Rig::start("preset = 'mcp'");
    let token = rig.client(&["api:run"]);
    let request = format!("POST /mcp|Mcp-Session-Id: {}", begin_session(&rig, &token));
    let replacement = rig.app.admin().rotate(&token, 0);
    let second = rig.app.second_server();
    rig.app.restart();
    for app in [&rig.app, &second] {
        let client = Client::new(&app.service_url("api"), &replacement.token);
        let (got, response) = rig.exchange(&client, &request, PING, JSON, "{}");
        assert_eq!(got.all("mcp-session-id"), ["s-1"]);
        response.is(200);
    }
}

#[test]
fn a_stream_is_resumed_only_from_an_event_that_the_same_token_received() {
    let rig = Rig::start("preset = 'mcp'");
    let [owner, other] = [(); 2].map(|()| rig.client(&["api:run"]));
    let long = format!("data: {{\"text\": \"{}\"}}\n\n", "id: 8".repeat(2000));
    let events = stream(&rig, &owner, "POST /mcp", &format!("id: 7\ndata: {{}}\n\n{long}"));
    assert!(events.ends_with(&long));
    let id = events.lines().next().unwrap().strip_prefix("id: ").unwrap();
    for (client, given, forwarded) in [(&owner, id, vec!["7"]), (&other, id, vec![]), (&other, "7", vec![])] {
        let (got, _) = rig.exchange(client, &format!("GET /mcp|Last-Event-ID: {given}"), "", JSON, "{}");
        assert_eq!(got.all("last-event-id"), forwarded);
    }
    End::asking(&owner, &format!("GET /mcp|Mcp-Session-Id: {id}"), "").message().is(404);
    // A server may share its general stream among all sessions, so that stream's ids get no signature.
    assert_eq!(stream(&rig, &owner, "GET /mcp", "id: 9\ndata: {}\n\n"), "id: 9\ndata: {}\n\n");
}

#[test]
fn request_ids_are_unique_to_their_session_and_the_client_gets_its_own_back() {
    let rig = Rig::start("preset = 'mcp'");
    let mut forwarded_ids = Vec::new();
    for id in [json!(2), json!(2), json!("2"), json!("a\"b")] {
        let client = rig.client(&["api:run"]);
        let request = format!("POST /mcp|Mcp-Session-Id: {}", begin_session(&rig, &client));
        let forward = |message: Value, response: &str| {
            let (got, response) = rig.exchange(&client, &request, &message.to_string(), JSON, response);
            (serde_json::from_str::<Value>(&got.body).unwrap(), response.body)
        };
        let forwarded = forward(json!({ "id": id, "method": "ping" }), "{}").0["id"].clone();
        let cancel = json!({ "method": "notifications/cancelled", "params": { "requestId": id } });
        let (cancelled, response) = forward(cancel, &json!({ "id": forwarded }).to_string());
        assert_eq!((&cancelled["params"]["requestId"], response), (&forwarded, json!({ "id": id }).to_string()));
        assert_eq!(forward(json!({ "id": id, "result": {} }), "{}").0["id"], id);
        assert!(!forwarded_ids.contains(&forwarded));
        forwarded_ids.push(forwarded);
    }
}

#[test]
fn the_older_transports_endpoint_is_its_own_tokens_too() {
    let rig = Rig::start("preset = 'mcp'");
    let [owner, other] = [(); 2].map(|()| rig.client(&["api:run"]));
    let events =
        stream(&rig, &owner, "GET /sse", "event: endpoint\ndata: /messages/?sid=s-1\n\ndata: /messages/?sid=s-2\n\n");
    let urls: Vec<&str> = events.lines().filter_map(|line| line.strip_prefix("data: ")).collect();
    assert_eq!(urls[1], "/messages/?sid=s-2");
    for url in [urls[0], "/messages/?sid=s-1", "/%6dessages?sid=s-1"] {
        End::asking(&other, &format!("POST {url}"), PING).message().is(404);
    }
    let (got, response) =
        rig.exchange(&owner, &format!("POST {}", urls[0]), PING, "202 Accepted|Content-Type: text/html", "OK");
    assert_eq!(got.first_line, "POST /messages/?sid=s-1 HTTP/1.1");
    response.is(202);
}
