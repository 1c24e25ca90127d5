//! What the request log records at the gateway.

use super::fixture::{Connection, Fixture, open_event_stream};
use crate::request_log::{lines, wait_for_rows};
use crate::support::{Client, TestApp};

#[test]
fn every_request_with_a_known_token_is_recorded_once_without_its_query_or_body() {
    let fixture = Fixture::start("");
    let admin = fixture.app.admin();
    let client = fixture.client(&["files:write:acme/*"]);
    fixture.exchange(&client, "PUT /files/acme/a%20b?password=hunter2", "hunter2", "201 Created", "hunter2");
    fixture.exchange(&client, "GET /files/acme/gone", "", "404 Not Found", "");
    fixture.exchange(&client, "POST /folders|Content-Type: application/json", r#"{"folder":"acme/new"}"#, "200 OK", "");
    fixture.exchange(&client, "GET /open", "", "500 Oops", "");
    client.get("/files/other/x").assert_status(403);
    client.get("/nowhere").assert_status(403);
    Connection::request(&client, "GET /files/acme/../other", "").read_message().assert_status(400);
    admin.revoke(&client).assert_status(200);
    client.get("/files/acme/x").assert_status(401);

    let rows = wait_for_rows(&admin, &format!("service=api&token={}", client.prefix()), 8);
    let expected = [
        "PUT /files/acme/a%20b 201 files:write:acme/a%20b null",
        "GET /files/acme/gone 404 files:read:acme/gone null",
        "POST /folders 200 files:write:acme/new null",
        "GET /open 500 null null",
        "GET /files/other/x 403 files:read:other/x missing_scope",
        "GET /nowhere 403 null policy",
        "GET /files/acme/../other 400 null invalid",
        "GET /files/acme/x 401 null revoked",
    ];
    assert_eq!(lines(&rows, &["method", "path", "status", "scope", "denial_cause"]), expected);
    assert!(!fixture.app.dump_database().contains("hunter2"));
}

#[test]
fn open_stream_is_recorded_at_once_and_an_abandoned_request_is_recorded_too() {
    let fixture = Fixture::start("");
    let admin = fixture.app.admin();
    let client = fixture.client(&["files:read"]);
    let _stream = open_event_stream(&client, &fixture.upstream);
    assert_eq!(lines(&wait_for_rows(&admin, "", 1), &["outcome", "status"]), ["allowed 200"]);

    let abandoned = Connection::request(&client, "GET /files/slow", "");
    let mut upstream = fixture.upstream.accept();
    upstream.read_headers();
    drop(abandoned);
    assert_eq!(lines(&wait_for_rows(&admin, "", 2)[..1], &["path", "outcome", "status"]), ["/files/slow allowed 499"]);
}

#[test]
fn revoked_token_is_named_as_the_cause_even_where_no_token_is_checked() {
    let fixture = Fixture::start("");
    let admin = fixture.app.admin();
    let client = fixture.client(&["files:read"]);
    admin.revoke(&client).assert_status(200);
    fixture.exchange(&client, "GET /open", "", "200 OK", "");
    Connection::request(&client, "GET /files/../other", "").read_message().assert_status(400);
    assert_eq!(lines(&wait_for_rows(&admin, "", 2), &["status", "denial_cause"]), ["200 revoked", "400 revoked"]);
}

#[test]
fn request_that_the_gateway_rejects_after_checking_its_scopes_is_a_denial() {
    let app = TestApp::builder()
        .policy("[services.mcp]\npreset = 'mcp'\nupstream = 'http://127.0.0.1:1'\nlisten = '127.0.0.1:0'")
        .start();
    let admin = app.admin();
    let client = Client::new(&app.service_url("mcp"), &admin.scoped_token(&["mcp:read"]).token);
    client.request("GET", "/mcp").header("mcp-session-id", "stolen").send().assert_status(404);
    client.get("/mcp").assert_status(502);
    assert_eq!(lines(&wait_for_rows(&admin, "", 2), &["status", "outcome"]), ["404 denied", "502 allowed"]);
}
