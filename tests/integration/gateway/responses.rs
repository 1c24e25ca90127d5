//! How the gateway rewrites responses, and the format of its own denials.

use serde_json::{Value, json};

use super::fixture::{Connection, Fixture, chunk, header_block};
use crate::support::{Client, TestApp};

const KEY: &str = "sk-provider+key-0123456789";

#[test]
fn upstream_cannot_set_scopekey_cookies_or_send_alt_svc_and_hop_by_hop_headers() {
    let fixture = Fixture::start("");
    // Only the first cookie is the upstream's own. The others could be read as Scopekey's cookies.
    let cookies = "Set-Cookie: theirs=1; Path=/scopekey_x|Set-Cookie: scopekey_sign_in=a|Set-Cookie: =scopekey_sign_in=a|\
        Set-Cookie: __Host-scopekey_sign_in=a|Set-Cookie: %73copekey%5Fnotice=a";
    let headers = format!(
        "200 OK|{cookies}|Alt-Svc: h2=\":8000\"|Clear-Site-Data: \"*\"|Keep-Alive: timeout=5|Connection: X-Hop|X-Hop: 1"
    );
    let (_, response) = fixture.exchange(&fixture.client(&["files:read"]), "GET /files/a", "", &headers, "");
    assert_eq!(response.values("set-cookie"), ["theirs=1; Path=/scopekey_x"]);
    assert!(
        ["alt-svc", "clear-site-data", "keep-alive", "x-hop", "connection"]
            .iter()
            .all(|name| response.values(name).is_empty()),
        "{response:?}"
    );
}

#[test]
fn urls_in_headers_are_rewritten_in_both_directions() {
    let fixture = Fixture::start("upstream = '{upstream}/base/'\npublic_url = 'https://files.test'");
    let client = fixture.client(&["files:write"]);
    let upstream = &fixture.upstream.url;
    for (location, expected) in [
        (format!("{upstream}/base/files/b?c"), "https://files.test/files/b?c"),
        (format!("{}/base", upstream.replace("http", "https")), "https://files.test/"),
        ("https://files.test/base/b".to_owned(), "https://files.test/b"),
        ("/base//b".to_owned(), "https://files.test//b"),
        ("/basement".to_owned(), "/basement"),
        ("b".to_owned(), "b"),
        ("https://storage.test/base/b".to_owned(), "https://storage.test/base/b"),
    ] {
        let headers = format!("307 Moved|Location: {location}|Link: <{location}>; rel=next, <c>");
        let (forwarded, response) = fixture.exchange(&client, "GET /files/a", "", &headers, "");
        assert_eq!(forwarded.first_line, "GET /base/files/a HTTP/1.1");
        assert_eq!(
            (forwarded.values("x-forwarded-host"), forwarded.values("x-forwarded-proto")),
            (vec!["files.test"], vec!["https"])
        );
        assert_eq!(response.values("location"), [expected]);
        assert_eq!(response.values("link"), [format!("<{expected}>; rel=next, <c>")]);
    }
    let request = "MOVE /files/a|Destination: https://files.test/files/b|If: <https://files.test/files/a> (<urn:lock>)";
    let (forwarded, _) = fixture.exchange(&client, request, "", "201 Created", "");
    assert_eq!(forwarded.values("destination"), [format!("{upstream}/base/files/b")]);
    assert_eq!(forwarded.values("if"), [format!("<{upstream}/base/files/a> (<urn:lock>)")]);
}

#[test]
fn urls_are_rewritten_in_listings_but_not_in_downloaded_files() {
    for (preset, request, headers, is_rewritten) in [
        ("npm", "GET /a", "200 OK|Content-Type: application/vnd.npm.install-v1+json", true),
        ("npm", "GET /a/-/a-1.tgz", "200 OK|Content-Type: application/octet-stream", false),
        ("pypi", "GET /simple/a/", "200 OK|Content-Type: text/html", true),
        ("webdav", "PROPFIND /a", "207 Multi-Status|Content-Type: text/xml", true),
        ("webdav", "GET /a", "200 OK|Content-Type: application/json", false),
    ] {
        let fixture = Fixture::start(&format!("preset = '{preset}'"));
        // The second URL starts like the upstream's, but its port has one more digit, so it must never be rewritten.
        let body = format!("{0}/a {0}1/b", fixture.upstream.url);
        let expected =
            if is_rewritten { format!("http://gateway.test/a {}1/b", fixture.upstream.url) } else { body.clone() };
        assert_eq!(
            fixture.exchange(&fixture.client(&["api:read"]), request, "", headers, &body).1.body,
            expected,
            "{preset} {request}"
        );
    }
}

#[test]
fn shared_key_is_sent_to_the_upstream_but_not_to_clients_logs_or_the_database() {
    let builder = TestApp::builder().env("PROVIDER_KEY", KEY).args(&["--log-level", "debug"]);
    let fixture = Fixture::with_builder(
        builder,
        "upstream_headers = { Authorization = 'Bearer ${PROVIDER_KEY}', X-Team = 'ours' }",
    );
    let client = fixture.client(&["files:read"]);
    let request = "GET /files/a|Authorization: Bearer mine|X-Team: mine|X_Team: mine|Accept-Encoding: gzip";
    let (forwarded, response) = fixture.exchange(
        &client,
        request,
        "",
        &format!("401 Bad {KEY}|X-Debug: key={KEY}"),
        &format!("{KEY} is wrong"),
    );
    assert_eq!(forwarded.values("authorization"), [format!("Bearer {KEY}")]);
    assert_eq!(
        (forwarded.values("x-team"), forwarded.values("x_team"), forwarded.values("accept-encoding")),
        (vec!["ours"], vec![], vec!["identity"])
    );
    let mut outputs = vec![format!("{:?}", response.assert_status(401).assert_contains("[hidden] is wrong"))];

    // Neither response can be redacted: the first redirects to a URL with the key, and the second is compressed.
    for headers in [
        format!("302 Found|Location: https://other.test/?key={}", KEY.replace('+', "%2B")),
        "500 Broken|Content-Encoding: gzip".to_owned(),
    ] {
        outputs
            .push(format!("{:?}", fixture.exchange(&client, "GET /files/a", "", &headers, KEY).1.assert_status(502)));
    }
    let (_, events) = fixture.exchange(&client, "GET /files/a", "", "200 OK|Content-Type: text/event-stream", KEY);
    outputs.push(events.assert_contains("[hidden]").body);
    outputs.extend([fixture.app.logs(), fixture.app.stdout(), fixture.app.dump_database()]);
    outputs.iter().for_each(|text| assert!(!text.contains(&KEY[12..]), "{text}"));
}

#[test]
fn denials_use_the_error_format_of_each_protocol() {
    let deny = |preset: &str, request: &str| {
        let fixture = Fixture::start(&format!("preset = '{preset}'"));
        Connection::request(
            &fixture.client(&["api:read:mine"]),
            request,
            r#"{"id": 7, "method": "tools/call", "params": {"name": "a"}, "model": "a"}"#,
        )
        .read_message()
        .assert_status(403)
    };
    for (preset, request, message_pointer, kind_pointer, expected) in [
        ("registry", "PUT /v2/a/manifests/1", "/errors/0/message", "/errors/0/code", json!("DENIED")),
        ("npm", "PUT /a", "/error", "/code", Value::Null),
        ("prometheus", "PUT /metrics/job/a", "/error", "/status", json!("error")),
        ("openai", "POST /v1/messages", "/error/message", "/error/type", json!("permission_error")),
        ("mcp", "POST /mcp", "/error/message", "/id", json!(7)),
    ] {
        let body: Value = serde_json::from_str(&deny(preset, request).body).unwrap();
        assert!(
            body.pointer(message_pointer).unwrap().as_str().unwrap().starts_with("This needs the scope api:"),
            "{body}"
        );
        assert_eq!(body.pointer(kind_pointer).unwrap_or(&Value::Null), &expected);
    }
    assert!(deny("pypi", "GET /simple/a/").first_line.contains("This needs the scope api:read:a,"));
}

#[test]
fn mcp_tool_list_contains_only_tools_that_the_token_may_run() {
    let fixture = Fixture::start("preset = 'mcp'");
    let client = fixture.client(&["api:run:a"]);
    let list = r#"{"id":1,"result":{"tools":[{"name":"a"},{"name":"b"}]}}"#;
    let filtered = r#"{"id":1,"result":{"cacheScope":"private","tools":[{"name":"a"}]}}"#;
    let headers = "200 OK|Content-Type: application/json|Cache-Control: public|ETag: \"1\"";
    let (_, response) = fixture.exchange(&client, "POST /mcp", r#"{"id":1,"method":"tools/list"}"#, headers, list);
    assert_eq!((response.body.as_str(), response.values("cache-control")), (filtered, vec!["private, no-store"]));
    assert!(response.values("etag").is_empty());

    // A resumed stream can replay the response to `tools/list`, so it is filtered too.
    let (mut client_conn, mut upstream_conn, _) = fixture.begin_request(&client, "GET /mcp|Last-Event-ID: 1", "");
    upstream_conn.write(header_block("HTTP/1.1 200 OK|Content-Type: text/event-stream|Transfer-Encoding: chunked"));
    upstream_conn.write(chunk(&format!("data: {list}\r\n\r\n")));
    client_conn.read_headers().assert_status(200);
    assert_eq!(client_conn.read_chunk(), format!("event: message\ndata: {filtered}\n\n"));

    // MCP defines the error code -32020 for a header that does not match the body.
    let mismatched =
        Connection::request(&client, "POST /mcp|Mcp-Method: ping", r#"{"method":"tools/list"}"#).read_message();
    mismatched.assert_status(400).assert_contains("-32020");
    Client::new(&fixture.url, "").post("/mcp", json!({ "method": "initialize" })).assert_status(401);
}

#[test]
fn root_path_maps_to_the_upstream_folder_or_mcp_endpoint() {
    for (preset, path, expected) in
        [("webdav", "/a", "/a/?q"), ("mcp", "/a", "/a?q"), ("mcp", "/a/", "/a/?q"), ("mcp", "", "/?q")]
    {
        let fixture = Fixture::start(&format!("preset = '{preset}'\nupstream = '{{upstream}}{path}'"));
        let (_client_conn, _upstream_conn, forwarded) =
            fixture.begin_request(&fixture.client(&["api:read"]), "GET /?q", "");
        assert_eq!(forwarded.first_line, format!("GET {expected} HTTP/1.1"));
    }
}

#[test]
fn url_rewriting_uses_the_configured_upstream_host_header() {
    let fixture = Fixture::start("upstream_headers.Host = 'inner.test'");
    let request = "COPY /files/a|Destination: /files/b";
    let headers = "201 Created|Location: http://inner.test/files/b";
    let (forwarded, response) = fixture.exchange(&fixture.client(&["files:write"]), request, "", headers, "");
    assert_eq!(
        (forwarded.values("host"), forwarded.values("destination")),
        (vec!["inner.test"], vec!["http://inner.test/files/b"])
    );
    assert_eq!(response.values("location"), ["http://gateway.test/files/b"]);
}
