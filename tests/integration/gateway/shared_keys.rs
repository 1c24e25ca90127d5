//! Neither a shared key nor a session that the upstream opens for it reaches a client.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use super::rig::{Rig, chunk, lines};
use crate::support::TestApp;

const KEY: &str = "sk-provider+key/0123456789";

fn rig(keys: &str) -> Rig {
    let keys = format!("upstream_headers.Authorization = 'Bearer ${{KEY}}'\n{keys}");
    Rig::of(TestApp::builder().env("KEY", KEY), &keys)
}

#[test]
fn the_upstreams_cookies_stay_behind_once_the_gateway_speaks_for_a_user() {
    for (header, expected) in [("X-WEBAUTH-USER = 'git'", vec![]), ("Host = 'inner.test'", vec!["session=1"])] {
        let rig = Rig::start(&format!("upstream_headers.{header}"));
        let (_, response) =
            rig.exchange(&rig.client(&["files:read"]), "GET /files/a", "", "200 OK|Set-Cookie: session=1", "");
        assert_eq!(response.all("set-cookie"), expected);
    }
}

#[test]
fn the_key_is_removed_from_every_textual_response() {
    let rig = rig("");
    let client = rig.client(&["files:read"]);
    let text = format!("{KEY} {} {}", KEY.replace('/', "\\/"), KEY.replace('+', "%2B"));
    for kind in [
        "text/html; charset=utf-8",
        "Application/JSON",
        "application/vnd.git-lfs+json",
        "application/x-ndjson",
        "image/svg+xml",
        "application/openmetrics-text",
        "application/x-own; charset=utf-8",
    ] {
        let (_, response) = rig.exchange(&client, "GET /files/a", "", &format!("200 OK|Content-Type: {kind}"), &text);
        assert_eq!(response.body, "[hidden] [hidden] [hidden]", "{kind}");
    }
    let (_, response) =
        rig.exchange(&client, "GET /files/a", "", &format!("200 OK|X-Echo: {}", STANDARD.encode(KEY)), KEY);
    assert!(response.all("x-echo").is_empty() && response.body.starts_with("[hidden]*"), "{response:?}");
    rig.exchange(&client, "GET /files/a", "", "200 OK|Content-Type: text/plain|Content-Encoding: gzip", "x").1.is(502);
}

#[test]
fn a_key_that_is_split_between_chunks_is_removed_and_the_rest_is_not_delayed() {
    let rig = rig("");
    let (mut near, mut far, _) = rig.begin(&rig.client(&["files:read"]), "GET /files/a", "");
    far.write(lines("HTTP/1.1 200 OK|Content-Type: application/json|Transfer-Encoding: chunked"));
    near.head().is(200);
    far.write(chunk(&format!("{{\"key\": \"{}", &KEY[..5])));
    assert_eq!(near.chunk(), "{\"key\": \"");
    far.write(chunk(&format!("{}\"}}", &KEY[5..])));
    assert_eq!(near.chunk(), "[hidden]\"}");
}

#[test]
fn a_download_keeps_its_length_and_a_binary_one_its_bytes() {
    let rig = rig("preset = 'webdav'");
    let client = rig.client(&["api:read"]);
    let padded = format!("[hidden]{}", "*".repeat(KEY.len() - 8));
    for (kind, expected) in
        [("text/plain", padded.as_str()), ("application/zip", KEY), ("application/octet-stream", KEY)]
    {
        let (_, response) = rig.exchange(&client, "GET /a", "", &format!("200 OK|Content-Type: {kind}"), KEY);
        assert_eq!(
            (response.body.as_str(), response.all("content-length")),
            (expected, vec![KEY.len().to_string().as_str()])
        );
    }
}

#[test]
fn a_basic_password_is_hidden_and_a_users_name_is_not() {
    let credentials = STANDARD.encode("the-robot:the-password");
    let rig = Rig::start(&format!(
        "upstream_headers = {{ Authorization = 'Basic {credentials}', X-WEBAUTH-USER = 'the-robot' }}"
    ));
    let text = format!("the-robot the-password {credentials}");
    let (_, response) =
        rig.exchange(&rig.client(&["files:read"]), "GET /files/a", "", "200 OK|Content-Type: text/plain", &text);
    assert_eq!(response.body, "the-robot [hidden] [hidden]");
}
