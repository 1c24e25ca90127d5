//! What a client receives through a proxy when its request is denied.

use rustix::process::Signal;
use serde_json::json;

use super::fixture::Fixture;
use super::programs::Proxy;
use super::recording_api::CRASHING_PATH;
use crate::guarding::EXAMPLE_POLICY;
use crate::raw_http::{RawConnection, socket_address};
use crate::support::Response;

through_each_proxy!(
    denials_reach_the_client_unchanged,
    denial_includes_the_basic_challenge_and_cors_headers,
    no_request_is_forwarded_while_scopekey_is_down,
);

fn header_values<'a>(response: &'a Response, header: &str) -> Vec<&'a str> {
    response.headers.get_all(header).iter().map(|value| value.to_str().unwrap()).collect()
}

fn denials_reach_the_client_unchanged(proxy: Proxy) {
    let fixture = Fixture::start(proxy, EXAMPLE_POLICY);
    let admin = fixture.app.admin();
    let anonymous = fixture.via_proxy(&fixture.app.anonymous());
    let reader = fixture.via_proxy(&admin.scoped_token(&["invoices:read"]));
    let rate_limited =
        fixture.via_proxy(&admin.create_token(json!({ "rate_limit": { "requests": 1, "seconds": 3600 } })));
    rate_limited.get("/v1/invoices").assert_status(200);
    // The proxy must not replace the API's own error responses.
    for status in [401, 403, 500] {
        let response = reader.request("GET", "/v1/invoices").header("x-answer-with", &status.to_string()).send();
        response.assert_status(status).assert_contains("from the API");
    }
    reader.get(CRASHING_PATH).assert_status(if proxy == Proxy::Envoy { 503 } else { 502 });
    // The API records the 200 and its three errors, but not the request that it drops.
    assert_eq!(fixture.all_received().len(), 4);

    let no_token = anonymous.get("/v1/invoices/a.html").assert_status(401);
    assert_eq!(header_values(&no_token, "www-authenticate"), [r#"Bearer realm="scopekey""#]);
    let missing_scope = reader.post("/v1/invoices/a.html", json!({})).assert_status(403);
    let two_tokens =
        reader.get(&format!("/v1/invoices?token={}", rate_limited.token)).assert_status(proxy.relayed_status(400));
    let throttled = rate_limited.post("/v1/invoices", json!({})).assert_status(proxy.relayed_status(429));
    // The ingress-nginx controller replaces these responses with its own error pages.
    if proxy != Proxy::IngressNginx {
        let challenge = r#"Bearer error="insufficient_scope", scope="invoices:write:a.html", realm="scopekey""#;
        assert_eq!(header_values(&missing_scope, "www-authenticate"), [challenge]);
        assert!((1..=3601).contains(&throttled.header("retry-after").parse::<u32>().unwrap()), "{throttled:?}");
        assert!(throttled.header("ratelimit").starts_with(r#""token";r=0;t="#), "{throttled:?}");
        for response in [
            no_token,
            missing_scope.assert_contains("invoices:write:a.html"),
            two_tokens.assert_contains("two different tokens"),
        ] {
            assert!(response.header("content-type").starts_with("text/plain"), "{response:?}");
        }
    }
    admin.revoke(&reader).assert_status(200);
    let revoked = reader.get("/v1/invoices").assert_status(401);
    assert_eq!(header_values(&revoked, "www-authenticate"), [r#"Bearer error="invalid_token", realm="scopekey""#]);
    assert!(fixture.all_received().is_empty());
}

fn denial_includes_the_basic_challenge_and_cors_headers(proxy: Proxy) {
    const ORIGIN: &str = "https://app.example.test";
    let fixture = Fixture::start(proxy, &format!("challenge = 'basic'\n{EXAMPLE_POLICY}"));
    let anonymous = fixture.via_proxy(&fixture.app.anonymous());
    let reader = fixture.via_proxy(&fixture.app.admin().scoped_token(&["reports:read"]));
    assert_eq!(
        header_values(&anonymous.get("/v1/invoices/a").assert_status(401), "www-authenticate"),
        [r#"Basic realm="scopekey""#]
    );

    for (client, status) in [(&anonymous, 401), (&reader, 403)] {
        let denial = client.request("GET", "/v1/invoices/a").header("origin", ORIGIN).send().assert_status(status);
        assert_eq!(header_values(&denial, "access-control-allow-origin"), [ORIGIN]);
        assert!(denial.header("access-control-expose-headers").contains("WWW-Authenticate"), "{denial:?}");
        // The rule for this URL does not have `cors_preflight`.
        let non_cors_denial =
            client.request("GET", "/v1/invoices").header("origin", ORIGIN).send().assert_status(status);
        assert!(header_values(&non_cors_denial, "access-control-allow-origin").is_empty(), "{non_cors_denial:?}");
    }

    let preflight = |path: &str| {
        anonymous
            .request("OPTIONS", path)
            .header("origin", ORIGIN)
            .header("access-control-request-method", "GET")
            .send()
    };
    preflight("/v1/reports/may").assert_status(401);
    // The API decides which origins may call it, so no CORS header is added to its response.
    assert!(header_values(&preflight("/v1/invoices/a").assert_status(200), "access-control-allow-origin").is_empty());
    assert_eq!(fixture.received().request, "OPTIONS /v1/invoices/a");
}

fn no_request_is_forwarded_while_scopekey_is_down(proxy: Proxy) {
    let mut fixture = Fixture::start(proxy, EXAMPLE_POLICY);
    let admin = fixture.via_proxy(&fixture.app.admin());
    let anonymous = fixture.via_proxy(&fixture.app.anonymous());
    fixture.app.stop(Signal::KILL);
    let unreachable = if proxy == Proxy::Traefik { 500 } else { proxy.relayed_status(503) };
    admin.get("/v1/invoices").assert_status(unreachable);
    anonymous.get("/v1/status").assert_status(unreachable);
    // Scopekey returns 503 only when its database is broken, so a fake server on the same port returns it here.
    let fake_scopekey = std::net::TcpListener::bind(socket_address(&fixture.app.base_url)).unwrap();
    std::thread::scope(|scope| {
        scope.spawn(|| {
            let stream = fake_scopekey.accept().unwrap().0;
            std::io::Read::read_exact(&mut &stream, &mut [0]).unwrap();
            RawConnection(stream)
                .write("HTTP/1.1 503 Unavailable\r\nConnection: close\r\nContent-Length: 0\r\n\r\n")
                .response();
        });
        anonymous.get("/v1/status").assert_status(proxy.relayed_status(503));
    });
    assert!(fixture.all_received().is_empty());
}
