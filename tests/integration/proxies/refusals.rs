//! What a refused client gets.

use rustix::process::Signal;
use serde_json::json;

use super::programs::Proxy;
use super::recording_api::CRASHING_PATH;
use super::rig::Rig;
use crate::guarding::EXAMPLE_POLICY;
use crate::support::Response;
use crate::wire::{Wire, address_of};

through_each_proxy!(
    refusals_reach_the_client_as_they_are,
    a_refusal_brings_the_basic_challenge_and_cors_headers,
    nothing_passes_while_scopekey_is_down,
);

fn all<'a>(answer: &'a Response, header: &str) -> Vec<&'a str> {
    answer.headers.get_all(header).iter().map(|value| value.to_str().unwrap()).collect()
}

fn refusals_reach_the_client_as_they_are(proxy: Proxy) {
    let rig = Rig::start(proxy, EXAMPLE_POLICY);
    let admin = rig.app.admin();
    let nobody = rig.through(&rig.app.anonymous());
    let reader = rig.through(&admin.scoped(&["invoices:read"]));
    let slow = rig.through(&admin.create(json!({ "rate_limit": { "requests": 1, "seconds": 3600 } })));
    slow.get("/v1/invoices").is(200);
    // The API's own errors are not the proxy's to reword.
    for status in [401, 403, 500] {
        let answer = reader.request("GET", "/v1/invoices").header("x-answer-with", &status.to_string()).send();
        answer.is(status).says("from the API");
    }
    reader.get(CRASHING_PATH).is(if proxy == Proxy::Envoy { 503 } else { 502 });
    assert_eq!(rig.all_received().len(), 4);

    let unknown = nobody.get("/v1/invoices/a.html").is(401);
    assert_eq!(all(&unknown, "www-authenticate"), [r#"Bearer realm="scopekey""#]);
    let lacking = reader.post("/v1/invoices/a.html", json!({})).is(403);
    let twice = reader.get(&format!("/v1/invoices?token={}", slow.token)).is(proxy.relays(400));
    let limited = slow.post("/v1/invoices", json!({})).is(proxy.relays(429));
    // The controller has pages of its own for these.
    if proxy != Proxy::IngressNginx {
        let challenge = r#"Bearer error="insufficient_scope", scope="invoices:write:a.html", realm="scopekey""#;
        assert_eq!(all(&lacking, "www-authenticate"), [challenge]);
        assert!((1..=3601).contains(&limited.header("retry-after").parse::<u32>().unwrap()), "{limited:?}");
        assert!(limited.header("ratelimit").starts_with(r#""token";r=0;t="#), "{limited:?}");
        for answer in [unknown, lacking.says("invoices:write:a.html"), twice.says("two different tokens")] {
            assert!(answer.header("content-type").starts_with("text/plain"), "{answer:?}");
        }
    }
    admin.revoke(&reader).is(200);
    let revoked = reader.get("/v1/invoices").is(401);
    assert_eq!(all(&revoked, "www-authenticate"), [r#"Bearer error="invalid_token", realm="scopekey""#]);
    assert!(rig.all_received().is_empty());
}

fn a_refusal_brings_the_basic_challenge_and_cors_headers(proxy: Proxy) {
    const ORIGIN: &str = "https://app.example.test";
    let rig = Rig::start(proxy, &format!("challenge = 'basic'\n{EXAMPLE_POLICY}"));
    let nobody = rig.through(&rig.app.anonymous());
    let reader = rig.through(&rig.app.admin().scoped(&["reports:read"]));
    assert_eq!(all(&nobody.get("/v1/invoices/a").is(401), "www-authenticate"), [r#"Basic realm="scopekey""#]);

    for (client, status) in [(&nobody, 401), (&reader, 403)] {
        let refused = client.request("GET", "/v1/invoices/a").header("origin", ORIGIN).send().is(status);
        assert_eq!(all(&refused, "access-control-allow-origin"), [ORIGIN]);
        assert!(refused.header("access-control-expose-headers").contains("WWW-Authenticate"), "{refused:?}");
        let elsewhere = client.request("GET", "/v1/invoices").header("origin", ORIGIN).send().is(status);
        assert!(all(&elsewhere, "access-control-allow-origin").is_empty(), "{elsewhere:?}");
    }

    let preflight = |path: &str| {
        nobody.request("OPTIONS", path).header("origin", ORIGIN).header("access-control-request-method", "GET").send()
    };
    preflight("/v1/reports/may").is(401);
    // It is the API that says who may call it.
    assert!(all(&preflight("/v1/invoices/a").is(200), "access-control-allow-origin").is_empty());
    assert_eq!(rig.received().request, "OPTIONS /v1/invoices/a");
}

fn nothing_passes_while_scopekey_is_down(proxy: Proxy) {
    let mut rig = Rig::start(proxy, EXAMPLE_POLICY);
    let admin = rig.through(&rig.app.admin());
    let nobody = rig.through(&rig.app.anonymous());
    rig.app.stop(Signal::KILL);
    let unreachable = if proxy == Proxy::Traefik { 500 } else { proxy.relays(503) };
    admin.get("/v1/invoices").is(unreachable);
    nobody.get("/v1/status").is(unreachable);
    // Scopekey's own 503 needs a broken database, so something else gives it here.
    let stand_in = std::net::TcpListener::bind(address_of(&rig.app.base_url)).unwrap();
    std::thread::scope(|scope| {
        scope.spawn(|| {
            let stream = stand_in.accept().unwrap().0;
            std::io::Read::read_exact(&mut &stream, &mut [0]).unwrap();
            Wire(stream).write("HTTP/1.1 503 Unavailable\r\nConnection: close\r\nContent-Length: 0\r\n\r\n").answer();
        });
        nobody.get("/v1/status").is(proxy.relays(503));
    });
    assert!(rig.all_received().is_empty());
}
