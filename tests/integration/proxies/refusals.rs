//! What a client receives through a proxy when its request is denied.

use rustix::process::Signal;
use serde_json::json;

use super::programs::Proxy;
use super::recording_api::CRASHING_PATH;
use super::rig::Rig;
use crate::guarding::EXAMPLE_POLICY;
use crate::support::Response;
use crate::wire::{Wire, address_of};

through_each_proxy!(
    denials_reach_the_client_unchanged,
    denial_includes_the_basic_challenge_and_cors_headers,
    no_request_is_forwarded_while_scopekey_is_down,
);

fn all<'a>(response: &'a Response, header: &str) -> Vec<&'a str> {
    response.headers.get_all(header).iter().map(|value| value.to_str().unwrap()).collect()
}

fn denials_reach_the_client_unchanged(proxy: Proxy) {
    let fixture = Rig::start(proxy, EXAMPLE_POLICY);
    let admin = fixture.app.admin();
    let anonymous = fixture.through(&fixture.app.anonymous());
    let reader = fixture.through(&admin.scoped(&["invoices:read"]));
    let rate_limited = fixture.through(&admin.create(json!({ "rate_limit": { "requests": 1, "seconds": 3600 } })));
    rate_limited.get("/v1/invoices").is(200);
    // The proxy must not replace the API's own error responses.
    for status in [401, 403, 500] {
        let response = reader.request("GET", "/v1/invoices").header("x-answer-with", &status.to_string()).send();
        response.is(status).says("from the API");
    }
    reader.get(CRASHING_PATH).is(if proxy == Proxy::Envoy { 503 } else { 502 });
    assert_eq!(fixture.all_received().len(), 4);

    let no_token = anonymous.get("/v1/invoices/a.html").is(401);
    assert_eq!(all(&no_token, "www-authenticate"), [r#"Bearer realm="scopekey""#]);
    let missing_scope = reader.post("/v1/invoices/a.html", json!({})).is(403);
    let two_tokens = reader.get(&format!("/v1/invoices?token={}", rate_limited.token)).is(proxy.relays(400));
    let throttled = rate_limited.post("/v1/invoices", json!({})).is(proxy.relays(429));
    // The ingress-nginx controller replaces these responses with its own error pages.
    if proxy != Proxy::IngressNginx {
        let challenge = r#"Bearer error="insufficient_scope", scope="invoices:write:a.html", realm="scopekey""#;
        assert_eq!(all(&missing_scope, "www-authenticate"), [challenge]);
        assert!((1..=3601).contains(&throttled.header("retry-after").parse::<u32>().unwrap()), "{throttled:?}");
        assert!(throttled.header("ratelimit").starts_with(r#""token";r=0;t="#), "{throttled:?}");
        for response in [no_token, missing_scope.says("invoices:write:a.html"), two_tokens.says("two different tokens")]
        {
            assert!(response.header("content-type").starts_with("text/plain"), "{response:?}");
        }
    }
    admin.revoke(&reader).is(200);
    let revoked = reader.get("/v1/invoices").is(401);
    assert_eq!(all(&revoked, "www-authenticate"), [r#"Bearer error="invalid_token", realm="scopekey""#]);
    assert!(fixture.all_received().is_empty());
}

fn denial_includes_the_basic_challenge_and_cors_headers(proxy: Proxy) {
    const ORIGIN: &str = "https://app.example.test";
    let fixture = Rig::start(proxy, &format!("challenge = 'basic'\n{EXAMPLE_POLICY}"));
    let anonymous = fixture.through(&fixture.app.anonymous());
    let reader = fixture.through(&fixture.app.admin().scoped(&["reports:read"]));
    assert_eq!(all(&anonymous.get("/v1/invoices/a").is(401), "www-authenticate"), [r#"Basic realm="scopekey""#]);

    for (client, status) in [(&anonymous, 401), (&reader, 403)] {
        let denial = client.request("GET", "/v1/invoices/a").header("origin", ORIGIN).send().is(status);
        assert_eq!(all(&denial, "access-control-allow-origin"), [ORIGIN]);
        assert!(denial.header("access-control-expose-headers").contains("WWW-Authenticate"), "{denial:?}");
        let non_cors_denial = client.request("GET", "/v1/invoices").header("origin", ORIGIN).send().is(status);
        assert!(all(&non_cors_denial, "access-control-allow-origin").is_empty(), "{non_cors_denial:?}");
    }

    let preflight = |path: &str| {
        anonymous
            .request("OPTIONS", path)
            .header("origin", ORIGIN)
            .header("access-control-request-method", "GET")
            .send()
    };
    preflight("/v1/reports/may").is(401);
    // The API decides which origins may call it, so no CORS header is added to its response.
    assert!(all(&preflight("/v1/invoices/a").is(200), "access-control-allow-origin").is_empty());
    assert_eq!(fixture.received().request, "OPTIONS /v1/invoices/a");
}

fn no_request_is_forwarded_while_scopekey_is_down(proxy: Proxy) {
    let mut fixture = Rig::start(proxy, EXAMPLE_POLICY);
    let admin = fixture.through(&fixture.app.admin());
    let anonymous = fixture.through(&fixture.app.anonymous());
    fixture.app.stop(Signal::KILL);
    let unreachable = if proxy == Proxy::Traefik { 500 } else { proxy.relays(503) };
    admin.get("/v1/invoices").is(unreachable);
    anonymous.get("/v1/status").is(unreachable);
    // Scopekey returns 503 only when its database is broken, so a fake server on the same port returns it here.
    let fake_scopekey = std::net::TcpListener::bind(address_of(&fixture.app.base_url)).unwrap();
    std::thread::scope(|scope| {
        scope.spawn(|| {
            let stream = fake_scopekey.accept().unwrap().0;
            std::io::Read::read_exact(&mut &stream, &mut [0]).unwrap();
            Wire(stream).write("HTTP/1.1 503 Unavailable\r\nConnection: close\r\nContent-Length: 0\r\n\r\n").answer();
        });
        anonymous.get("/v1/status").is(proxy.relays(503));
    });
    assert!(fixture.all_received().is_empty());
}
