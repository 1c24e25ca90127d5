//! What the gateway forwards to the upstream, and what it removes or rejects.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde_json::json;

use super::fixture::{Connection, Fixture, WEBSOCKET_HEADERS, header_block};
use crate::support::{Client, TestApp};

#[test]
fn forged_identity_and_proxy_headers_are_replaced_or_removed() {
    let fixture = Fixture::start("");
    let client = fixture.client(&["files:read:acme/*"]);
    // Many frameworks read `_` or `.` in a header's name as `-`, so those spellings must be removed too.
    let forged = "X-Auth-User: root|X_Auth_User: root|x.auth.workspace: root|X-Auth-Uri: root|X-Forwarded-For: 10.0.0.1|\
        X_Forwarded_Host: root|X-Forwarded-Prefix: root|Forwarded: root|X-Real-IP: root|X-HTTP-Method-Override: root|\
        X_Method_Override: root|X-Original-URL: root|X-Rewrite-URL: root|Proxy: root|Proxy-Authorization: root|TE: root|\
        Keep-Alive: root|Transfer_Encoding: root|Connection: X-Hop, X-Auth-User, Upgrade|X-Hop: root|Upgrade: h2c|HTTP2-Settings: root";
    let request = format!("GET /files/acme/a%20b;c?x=%2f&y|Accept: a/b|session_id: 7|Range: bytes=2-|{forged}");
    let (mut forwarded, response) =
        fixture.exchange(&client, &request, "", "206 Partial|Content-Range: bytes 2-3/4", "cd");
    assert_eq!(forwarded.first_line, "GET /files/acme/a%20b;c?x=%2f&y HTTP/1.1");
    forwarded.headers.sort();
    let expected = [
        ("accept", "a/b"),
        ("host", &fixture.upstream.url["http://".len()..]),
        ("range", "bytes=2-"),
        ("session_id", "7"),
        ("x-auth-token-prefix", client.prefix()),
        ("x-auth-user", "admin"),
        ("x-auth-workspace", "main"),
        ("x-forwarded-for", "127.0.0.1"),
        ("x-forwarded-host", "gateway.test"),
        ("x-forwarded-proto", "http"),
    ];
    assert_eq!(forwarded.headers, expected.map(|(name, value)| (name.to_owned(), value.to_owned())));
    assert_eq!(response.assert_status(206).assert_contains("cd").values("content-range"), ["bytes 2-3/4"]);

    let (forwarded, _) =
        fixture.exchange(&Client::new(&fixture.url, ""), &format!("GET /open|{forged}"), "", "200 OK", "");
    assert_eq!(forwarded.values("x-auth-user"), ["-"]);
}

#[test]
fn scopekey_credentials_are_removed_and_the_apis_own_are_forwarded() {
    let fixture = Fixture::start("");
    let token = fixture.client(&["files:read"]).token;
    let anonymous = Client::new(&fixture.url, "");
    let basic = STANDARD.encode(format!("me:{token}"));
    let cookies = format!("Cookie: a=1; scopekey_sign_in=x; __Host-scopekey_sign_in=y|Cookie: b=2; c={token}");
    for path in ["/files/a", "/open"] {
        for (query, header) in [
            (String::new(), format!("Authorization: Basic {basic}")),
            (String::new(), format!("X-API-Key: {token}|Referer: http://a/?token={token}")),
            (format!("&token={token}"), format!("X-Other: Basic {basic}")),
            (format!("&token={token}"), format!("Authorization: Other {basic}|X-Other: {basic}")),
        ] {
            // `token=page2`, `Bearer their-own` and the cookies `a` and `b` belong to the API, and must reach it.
            let request = format!("GET {path}?token=page2{query}|{header}|Authorization: Bearer their-own|{cookies}");
            let (forwarded, _) = fixture.exchange(&anonymous, &request, "", "200 OK", "");
            assert_eq!(forwarded.first_line, format!("GET {path}?token=page2 HTTP/1.1"));
            assert_eq!(
                (forwarded.values("authorization"), forwarded.values("cookie")),
                (vec!["Bearer their-own"], vec!["a=1; b=2"])
            );
            assert!(![&token, &basic].iter().any(|secret| format!("{forwarded:?}").contains(*secret)), "{forwarded:?}");
        }
    }
    // A token anywhere else in the URL would reach the upstream, so the request is rejected.
    for target in [format!("/open?key={token}"), format!("/open?a=1;token={}", token.replace('_', "%5F"))] {
        anonymous.get(&target).assert_status(400).assert_contains("The URL contains a token");
    }
    fixture.upstream.assert_no_connection();
}

#[test]
fn denied_and_ambiguous_requests_never_reach_the_upstream() {
    let fixture = Fixture::start("challenge = 'basic'");
    let client = fixture.client(&["files:write:acme/*"]);
    for (request, status) in [
        ("GET /files/other/a", 403),
        ("GET /unknown", 403),
        ("MOVE /files/acme/a|Destination: /files/other/a", 403),
        ("GET /files/acme/../other/a", 400),
        ("GET /files/acme/%2e%2e/other/a", 400),
        ("GET /files/acme%2Fa", 400),
        ("OPTIONS *", 400),
        ("delete /files/acme/a", 400),
        ("GET /files/acme/a|Host: a|Host: b", 400),
        ("GET /files/acme/a|Host: a/\"b", 400),
        ("GET http://other.test/files/acme/a", 400),
        ("PUT /files/acme/a|Transfer-Encoding: gzip, chunked|Expect: 100-continue", 400),
        ("PUT /files/acme/a|Content-Length: 1|Content-Length: 2", 400),
        ("TRACE /files/acme/a", 405),
        ("CONNECT gateway.test:443|Host: gateway.test:443", 405),
    ] {
        let response = Connection::request(&client, request, "").read_headers();
        assert!(response.first_line.contains(&format!(" {status} ")), "{request}: {response:?}");
    }
    let challenged = Client::new(&fixture.url, "").get("/files/acme/a").assert_status(401);
    assert_eq!(challenged.header("www-authenticate"), "Basic realm=\"scopekey\"");
    fixture.upstream.assert_no_connection();
}

#[test]
fn request_body_cannot_smuggle_a_second_request() {
    let fixture = Fixture::start("");
    let client = fixture.client(&["files:write"]);
    // An upstream that ignores the body of a GET would read it as the next request, unless the connection closes.
    let smuggled = header_block("GET /admin HTTP/1.1");
    let (forwarded, _) = fixture.exchange(&client, "GET /files/a", &smuggled, "200 OK", "");
    assert_eq!((forwarded.values("connection"), &forwarded.body), (vec!["close"], &smuggled));

    // With both headers, only the chunked framing is forwarded, so the upstream cannot find another end of the body.
    let both_framings = "POST /files/a|Content-Length: 3|Transfer-Encoding: chunked";
    let (forwarded, _) =
        fixture.exchange(&client, both_framings, "2\r\nab\r\n0\r\nX-Auth-User: root\r\n\r\n", "200 OK", "");
    assert_eq!((forwarded.values("content-length"), forwarded.body.as_str()), (vec![], "ab"));
}

#[test]
fn unrequested_protocol_switch_by_the_upstream_returns_502() {
    let fixture = Fixture::start("preset = 'mcp'");
    let client = fixture.client(&["api:read"]);
    let (mut client_conn, mut upstream_conn, forwarded) =
        fixture.begin_request(&client, &format!("GET /mcp|{WEBSOCKET_HEADERS}"), "");
    assert!(forwarded.values("upgrade").is_empty(), "{forwarded:?}");
    upstream_conn.write(header_block("HTTP/1.1 101 Switching|Connection: Upgrade|Upgrade: websocket"));
    client_conn.read_message().assert_status(502).assert_contains("The service api");
}

#[test]
fn gateway_records_usage_and_enforces_rate_limits_and_allowed_ips() {
    let fixture = Fixture::with_builder(TestApp::builder().args(&["--trusted-proxy", "127.0.0.1"]), "");
    let admin = fixture.app.admin();
    let limits = json!({ "scopes": ["files:write"], "rate_limit": { "requests": 2, "seconds": 3600 }, "allowed_ips": ["192.0.2.0/24"] });
    let client = Client::new(&fixture.url, &admin.create_token(limits).token);
    client.get("/files/a").assert_status(403).assert_contains("127.0.0.1");
    for (request, body) in [("GET /files/acme/a", ""), ("POST /folders", r#"{"folder": "acme/b"}"#)] {
        let (forwarded, _) =
            fixture.exchange(&client, &format!("{request}|X-Forwarded-For: 10.0.0.1, 192.0.2.7"), body, "200 OK", "");
        assert_eq!(forwarded.values("x-forwarded-for"), ["192.0.2.7"]);
    }
    let throttled = client.request("GET", "/files/a").header("x-forwarded-for", "192.0.2.7").send().assert_status(429);
    assert_ne!(throttled.header("retry-after"), "");
    // Narrowing reduces a token's scopes to those that it has used, so the result shows what was recorded.
    admin.act_on(&client, "narrow", json!({})).assert_status(200);
    assert_eq!(admin.describe(&client)["scopes"], json!(["files:read:acme/a", "files:write:acme/b"]));
}

#[test]
fn rate_limit_headers_are_added_alongside_those_of_the_upstream() {
    let fixture = Fixture::start("");
    let token = fixture.app.admin().create_token(json!({ "rate_limit": { "requests": 2, "seconds": 3600 } }));
    let client = Client::new(&fixture.url, &token.token);
    let (_, response) = fixture.exchange(&client, "GET /files/a", "", r#"200 OK|RateLimit: "own";r=9"#, "");
    // `r` requests are left, and one more is allowed within `t` seconds. The limit is `q` requests in `w` seconds.
    assert_eq!(response.values("ratelimit"), [r#""own";r=9"#, r#""token";r=1;t=1800"#]);
    assert_eq!(response.values("ratelimit-policy"), [r#""token";q=2;w=3600"#]);
}

#[test]
fn cors_preflight_is_forwarded_and_denials_have_cors_headers() {
    let fixture = Fixture::start("cors_preflight = true");
    let anonymous = Client::new(&fixture.url, "");
    let preflight = "OPTIONS /files/a|Origin: https://app.test|Access-Control-Request-Method: PUT";
    fixture.exchange(&anonymous, preflight, "", "204 No Content", "").1.assert_status(204);
    let denial = anonymous.request("PUT", "/files/a").header("origin", "https://app.test").send().assert_status(401);
    assert_eq!(denial.header("access-control-allow-origin"), "https://app.test");
}
