//! What the upstream gets, and what it never does.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde_json::json;

use super::rig::{End, Rig, WEBSOCKET, lines};
use crate::support::{Client, TestApp};

#[test]
fn the_upstream_hears_of_the_caller_from_the_gateway_alone() {
    let rig = Rig::start("");
    let client = rig.client(&["files:read:acme/*"]);
    let forged = "X-Auth-User: root|X_Auth_User: root|x.auth.workspace: root|X-Auth-Uri: root|X-Forwarded-For: 10.0.0.1|\
        X_Forwarded_Host: root|X-Forwarded-Prefix: root|Forwarded: root|X-Real-IP: root|X-HTTP-Method-Override: root|\
        X_Method_Override: root|X-Original-URL: root|X-Rewrite-URL: root|Proxy: root|Proxy-Authorization: root|TE: root|\
        Keep-Alive: root|Transfer_Encoding: root|Connection: X-Hop, X-Auth-User, Upgrade|X-Hop: root|Upgrade: h2c|HTTP2-Settings: root";
    let request = format!("GET /files/acme/a%20b;c?x=%2f&y|Accept: a/b|session_id: 7|Range: bytes=2-|{forged}");
    let (mut got, answer) = rig.exchange(&client, &request, "", "206 Partial|Content-Range: bytes 2-3/4", "cd");
    assert_eq!(got.first_line, "GET /files/acme/a%20b;c?x=%2f&y HTTP/1.1");
    got.headers.sort();
    let expected = [
        ("accept", "a/b"),
        ("host", &rig.upstream.url["http://".len()..]),
        ("range", "bytes=2-"),
        ("session_id", "7"),
        ("x-auth-token-prefix", client.prefix()),
        ("x-auth-user", "admin"),
        ("x-auth-workspace", "main"),
        ("x-forwarded-for", "127.0.0.1"),
        ("x-forwarded-host", "gateway.test"),
        ("x-forwarded-proto", "http"),
    ];
    assert_eq!(got.headers, expected.map(|(name, value)| (name.to_owned(), value.to_owned())));
    assert_eq!(answer.is(206).says("cd").all("content-range"), ["bytes 2-3/4"]);

    let (got, _) = rig.exchange(&Client::new(&rig.url, ""), &format!("GET /open|{forged}"), "", "200 OK", "");
    assert_eq!(got.all("x-auth-user"), ["-"]);
}

#[test]
fn our_credentials_stop_at_the_gateway_and_the_apis_own_pass() {
    let rig = Rig::start("");
    let token = rig.client(&["files:read"]).token;
    let nobody = Client::new(&rig.url, "");
    let basic = STANDARD.encode(format!("me:{token}"));
    let cookies = format!("Cookie: a=1; scopekey_sign_in=x; __Host-scopekey_sign_in=y|Cookie: b=2; c={token}");
    for path in ["/files/a", "/open"] {
        for (query, header) in [
            (String::new(), format!("Authorization: Basic {basic}")),
            (String::new(), format!("X-API-Key: {token}|Referer: http://a/?token={token}")),
            (format!("&token={token}"), format!("X-Other: Basic {basic}")),
            (format!("&token={token}"), format!("Authorization: Other {basic}|X-Other: {basic}")),
        ] {
            let request = format!("GET {path}?token=page2{query}|{header}|Authorization: Bearer their-own|{cookies}");
            let (got, _) = rig.exchange(&nobody, &request, "", "200 OK", "");
            assert_eq!(got.first_line, format!("GET {path}?token=page2 HTTP/1.1"));
            assert_eq!((got.all("authorization"), got.all("cookie")), (vec!["Bearer their-own"], vec!["a=1; b=2"]));
            assert!(![&token, &basic].iter().any(|secret| format!("{got:?}").contains(*secret)), "{got:?}");
        }
    }
    for target in [format!("/open?key={token}"), format!("/open?a=1;token={}", token.replace('_', "%5F"))] {
        nobody.get(&target).is(400).says("The URL has a token in it");
    }
    rig.upstream.assert_untouched();
}

#[test]
fn what_is_refused_or_ambiguous_never_reaches_the_upstream() {
    let rig = Rig::start("challenge = 'basic'");
    let client = rig.client(&["files:write:acme/*"]);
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
        let head = End::asking(&client, request, "").head();
        assert!(head.first_line.contains(&format!(" {status} ")), "{request}: {head:?}");
    }
    let challenged = Client::new(&rig.url, "").get("/files/acme/a").is(401);
    assert_eq!(challenged.header("www-authenticate"), "Basic realm=\"scopekey\"");
    rig.upstream.assert_untouched();
}

#[test]
fn a_body_cannot_be_taken_for_a_second_request() {
    let rig = Rig::start("");
    let client = rig.client(&["files:write"]);
    let hidden = lines("GET /admin HTTP/1.1");
    let (got, _) = rig.exchange(&client, "GET /files/a", &hidden, "200 OK", "");
    assert_eq!((got.all("connection"), &got.body), (vec!["close"], &hidden));

    let both = "POST /files/a|Content-Length: 3|Transfer-Encoding: chunked";
    let (got, _) = rig.exchange(&client, both, "2\r\nab\r\n0\r\nX-Auth-User: root\r\n\r\n", "200 OK", "");
    assert_eq!((got.all("content-length"), got.body.as_str()), (vec![], "ab"));
}

#[test]
fn only_a_websocket_that_was_asked_for_is_switched_to() {
    let rig = Rig::start("preset = 'mcp'");
    let client = rig.client(&["api:read"]);
    let (mut near, mut far, got) = rig.begin(&client, &format!("GET /mcp|{WEBSOCKET}"), "");
    assert!(got.all("upgrade").is_empty(), "{got:?}");
    far.write(lines("HTTP/1.1 101 Switching|Connection: Upgrade|Upgrade: websocket"));
    near.message().is(502).says("The service api");
}

#[test]
fn use_is_recorded_and_rates_and_addresses_hold_as_at_any_door() {
    let rig = Rig::of(TestApp::builder().args(&["--trusted-proxy", "127.0.0.1"]), "");
    let admin = rig.app.admin();
    let limits = json!({ "scopes": ["files:write"], "rate_limit": { "requests": 2, "seconds": 3600 }, "allowed_ips": ["192.0.2.0/24"] });
    let client = Client::new(&rig.url, &admin.create(limits).token);
    client.get("/files/a").is(403).says("127.0.0.1");
    for (request, body) in [("GET /files/acme/a", ""), ("POST /folders", r#"{"folder": "acme/b"}"#)] {
        let (got, _) =
            rig.exchange(&client, &format!("{request}|X-Forwarded-For: 10.0.0.1, 192.0.2.7"), body, "200 OK", "");
        assert_eq!(got.all("x-forwarded-for"), ["192.0.2.7"]);
    }
    let throttled = client.request("GET", "/files/a").header("x-forwarded-for", "192.0.2.7").send().is(429);
    assert_ne!(throttled.header("retry-after"), "");
    admin.act_on(&client, "narrow", json!({})).is(200);
    assert_eq!(admin.describe(&client)["scopes"], json!(["files:read:acme/a", "files:write:acme/b"]));
}

#[test]
fn an_answer_tells_what_is_left_of_the_rate_beside_the_upstreams_own() {
    let rig = Rig::start("");
    let token = rig.app.admin().create(json!({ "rate_limit": { "requests": 2, "seconds": 3600 } }));
    let client = Client::new(&rig.url, &token.token);
    let (_, answer) = rig.exchange(&client, "GET /files/a", "", r#"200 OK|RateLimit: "own";r=9"#, "");
    assert_eq!(answer.all("ratelimit"), [r#""own";r=9"#, r#""token";r=1;t=1800"#]);
    assert_eq!(answer.all("ratelimit-policy"), [r#""token";q=2;w=3600"#]);
}

#[test]
fn a_preflight_passes_and_a_page_can_read_a_refusal() {
    let rig = Rig::start("cors_preflight = true");
    let nobody = Client::new(&rig.url, "");
    let preflight = "OPTIONS /files/a|Origin: https://app.test|Access-Control-Request-Method: PUT";
    rig.exchange(&nobody, preflight, "", "204 No Content", "").1.is(204);
    let refusal = nobody.request("PUT", "/files/a").header("origin", "https://app.test").send().is(401);
    assert_eq!(refusal.header("access-control-allow-origin"), "https://app.test");
}
