//! The API must receive exactly the request that Scopekey authorized.

use serde_json::json;

use super::fixture::Fixture;
use super::programs::Proxy;
use crate::guarding::{EXAMPLE_POLICY, cases, default_routes};
use crate::raw_http::RawConnection;

through_each_proxy!(
    default_routes_are_enforced,
    shared_cases_get_the_expected_response,
    forged_client_headers_have_no_effect,
    api_receives_the_authorized_request_unchanged,
    h2c_upgrade_is_not_forwarded,
);

fn default_routes_are_enforced(proxy: Proxy) {
    let fixture = Fixture::start(proxy, "");
    default_routes::for_each_case(&fixture.app, |token, method, uri, status| {
        fixture.via_proxy(token).request(method, uri).send().assert_status(proxy.relayed_status(status));
        let requests: Vec<String> = fixture.all_received().into_iter().map(|received| received.request).collect();
        assert_eq!(requests, Vec::from_iter((status == 200).then(|| format!("{method} {uri}"))));
    });
}

fn shared_cases_get_the_expected_response(proxy: Proxy) {
    let fixture = Fixture::start(proxy, cases::POLICY);
    for case in cases::all(&fixture.app) {
        let request = fixture.via_proxy(&fixture.app.anonymous()).request(case.method, &case.uri);
        let status = if case.forwarded_uri == case.uri || proxy.can_rewrite_query() { case.status } else { 400 };
        let response = case.with_headers(request).send();
        // Envoy joins repeated headers with commas, so Scopekey treats a value that contains a comma as unknown.
        let is_joined = proxy == Proxy::Envoy && case.has_repeated_header();
        assert_eq!(
            response.status,
            proxy.relayed_status(if is_joined { 403 } else { status }),
            "{case:?}: {}",
            response.text
        );
        let received = fixture.all_received();
        assert_eq!(received.len(), usize::from(status == 200), "{case:?}");
        for received in received {
            // Traefik writes escapes in upper case.
            assert_eq!(
                received.request.replace("%2f", "%2F"),
                format!("{} {}", case.method, case.forwarded_uri).replace("%2f", "%2F")
            );
            for (name, _) in &case.headers {
                assert_eq!(received.header_values(name), case.forwarded_values(name), "{name} in {case:?}");
            }
        }
    }
}

fn forged_client_headers_have_no_effect(proxy: Proxy) {
    const IDENTITY: [&str; 3] = ["x-auth-user", "x-auth-token-prefix", "x-auth-workspace"];
    const FORGED: [(&str, &str); 11] = [
        ("x-forwarded-uri", "/v1/status?forged"),
        ("x-forwarded-method", "GET"),
        ("x-forwarded-prefix", "/forged"),
        ("x-http-method-override", "DELETE"),
        ("x-http-method", "DELETE"),
        ("x-method-override", "DELETE"),
        ("x-original-url", "http://localhost/v1/status"),
        ("x-rewrite-url", "/v1/reports/forged"),
        ("x-real-ip", "192.0.2.7"),
        ("forwarded", "for=192.0.2.7"),
        ("x-forwarded-for", "192.0.2.7"),
    ];
    let fixture = Fixture::start(proxy, EXAMPLE_POLICY);
    let member = fixture.app.add_member("member");
    // Sends every forged header from 127.0.0.`host`, in each spelling that a framework might treat as the same name.
    let send_forged = |host: u8, request: &str, token: &str| {
        let spellings = |(name, value): (&str, &str)| {
            [name.to_owned(), name.replace('-', "_"), name.replacen('-', "_", 1), name.replace('-', ".")]
                .map(|name| format!("{name}: {value}"))
        };
        let proxy_headers =
            [("x-auth-uri", "/v1/reports/forged"), ("x-auth-remove", "x-auth-user"), ("x-original-method", "GET")];
        let all = IDENTITY.map(|name| (name, "admin")).into_iter().chain(FORGED).chain(proxy_headers);
        let mut headers: Vec<String> = all.flat_map(spellings).collect();
        // A proxy removes the headers that `Connection` names. Envoy rejects a request that names X-Forwarded-For.
        let last = if proxy == Proxy::Envoy { "x-auth-uri" } else { "x-forwarded-for" };
        headers.push(format!("Connection: {}, {last}", IDENTITY.join(", ")));
        headers.push(format!("Authorization: Bearer {token}"));
        RawConnection::open_from(host, &fixture.base_url)
            .send(request, &Vec::from_iter(headers.iter().map(String::as_str)), "")
            .response()
    };

    let token = member.create_token(json!({ "allowed_ips": ["127.0.0.2", "192.0.2.7"] }));
    send_forged(2, "GET /v1/invoices/a", &token.token).assert_status(200);
    let received = fixture.received();
    assert_eq!(received.request, "GET /v1/invoices/a");
    assert_eq!(IDENTITY.map(|name| received.header_values(name)), [["member"], [token.prefix()], ["main"]]);
    assert_eq!(received.header_values("x-forwarded-for"), ["127.0.0.2"]);
    for (name, _) in FORGED {
        assert!(received.header_values(name).iter().all(|value| *value == "127.0.0.2"), "{name} in {received:?}");
    }
    send_forged(2, "GET /v1/status", "").assert_status(200);
    let received = fixture.received();
    assert_eq!(IDENTITY.map(|name| received.header_values(name)), [["-"]; 3]);

    send_forged(2, "GET /v1/invoices/a", "").assert_status(401);
    send_forged(2, "DELETE /v1/invoices/a", &token.token).assert_status(403);
    // Neither client is at an allowed address. 127.0.0.1 is a trusted proxy, so Scopekey would believe the forged
    // X-Forwarded-For if the proxy kept it.
    send_forged(3, "GET /v1/invoices/a", &token.token).assert_status(403);
    send_forged(1, "GET /v1/invoices/a", &token.token).assert_status(403);
    assert!(fixture.all_received().is_empty());
}

fn api_receives_the_authorized_request_unchanged(proxy: Proxy) {
    let fixture = Fixture::start(proxy, EXAMPLE_POLICY);
    let token = fixture.via_proxy(&fixture.app.admin().scoped_token(&["invoices:write"]));
    // Traefik decodes what need not be encoded, and encodes a semicolon in the query.
    let normalize = |text: &str| {
        if proxy == Proxy::Traefik { text.replace("%41", "A").replace("%3B", ";") } else { text.to_owned() }
    };
    let long = format!("/v1/invoices?q={}", "x".repeat(7000));
    for uri in [
        "/v1/invoices/a%20b/%C3%A9+%3F%23%41",
        "/v1/invoices/a:b@c,d;e=f",
        "/v1/invoices?z=1&a=%2F%26+&a=&flag&b=c=d==",
        "/v1/invoices?next=/a?b=c&list[]=1&=x&scopekey_replaces=origin",
        "/v1/invoices?q=%7Benv.HOME%7D&r=%5C&s=%zz;$1",
        &long,
    ] {
        token
            .request("GET", uri)
            .header("referer", "https://example.test/")
            .send()
            .assert_status(200)
            .assert_contains("from the API");
        let received = fixture.received();
        assert_eq!(normalize(&received.request), normalize(&format!("GET {uri}")));
        assert_eq!(received.header_values("referer"), ["https://example.test/"]);
    }

    // These are Caddy's and nginx's variables, which the proxy must never expand. Braces may arrive encoded.
    let uri = "/v1/invoices/{env.HOME}?q={http.request.header.Authorization}&r=$http_authorization&j={a:1}";
    let authorization = format!("Authorization: Bearer {}", token.token);
    RawConnection::open(&fixture.base_url)
        .send(&format!("GET {uri}"), &[&authorization], "")
        .response()
        .assert_status(200);
    assert_eq!(fixture.received().request.replace("%7B", "{").replace("%7D", "}"), format!("GET {uri}"));

    for (method, body) in [("POST", "{\"total\": 12}".to_owned()), ("PUT", "é".repeat(12 << 20))] {
        token.request(method, "/v1/invoices/a").body("application/json", body.as_str()).send().assert_status(200);
        let received = fixture.received();
        assert_eq!(received.request, format!("{method} /v1/invoices/a"));
        assert_eq!(received.header_values("content-type"), ["application/json"]);
        assert!(received.body == body, "{} of {} bytes arrived", received.body.len(), body.len());
    }
}

/// After an upgrade to HTTP/2, the client could send the API any request without authorization.
fn h2c_upgrade_is_not_forwarded(proxy: Proxy) {
    let fixture = Fixture::start(proxy, EXAMPLE_POLICY);
    for upgrades in [&["h2c"][..], &["websocket, h2c"], &["h2c", "websocket"]] {
        let request = fixture.via_proxy(&fixture.app.anonymous()).request("GET", "/v1/status");
        let request = request.header("connection", "Upgrade, HTTP2-Settings").header("http2-settings", "AAMAAABk");
        let response = upgrades.iter().fold(request, |request, name| request.header("upgrade", name)).send();
        let received = fixture.all_received();
        assert!(response.status >= 400 || received.len() == 1, "{response:?}");
        assert!(!format!("{received:?}").contains("h2c"), "{received:?}");
    }
}
