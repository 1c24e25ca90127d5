//! What the gateway changes in an answer, and how it words its own.

use serde_json::{Value, json};

use super::rig::{End, Rig, chunk, lines};
use crate::support::{Client, TestApp};

const KEY: &str = "sk-provider+key-0123456789";

#[test]
fn an_upstream_cannot_set_our_cookie_or_lead_around_the_gateway() {
    let rig = Rig::start("");
    let cookies = "Set-Cookie: theirs=1; Path=/scopekey_x|Set-Cookie: scopekey_sign_in=a|Set-Cookie: =scopekey_sign_in=a|\
        Set-Cookie: __Host-scopekey_sign_in=a|Set-Cookie: %73copekey%5Fnotice=a";
    let head = format!(
        "200 OK|{cookies}|Alt-Svc: h2=\":8000\"|Clear-Site-Data: \"*\"|Keep-Alive: timeout=5|Connection: X-Hop|X-Hop: 1"
    );
    let (_, answer) = rig.exchange(&rig.client(&["files:read"]), "GET /files/a", "", &head, "");
    assert_eq!(answer.all("set-cookie"), ["theirs=1; Path=/scopekey_x"]);
    assert!(
        ["alt-svc", "clear-site-data", "keep-alive", "x-hop", "connection"]
            .iter()
            .all(|name| answer.all(name).is_empty()),
        "{answer:?}"
    );
}

#[test]
fn urls_lead_through_the_gateway_in_both_directions() {
    let rig = Rig::start("upstream = '{upstream}/base/'\npublic_url = 'https://files.test'");
    let client = rig.client(&["files:write"]);
    let upstream = &rig.upstream.url;
    for (given, expected) in [
        (format!("{upstream}/base/files/b?c"), "https://files.test/files/b?c"),
        (format!("{}/base", upstream.replace("http", "https")), "https://files.test/"),
        ("https://files.test/base/b".to_owned(), "https://files.test/b"),
        ("/base//b".to_owned(), "https://files.test//b"),
        ("/basement".to_owned(), "/basement"),
        ("b".to_owned(), "b"),
        ("https://storage.test/base/b".to_owned(), "https://storage.test/base/b"),
    ] {
        let head = format!("307 Moved|Location: {given}|Link: <{given}>; rel=next, <c>");
        let (got, answer) = rig.exchange(&client, "GET /files/a", "", &head, "");
        assert_eq!(got.first_line, "GET /base/files/a HTTP/1.1");
        assert_eq!((got.all("x-forwarded-host"), got.all("x-forwarded-proto")), (vec!["files.test"], vec!["https"]));
        assert_eq!(answer.all("location"), [expected]);
        assert_eq!(answer.all("link"), [format!("<{expected}>; rel=next, <c>")]);
    }
    let request = "MOVE /files/a|Destination: https://files.test/files/b|If: <https://files.test/files/a> (<urn:lock>)";
    let (got, _) = rig.exchange(&client, request, "", "201 Created", "");
    assert_eq!(got.all("destination"), [format!("{upstream}/base/files/b")]);
    assert_eq!(got.all("if"), [format!("<{upstream}/base/files/a> (<urn:lock>)")]);
}

#[test]
fn urls_are_changed_in_a_protocols_listings_and_never_in_its_files() {
    for (preset, request, head, is_changed) in [
        ("npm", "GET /a", "200 OK|Content-Type: application/vnd.npm.install-v1+json", true),
        ("npm", "GET /a/-/a-1.tgz", "200 OK|Content-Type: application/octet-stream", false),
        ("pypi", "GET /simple/a/", "200 OK|Content-Type: text/html", true),
        ("webdav", "PROPFIND /a", "207 Multi-Status|Content-Type: text/xml", true),
        ("webdav", "GET /a", "200 OK|Content-Type: application/json", false),
    ] {
        let rig = Rig::start(&format!("preset = '{preset}'"));
        let text = format!("{0}/a {0}1/b", rig.upstream.url);
        let expected = if is_changed { format!("http://gateway.test/a {}1/b", rig.upstream.url) } else { text.clone() };
        assert_eq!(
            rig.exchange(&rig.client(&["api:read"]), request, "", head, &text).1.body,
            expected,
            "{preset} {request}"
        );
    }
}

#[test]
fn a_shared_key_reaches_the_upstream_and_nothing_else() {
    let builder = TestApp::builder().env("PROVIDER_KEY", KEY).args(&["--log-level", "debug"]);
    let rig = Rig::of(builder, "upstream_headers = { Authorization = 'Bearer ${PROVIDER_KEY}', X-Team = 'ours' }");
    let client = rig.client(&["files:read"]);
    let request = "GET /files/a|Authorization: Bearer mine|X-Team: mine|X_Team: mine|Accept-Encoding: gzip";
    let (got, answer) =
        rig.exchange(&client, request, "", &format!("401 Bad {KEY}|X-Debug: key={KEY}"), &format!("{KEY} is wrong"));
    assert_eq!(got.all("authorization"), [format!("Bearer {KEY}")]);
    assert_eq!(
        (got.all("x-team"), got.all("x_team"), got.all("accept-encoding")),
        (vec!["ours"], vec![], vec!["identity"])
    );
    let mut seen = vec![format!("{:?}", answer.is(401).says("[hidden] is wrong"))];

    for head in [
        format!("302 Found|Location: https://other.test/?key={}", KEY.replace('+', "%2B")),
        "500 Broken|Content-Encoding: gzip".to_owned(),
    ] {
        seen.push(format!("{:?}", rig.exchange(&client, "GET /files/a", "", &head, KEY).1.is(502)));
    }
    let (_, events) = rig.exchange(&client, "GET /files/a", "", "200 OK|Content-Type: text/event-stream", KEY);
    seen.push(events.says("[hidden]").body);
    seen.extend([rig.app.logs(), rig.app.stdout(), rig.app.stored_text()]);
    seen.iter().for_each(|text| assert!(!text.contains(&KEY[12..]), "{text}"));
}

#[test]
fn refusals_come_in_each_protocols_shape() {
    let refusal = |preset: &str, request: &str| {
        let rig = Rig::start(&format!("preset = '{preset}'"));
        End::asking(
            &rig.client(&["api:read:mine"]),
            request,
            r#"{"id": 7, "method": "tools/call", "params": {"name": "a"}, "model": "a"}"#,
        )
        .message()
        .is(403)
    };
    for (preset, request, message, kind, expected) in [
        ("registry", "PUT /v2/a/manifests/1", "/errors/0/message", "/errors/0/code", json!("DENIED")),
        ("npm", "PUT /a", "/error", "/code", Value::Null),
        ("prometheus", "PUT /metrics/job/a", "/error", "/status", json!("error")),
        ("openai", "POST /v1/messages", "/error/message", "/error/type", json!("permission_error")),
        ("mcp", "POST /mcp", "/error/message", "/id", json!(7)),
    ] {
        let body: Value = serde_json::from_str(&refusal(preset, request).body).unwrap();
        assert!(body.pointer(message).unwrap().as_str().unwrap().starts_with("This needs the scope api:"), "{body}");
        assert_eq!(body.pointer(kind).unwrap_or(&Value::Null), &expected);
    }
    assert!(refusal("pypi", "GET /simple/a/").first_line.contains("This needs the scope api:read:a,"));
}

#[test]
fn a_list_of_tools_has_only_those_that_the_token_may_run() {
    let rig = Rig::start("preset = 'mcp'");
    let client = rig.client(&["api:run:a"]);
    let list = r#"{"id":1,"result":{"tools":[{"name":"a"},{"name":"b"}]}}"#;
    let filtered = r#"{"id":1,"result":{"cacheScope":"private","tools":[{"name":"a"}]}}"#;
    let head = "200 OK|Content-Type: application/json|Cache-Control: public|ETag: \"1\"";
    let (_, answer) = rig.exchange(&client, "POST /mcp", r#"{"id":1,"method":"tools/list"}"#, head, list);
    assert_eq!((answer.body.as_str(), answer.all("cache-control")), (filtered, vec!["private, no-store"]));
    assert!(answer.all("etag").is_empty());

    let (mut near, mut far, _) = rig.begin(&client, "GET /mcp|Last-Event-ID: 1", "");
    far.write(lines("HTTP/1.1 200 OK|Content-Type: text/event-stream|Transfer-Encoding: chunked"));
    far.write(chunk(&format!("data: {list}\r\n\r\n")));
    near.head().is(200);
    assert_eq!(near.chunk(), format!("data: {filtered}\n\n"));

    let lying = End::asking(&client, "POST /mcp|Mcp-Method: ping", r#"{"method":"tools/list"}"#).message();
    lying.is(400).says("-32020");
    Client::new(&rig.url, "").post("/mcp", json!({ "method": "initialize" })).is(401);
}

#[test]
fn the_root_stands_for_the_upstreams_folder_or_for_its_mcp_endpoint() {
    for (preset, path, expected) in
        [("webdav", "/a", "/a/?q"), ("mcp", "/a", "/a?q"), ("mcp", "/a/", "/a/?q"), ("mcp", "", "/?q")]
    {
        let rig = Rig::start(&format!("preset = '{preset}'\nupstream = '{{upstream}}{path}'"));
        let (_near, _far, got) = rig.begin(&rig.client(&["api:read"]), "GET /?q", "");
        assert_eq!(got.first_line, format!("GET {expected} HTTP/1.1"));
    }
}

#[test]
fn an_upstream_that_is_given_another_host_is_known_by_it() {
    let rig = Rig::start("upstream_headers.Host = 'inner.test'");
    let request = "COPY /files/a|Destination: /files/b";
    let head = "201 Created|Location: http://inner.test/files/b";
    let (got, answer) = rig.exchange(&rig.client(&["files:write"]), request, "", head, "");
    assert_eq!((got.all("host"), got.all("destination")), (vec!["inner.test"], vec!["http://inner.test/files/b"]));
    assert_eq!(answer.all("location"), ["http://gateway.test/files/b"]);
}
