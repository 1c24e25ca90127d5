//! Upstreams that are unreachable, time out or send invalid HTTP, and responses that precede the end of the request.

use std::io::Write;

use super::rig::{End, Rig, lines};
use crate::wire::free_port;

#[test]
fn unreachable_upstream_returns_502_with_the_cause_only_in_the_log() {
    let port = free_port();
    let fixture = Rig::start(&format!("upstream = 'http://127.0.0.1:{port}' # not {{upstream}}"));
    let response = fixture.client(&["files:read"]).get("/files/a").is(502);
    assert_eq!(response.text, "The service api cannot be reached\n");
    assert!(fixture.app.logs().contains("Connection refused"));
}

#[test]
fn upstream_timeout_returns_504() {
    let fixture = Rig::start("timeout_seconds = 1");
    let (mut client_conn, mut upstream_conn, _) = fixture.begin(&fixture.client(&["files:read"]), "GET /files/a", "");
    client_conn.message().is(504).says("The service api did not answer within 1 s");
    assert_eq!(upstream_conn.rest(), "");
}

#[test]
fn malformed_upstream_response_returns_502() {
    let fixture = Rig::start("");
    let client = fixture.client(&["files:read"]);
    for response in
        ["SSH-2.0\r\n\r\n".to_owned(), lines("HTTP/1.1 200 OK|Content-Length: 1|Content-Length: 2"), String::new()]
    {
        let (mut client_conn, mut upstream_conn, _) = fixture.begin(&client, "GET /files/a", "");
        upstream_conn.write(response);
        drop(upstream_conn);
        client_conn.message().is(502).says("The service api");
    }
}

#[test]
fn denial_reaches_a_client_that_is_still_sending_its_body() {
    let fixture = Rig::start("");
    End::asking(&fixture.client(&["files:read"]), "PUT /files/a", &"x".repeat(4 << 20)).message().is(403);
}

#[test]
fn early_upstream_response_reaches_a_client_that_is_still_sending_its_body() {
    let fixture = Rig::start("");
    let request = format!("PUT /files/a|Content-Length: {}", 8 << 20);
    let (mut client_conn, mut upstream_conn, _) = fixture.begin(&fixture.client(&["files:write"]), &request, "");
    upstream_conn.write(lines("HTTP/1.1 413 Too Large|Connection: close|Content-Length: 0"));
    upstream_conn.rest();
    client_conn.0.get_mut().write_all(&vec![0; 8 << 20]).unwrap();
    client_conn.message().is(413);
}
