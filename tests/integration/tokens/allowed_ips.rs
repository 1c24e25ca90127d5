//! `allowed_ips`, and which proxies are trusted to report a client's IP address.

use serde_json::json;

use crate::support::{Client, TestApp};

fn status_from(token: &Client, forwarded_for: &[&str]) -> u16 {
    let request = token.request("GET", "/api/auth/check?scope=scripts:read");
    forwarded_for.iter().fold(request, |request, value| request.header("x-forwarded-for", value)).send().status
}

#[test]
fn token_works_only_from_its_allowed_ips() {
    let app = TestApp::start();
    for matching in ["127.0.0.1", "127.0.0.0/8", "127.9.9.9/8", "::ffff:127.0.0.1", "::ffff:127.0.0.0/104", "0.0.0.0/0"]
    {
        app.admin()
            .create_token(json!({ "allowed_ips": ["192.0.2.7", matching] }))
            .check("scripts:read")
            .assert_status(200);
    }
    let remote =
        app.admin().create_token(json!({ "allowed_ips": ["192.0.2.7", "127.0.0.2", "::1"], "self_rotate": true }));
    remote.check("scripts:read").assert_status(403).assert_contains("127.0.0.1");
    remote.get("/api/tokens/list/scopes").assert_status(403);
    remote.act_on(&remote, "rotate", json!({})).assert_status(403);

    // No proxy is trusted, so headers that name an allowed address are ignored.
    assert_eq!(status_from(&remote, &["192.0.2.7"]), 403);
    for (name, value) in [("x-real-ip", "192.0.2.7"), ("forwarded", "for=192.0.2.7")] {
        remote.request("GET", "/api/users/whoami").header(name, value).send().assert_status(403);
    }
}

#[test]
fn ipv4_and_ipv6_networks_are_matched() {
    let app = TestApp::with_args(&["--trusted-proxy", "127.0.0.1"]);
    let token = app.admin().create_token(json!({ "allowed_ips": ["192.0.2.0/25", "2001:DB8:1::/48"] }));
    for inside in
        ["192.0.2.0", "192.0.2.127", "::ffff:192.0.2.7", "2001:db8:1:ffff::1", "192.0.2.7:4711", "[2001:db8:1::1]:80"]
    {
        assert_eq!(status_from(&token, &[inside]), 200, "{inside}");
    }
    // Unlike `::ffff:192.0.2.7`, `::192.0.2.7` is not an IPv4-mapped address.
    for outside in ["192.0.2.128", "::ffff:192.0.2.128", "::192.0.2.7", "2001:db8:2::1"] {
        assert_eq!(status_from(&token, &[outside]), 403, "{outside}");
    }
}

#[test]
fn x_forwarded_for_is_read_from_the_right() {
    let app = TestApp::with_args(&["--trusted-proxy", "127.0.0.1", "--trusted-proxy", "198.51.100.0/24"]);
    let token = app.admin().create_token(json!({ "allowed_ips": ["192.0.2.7"] }));
    for (headers, status) in [
        (&["203.0.113.9, 192.0.2.7"][..], 200),
        (&["192.0.2.7, 198.51.100.1"], 200),
        (&["nonsense,192.0.2.7", "198.51.100.1"], 200),
        (&["192.0.2.7, 203.0.113.9"], 403),
        (&["192.0.2.7", "203.0.113.9"], 403),
        (&["192.0.2.7, 203.0.113.9, 198.51.100.1"], 403),
        (&["192.0.2.7, unknown"], 403),
        (&[], 403),
    ] {
        assert_eq!(status_from(&token, headers), status, "{headers:?}");
    }
    // An entry that cannot be parsed must not fall back to the proxy's own address.
    let local = app.admin().create_token(json!({ "allowed_ips": ["127.0.0.1"] }));
    assert_eq!([status_from(&local, &[]), status_from(&local, &["unknown"])], [200, 403]);
}

#[test]
fn invalid_allowed_ips_are_rejected() {
    let app = TestApp::start();
    for entry in ["", "localhost", "192.0.2", "192.0.2.0/33", "192.0.2.7:80", "192.0.2.1,192.0.2.2", "2001:db8::/129"] {
        app.admin()
            .try_create_token(json!({ "allowed_ips": [entry] }))
            .assert_status(400)
            .assert_contains("not an IP address");
    }
    app.admin().try_create_token(json!({ "allowed_ips": [] })).assert_status(400).assert_contains("Enter 1 to 256");
    app.admin()
        .try_create_token(json!({ "allowed_ips": vec!["192.0.2.7"; 257] }))
        .assert_status(400)
        .assert_contains("256");
}
