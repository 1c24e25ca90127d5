//! Upstreams that are unreachable, time out or send invalid HTTP, and responses that precede the end of the request.

use std::io::Write;

use super::fixture::{Connection, Fixture, header_block};
use crate::raw_http::free_port;

#[test]
fn unreachable_upstream_returns_502_with_the_cause_only_in_the_log() {
    let port = free_port();
    // Mentioning `{upstream}` in a TOML comment stops the fixture from setting its own upstream.
    let fixture = Fixture::start(&format!("upstream = 'http://127.0.0.1:{port}' # not {{upstream}}"));
    let response = fixture.client(&["files:read"]).get("/files/a").assert_status(502);
    assert_eq!(response.text, "The service api cannot be reached\n");
    assert!(fixture.app.logs().contains("Connection refused"));
}

#[test]
fn upstream_timeout_returns_504() {
    let fixture = Fixture::start("timeout_seconds = 1");
    let (mut client_conn, mut upstream_conn, _) =
        fixture.begin_request(&fixture.client(&["files:read"]), "GET /files/a", "");
    client_conn.read_message().assert_status(504).assert_contains("The service api did not respond within 1 s");
    assert_eq!(upstream_conn.read_to_end(), "");
}

#[test]
fn malformed_upstream_response_returns_502() {
    let fixture = Fixture::start("");
    let client = fixture.client(&["files:read"]);
    for response in [
        "SSH-2.0\r\n\r\n".to_owned(),
        header_block("HTTP/1.1 200 OK|Content-Length: 1|Content-Length: 2"),
        String::new(),
    ] {
        let (mut client_conn, mut upstream_conn, _) = fixture.begin_request(&client, "GET /files/a", "");
        upstream_conn.write(response);
        drop(upstream_conn);
        client_conn.read_message().assert_status(502).assert_contains("The service api");
    }
}

#[test]
fn denial_reaches_a_client_that_is_still_sending_its_body() {
    let fixture = Fixture::start("");
    Connection::request(&fixture.client(&["files:read"]), "PUT /files/a", &"x".repeat(4 << 20))
        .read_message()
        .assert_status(403);
}

#[test]
fn early_upstream_response_reaches_a_client_that_is_still_sending_its_body() {
    let fixture = Fixture::start("");
    let request = format!("PUT /files/a|Content-Length: {}", 8 << 20);
    let (mut client_conn, mut upstream_conn, _) =
        fixture.begin_request(&fixture.client(&["files:write"]), &request, "");
    upstream_conn.write(header_block("HTTP/1.1 413 Too Large|Connection: close|Content-Length: 0"));
    upstream_conn.read_to_end();
    client_conn.0.get_mut().write_all(&vec![0; 8 << 20]).unwrap();
    client_conn.read_message().assert_status(413);
}
