//! A shared key is a secret in `upstream_headers`, which the gateway sends to the upstream on behalf of every client.
//! Neither the key nor a session that the upstream opens for it may reach a client.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use super::fixture::{Fixture, chunk, header_block};
use crate::support::TestApp;

const KEY: &str = "sk-provider+key/0123456789";

fn start_with_key(settings: &str) -> Fixture {
    let settings = format!("upstream_headers.Authorization = 'Bearer ${{KEY}}'\n{settings}");
    Fixture::with_builder(TestApp::builder().env("KEY", KEY), &settings)
}

#[test]
fn upstream_cookies_are_dropped_when_the_gateway_authenticates_to_the_upstream() {
    // The first header signs the gateway in to the upstream. `Host` is not a credential, so its cookie is kept.
    for (header, expected) in [("X-WEBAUTH-USER = 'git'", vec![]), ("Host = 'inner.test'", vec!["session=1"])] {
        let fixture = Fixture::start(&format!("upstream_headers.{header}"));
        let (_, response) =
            fixture.exchange(&fixture.client(&["files:read"]), "GET /files/a", "", "200 OK|Set-Cookie: session=1", "");
        assert_eq!(response.values("set-cookie"), expected);
    }
}

#[test]
fn shared_key_is_redacted_from_every_text_response() {
    let fixture = start_with_key("");
    let client = fixture.client(&["files:read"]);
    // The key appears as it is, with JSON's escaped slash, and percent-encoded.
    let body = format!("{KEY} {} {}", KEY.replace('/', "\\/"), KEY.replace('+', "%2B"));
    for content_type in [
        "text/html; charset=utf-8",
        "Application/JSON",
        "application/vnd.git-lfs+json",
        "application/x-ndjson",
        "image/svg+xml",
        "application/openmetrics-text",
        "application/x-own; charset=utf-8",
        "binary/octet-stream; charset=utf-8",
    ] {
        let (_, response) =
            fixture.exchange(&client, "GET /files/a", "", &format!("200 OK|Content-Type: {content_type}"), &body);
        assert_eq!(response.body, "[hidden] [hidden] [hidden]", "{content_type}");
    }
    // A response with no content type could be a stored file, so `[hidden]` is padded with `*` to keep the length.
    let (_, response) =
        fixture.exchange(&client, "GET /files/a", "", &format!("200 OK|X-Echo: {}", STANDARD.encode(KEY)), KEY);
    assert!(response.values("x-echo").is_empty() && response.body.starts_with("[hidden]*"), "{response:?}");
    // A compressed response cannot be searched for the key, so it is not forwarded.
    fixture
        .exchange(&client, "GET /files/a", "", "200 OK|Content-Type: text/plain|Content-Encoding: gzip", "x")
        .1
        .assert_status(502);
}

#[test]
fn key_split_across_chunks_is_redacted_without_delaying_other_data() {
    let fixture = start_with_key("");
    let (mut client_conn, mut upstream_conn, _) =
        fixture.begin_request(&fixture.client(&["files:read"]), "GET /files/a", "");
    upstream_conn.write(header_block("HTTP/1.1 200 OK|Content-Type: application/json|Transfer-Encoding: chunked"));
    client_conn.read_headers().assert_status(200);
    upstream_conn.write(chunk(&format!("{{\"key\": \"{}", &KEY[..5])));
    assert_eq!(client_conn.read_chunk(), "{\"key\": \"");
    upstream_conn.write(chunk(&format!("{}\"}}", &KEY[5..])));
    assert_eq!(client_conn.read_chunk(), "[hidden]\"}");
}

#[test]
fn redaction_keeps_the_length_of_a_download_and_skips_binary_content() {
    let fixture = start_with_key("preset = 'webdav'");
    let client = fixture.client(&["api:read"]);
    let padded = format!("[hidden]{}", "*".repeat(KEY.len() - 8));
    for (content_type, expected) in
        [("text/plain", padded.as_str()), ("application/zip", KEY), ("application/octet-stream", KEY)]
    {
        let (_, response) =
            fixture.exchange(&client, "GET /a", "", &format!("200 OK|Content-Type: {content_type}"), KEY);
        assert_eq!(
            (response.body.as_str(), response.values("content-length")),
            (expected, vec![KEY.len().to_string().as_str()])
        );
    }
}

#[test]
fn basic_auth_password_is_redacted_but_the_username_is_not() {
    let credentials = STANDARD.encode("the-robot:the-password");
    let fixture = Fixture::start(&format!(
        "upstream_headers = {{ Authorization = 'Basic {credentials}', X-WEBAUTH-USER = 'the-robot' }}"
    ));
    let body = format!("the-robot the-password {credentials}");
    let (_, response) = fixture.exchange(
        &fixture.client(&["files:read"]),
        "GET /files/a",
        "",
        "200 OK|Content-Type: text/plain",
        &body,
    );
    assert_eq!(response.body, "the-robot [hidden] [hidden]");
}
