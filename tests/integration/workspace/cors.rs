//! Cross-origin requests. end2end/pages/webhooks.spec.ts tests them from a real browser.

use serde_json::json;

use super::{ECHO, TRIGGERS, create_trigger, job_count, with_echo_trigger};
use crate::support::{Cli, Client, Response, TestApp};

const APP_ORIGIN: &str = "https://app.example.test";
const ALLOW_ORIGIN: &str = "access-control-allow-origin";
const WEBHOOK: &str = "/api/w/main/jobs/run_wait_result/p/f/test/echo";

fn preflight(app: &TestApp, url: &str, origin: &str) -> Response {
    let request = app.anonymous().request("OPTIONS", url).header("origin", origin);
    let request = request.header("access-control-request-method", "POST");
    request.header("access-control-request-headers", "authorization,content-type").send()
}

/// Asserts that `url`, which takes a POST with a token, allows cross-origin requests from [`APP_ORIGIN`] only.
fn assert_cors_allowed(app: &TestApp, url: &str) {
    let admin = app.admin();
    let jobs = job_count(app);
    let response = preflight(app, url, APP_ORIGIN).assert_status(204);
    let allowed = [ALLOW_ORIGIN, "access-control-allow-methods", "access-control-allow-headers"];
    assert_eq!(allowed.map(|name| response.header(name)), [APP_ORIGIN, "POST", "authorization,content-type"]);
    assert_eq!(job_count(app), jobs);

    let from_app = |client: &Client, method: &str| client.request(method, url).header("origin", APP_ORIGIN);
    for (request, status) in [
        (from_app(&admin, "POST"), 200),
        (from_app(&app.anonymous(), "POST"), 401),
        (from_app(&admin.scoped_token(&["users:read"]), "POST"), 403),
        (from_app(&admin, "PUT"), 405),
        (from_app(&admin, "POST").body("text/plain", vec![b' '; (1 << 20) + 1]), 413),
    ] {
        let response = request.send().assert_status(status);
        let headers = [ALLOW_ORIGIN, "vary", "access-control-allow-credentials"].map(|name| response.header(name));
        assert_eq!(headers, [APP_ORIGIN, "Origin", ""], "{status}");
        assert!(response.header("access-control-expose-headers").contains("Retry-After"));
    }
    for origin in
        ["https://app.example.test.evil.test", "http://app.example.test", "https://app.example.test:8", "null"]
    {
        assert_eq!(preflight(app, url, origin).assert_status(403).assert_contains(origin).header(ALLOW_ORIGIN), "");
        // A request from another origin still runs. Without the header, a browser hides the response from the page.
        assert_eq!(
            admin.request("POST", url).header("origin", origin).send().assert_status(200).header(ALLOW_ORIGIN),
            ""
        );
    }
}

fn assert_no_cors(app: &TestApp, method: &str, url: &str) {
    assert_eq!(preflight(app, url, APP_ORIGIN).header(ALLOW_ORIGIN), "", "{url}");
    assert_eq!(
        app.admin().request(method, url).header("origin", APP_ORIGIN).send().assert_status(200).header(ALLOW_ORIGIN),
        "",
        "{url}"
    );
}

#[test]
fn cors_origins_of_a_trigger_apply_only_to_that_trigger() {
    let origins = json!({ "cors_origins": ["http://localhost:5173", " HTTPS://App.Example.test:443/"] });
    let app = with_echo_trigger(TestApp::start(), origins);
    let admin = app.admin();
    let saved = admin.get(&format!("{TRIGGERS}/get/echo")).assert_status(200).json();
    assert_eq!(saved["cors_origins"], json!(["http://localhost:5173", APP_ORIGIN]));
    assert_cors_allowed(&app, "/api/r/echo");

    create_trigger(&admin, "other", ECHO, json!({})).assert_status(201);
    assert_no_cors(&app, "POST", "/api/r/other");
    assert_no_cors(&app, "POST", WEBHOOK);
    create_trigger(&admin, "any", ECHO, json!({ "cors_origins": ["*"] })).assert_status(201);
    assert_eq!(preflight(&app, "/api/r/any", APP_ORIGIN).assert_status(204).header(ALLOW_ORIGIN), APP_ORIGIN);
}

#[test]
fn cors_origin_flag_applies_only_to_webhooks_job_results_and_triggers() {
    let app = with_echo_trigger(
        TestApp::with_args(&["--cors-origin", &format!("http://localhost:5173,{APP_ORIGIN}")]),
        json!({}),
    );
    for url in [WEBHOOK, &WEBHOOK.replace("/p/", "/f/"), "/api/r/echo"] {
        assert_cors_allowed(&app, url);
    }
    let from_app = |method: &str, url: &str, status: u16| {
        let response = app.admin().request(method, url).header("origin", APP_ORIGIN).send().assert_status(status);
        assert_eq!(response.header(ALLOW_ORIGIN), APP_ORIGIN);
        response.text
    };
    let id = from_app("POST", &WEBHOOK.replace("run_wait_result", "run"), 201);
    from_app("GET", &format!("/api/w/main/jobs_u/completed/get_result_maybe/{id}"), 200);
    from_app("POST", "/api/r/absent", 404);
    preflight(&app, "/api/r/absent", APP_ORIGIN).assert_status(204);
    for url in ["/api/users/tokens/list", "/api/w/main/variables/list", "/api/w/main/jobs/list", "/login"] {
        assert_no_cors(&app, "GET", url);
    }
}

#[test]
fn invalid_cors_origin_is_rejected() {
    let app = TestApp::start();
    for origin in
        ["app.example.test", "https://*.example.test", "https://a.test/page", "https://a.test,b.test", "null", ""]
    {
        create_trigger(&app.admin(), "hook", "f/examples/hello", json!({ "cors_origins": [origin] }))
            .assert_status(400)
            .assert_contains("https://");
    }
    Cli::new(&["serve", "--cors-origin", "https://*.example.test"]).run().assert_failure("no path or pattern");
}
