//! A token's `rate_limit`.

use serde_json::{Value, json};

use crate::guarding::forward;
use crate::support::{Client, DAY, TestApp, wait_until};

/// Returns a rate limit whose period is so long that it does not refill during a test.
pub(crate) fn monthly_limit(requests: u32) -> Value {
    json!({ "rate_limit": { "requests": requests, "seconds": 31 * DAY } })
}

/// Makes `tries` checks, and returns how many were allowed. Asserts that the others were rate limited.
#[track_caller]
pub(crate) fn count_allowed(token: &Client, tries: u32) -> u32 {
    let statuses: Vec<u16> = (0..tries).map(|_| token.check("scripts:read").status).collect();
    assert!(statuses.iter().all(|status| matches!(status, 200 | 429)), "{statuses:?}");
    statuses.iter().map(|&status| u32::from(status == 200)).sum()
}

fn token_with_daily_limit(app: &TestApp, requests: u32) -> Client {
    app.admin().create_token(json!({ "rate_limit": { "requests": requests, "seconds": DAY } }))
}

#[test]
fn token_over_its_rate_limit_gets_429_on_every_route() {
    let app = TestApp::start();
    let token = token_with_daily_limit(&app, 3);
    let other = token_with_daily_limit(&app, 3);
    token.check("scripts:read").assert_status(200);
    token.get("/api/users/whoami").assert_status(200);
    // This request is authorized for two scopes, but counts only once.
    token.post("/api/w/main/variables/create", json!({ "path": "f/a/b", "value": "x" })).assert_status(201);

    let denial = token.check("scripts:read").assert_status(429).assert_contains("rate limit");
    // One of the three requests comes back every third of a day.
    assert!((1..=DAY / 3 + 1).contains(&denial.header("retry-after").parse().unwrap()));
    token.get("/api/w/main/scripts/list").assert_status(429);
    other.check("scripts:read").assert_status(200);
}

#[test]
fn every_counted_response_has_rate_limit_headers() {
    let app = TestApp::start();
    let token = app
        .admin()
        .create_token(json!({ "scopes": ["scripts:read"], "rate_limit": { "requests": 6, "seconds": DAY } }));
    let responses = [
        token.check("scripts:read").assert_status(200),
        token.check("flows:read").assert_status(403),
        token.get("/api/w/main/scripts/list").assert_status(200),
        token.get("/api/w/main/scripts/get/p/f/no/such").assert_status(404),
        forward(&token, "GET", "/api/w/main/scripts/list").send().assert_status(200),
        forward(&token, "GET", "/no/rule").send().assert_status(403),
    ];
    // `t` is the time in which one request comes back: a sixth of a day.
    for (response, remaining) in responses.iter().zip((0..6).rev()) {
        assert_eq!(response.header("ratelimit-policy"), r#""token";q=6;w=86400"#);
        assert_eq!(response.header("ratelimit"), format!(r#""token";r={remaining};t=14400"#));
    }
    let denial = token.check("scripts:read").assert_status(429);
    assert_eq!(denial.header("ratelimit"), format!(r#""token";r=0;t={}"#, denial.header("retry-after")));
    assert_eq!(app.admin().create_token(json!({})).check("scripts:read").header("ratelimit"), "");
}

#[test]
fn remaining_count_drops_by_one_per_request_within_a_servers_share() {
    let app = TestApp::start();
    let token = app.admin().create_token(monthly_limit(640));
    // The server reserves up to 20 requests at a time, so this uses several shares. `t` is 31 days divided by 640.
    for remaining in (590..640).rev() {
        assert_eq!(token.check("scripts:read").header("ratelimit"), format!(r#""token";r={remaining};t=4185"#));
    }
}

#[test]
fn concurrent_requests_get_no_more_than_the_limit() {
    let app = TestApp::start();
    let token = token_with_daily_limit(&app, 25);
    let send_batch = || (0..10).filter(|_| token.check("scripts:read").status == 200).count();
    let counts =
        std::thread::scope(|threads| [(); 6].map(|()| threads.spawn(send_batch)).map(|thread| thread.join().unwrap()));
    assert_eq!(counts.iter().sum::<usize>(), 25);
}

#[test]
fn rate_limit_refills_over_time() {
    let app = TestApp::start();
    let token = app.admin().create_token(json!({ "rate_limit": { "requests": 1, "seconds": 1 } }));
    wait_until("the limit", || token.check("scripts:read").status == 429);
    wait_until("the limit to refill", || token.check("scripts:read").status == 200);
}

#[test]
fn editing_or_rotating_a_token_does_not_refill_its_rate_limit() {
    let app = TestApp::start();
    let token = token_with_daily_limit(&app, 1);
    token.check("scripts:read").assert_status(200);
    app.admin().act_on(&token, "update_scopes", json!({ "scopes": ["scripts:read"] })).assert_status(200);
    token.check("scripts:read").assert_status(429);
    app.admin().rotate(&token, 0).check("scripts:read").assert_status(429);
}

#[test]
fn requests_from_a_forbidden_ip_address_are_not_counted() {
    let app = TestApp::with_args(&["--trusted-proxy", "127.0.0.1"]);
    let token = app
        .admin()
        .create_token(json!({ "allowed_ips": ["127.0.0.1"], "rate_limit": { "requests": 1, "seconds": DAY } }));
    for _ in 0..3 {
        token.request("GET", "/api/users/whoami").header("x-forwarded-for", "192.0.2.7").send().assert_status(403);
    }
    token.get("/api/users/whoami").assert_status(200);
}

#[test]
fn extreme_rate_limits_work_and_invalid_ones_are_rejected() {
    let app = TestApp::start();
    for (requests, seconds) in [(1_000_000_000, 1), (1, 31 * DAY), (1_000_000_000, 31 * DAY)] {
        let token = app.admin().create_token(json!({ "rate_limit": { "requests": requests, "seconds": seconds } }));
        token.check("scripts:read").assert_status(200);
    }
    for (rate_limit, cause) in [
        (json!({ "requests": 0, "seconds": 1 }), "Enter a rate limit"),
        (json!({ "requests": 1, "seconds": 0 }), "Enter a rate limit"),
        (json!({ "requests": -1, "seconds": 1 }), "rate_limit.requests"),
        (json!({ "requests": 1 }), "missing field `seconds`"),
        (json!({ "requests": 1, "seconds": 1, "burst": 5 }), "unknown field `burst`"),
        (json!("1/s"), "rate_limit"),
    ] {
        app.admin().try_create_token(json!({ "rate_limit": rate_limit })).assert_status(400).assert_contains(cause);
    }
}
