//! Prometheus metrics, which are served on a separate listener.

use serde_json::json;

use crate::support::{Request, TestApp, wait_until};

pub(super) const WITH_METRICS: [&str; 2] = ["--metrics-listen", "127.0.0.1:0"];

fn metrics_url(app: &TestApp) -> String {
    app.stdout().lines().find_map(|line| line.strip_prefix("Metrics are at ")).unwrap().to_owned()
}

fn scrape(app: &TestApp) -> String {
    Request::new("GET", &metrics_url(app)).send().assert_status(200).text
}

pub(super) fn metric(app: &TestApp, name: &str) -> f64 {
    let text = scrape(app);
    let found = text.lines().find_map(|line| line.strip_prefix(&format!("scopekey_{name} ")));
    found.unwrap_or_else(|| panic!("no {name} in {text}")).parse().unwrap()
}

#[test]
fn there_are_no_metrics_by_default() {
    let app = TestApp::start();
    assert!(!app.stdout().contains("Metrics"));
    assert!(!app.admin().get("/metrics").text.contains("scopekey_decisions"));
}

#[test]
fn metrics_count_decisions_and_contain_no_token_or_username() {
    let app = TestApp::with_args(&WITH_METRICS);
    let value = |name: &str| metric(&app, name);
    let decisions = || {
        ["allowed", "unauthenticated", "forbidden", "rate_limited"]
            .map(|outcome| value(&format!("decisions_total{{outcome=\"{outcome}\"}}")))
    };
    let member = app.add_member("member");
    let token = member.scoped_token(&["workspaces:read"]);
    let limited = member.create_token(json!({ "rate_limit": { "requests": 1, "seconds": 3600 } }));
    let [allowed, ..] = decisions();

    token.check("workspaces:read").assert_status(200);
    token.check("scripts:read").assert_status(403);
    token.check("flows:read").assert_status(403);
    app.anonymous().check("scripts:read").assert_status(401);
    limited.check("workspaces:read").assert_status(200);
    limited.check("workspaces:read").assert_status(429);
    assert_eq!(decisions(), [allowed + 2.0, 1.0, 2.0, 1.0]);
    assert_eq!(value("decision_duration_seconds_count"), allowed + 6.0);
    assert!(value("cache_misses_total") >= 2.0);
    wait_until("a hit under a fresh lease", || {
        token.check("workspaces:read").assert_status(200);
        value("cache_hits_total") > 0.0 && value("lease_age_seconds") < 0.25
    });

    let text = scrape(&app);
    assert!(!text.contains("sck_") && !text.contains("member"), "{text}");
    assert!(!member.get("/metrics").text.contains("scopekey_decisions"));
    Request::new("GET", &metrics_url(&app).replace("/metrics", "/api/version")).send().assert_status(404);
}
