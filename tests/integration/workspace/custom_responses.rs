//! Triggers whose script defines the HTTP response.

use serde_json::{Value, json};

use super::{ECHO, create_trigger};
use crate::support::{Response, TestApp};

fn start() -> TestApp {
    let app = TestApp::start();
    app.write_script(ECHO, "cat .answer");
    create_trigger(&app.admin(), "written", ECHO, json!({ "is_public": true, "custom_response": true }))
        .assert_status(201);
    app
}

fn response_for(app: &TestApp, result: &Value) -> Response {
    app.write_file("f/test/.answer", &format!("{result:#}"));
    app.anonymous().post("/api/r/written", json!({}))
}

#[test]
fn script_sets_the_response_status_content_type_and_body() {
    let app = start();
    let plain = "text/plain; charset=utf-8";
    for (result, status, content_type, body) in [
        (json!({ "body": "3eZbrw1a\n\"é\"" }), 200, plain, "3eZbrw1a\n\"é\""),
        (json!({ "status": 202, "body": { "a": 1 } }), 202, "application/json", r#"{"a": 1}"#),
        (json!({ "status": 410 }), 410, plain, ""),
        (json!({ "status": 204 }), 204, plain, ""),
        (json!({ "content_type": "text/xml; charset=utf-8", "body": "<a/>" }), 200, "text/xml; charset=utf-8", "<a/>"),
        (json!({ "content_type": "application/problem+json", "body": "{}" }), 200, "application/problem+json", "{}"),
        (json!({ "content_type": "text/html", "body": "<script>" }), 200, "text/html", "<script>"),
        (json!({ "body_base64": "AA\nE=\n" }), 200, "application/octet-stream", "\0\u{1}"),
    ] {
        let response = response_for(&app, &result).assert_status(status);
        assert_eq!((response.header("content-type"), &*response.text), (content_type, body));
        assert!(response.header("content-security-policy").starts_with("sandbox; default-src 'none'"));
        assert_eq!(response.header("x-content-type-options"), "nosniff");
    }
}

#[test]
fn unsafe_or_malformed_custom_response_returns_500() {
    let app = start();
    // Another page could load these as code or style, or they could smuggle in a second type or a header.
    let types = [
        "text/javascript",
        "Application/JavaScript",
        "application/wasm",
        "text/css",
        "multipart/x-mixed-replace; boundary=a",
        "text/plain; a=\"\\\", text/javascript\"",
        "text/plain\r\nSet-Cookie: a=b",
        "",
    ];
    let bad_content_types =
        types.map(|content_type| (json!({ "content_type": content_type, "body": "payload" }), "content_type"));
    for (result, cause) in bad_content_types.into_iter().chain([
        (json!({ "headers": { "Set-Cookie": "a=b" } }), "unknown field `headers`"),
        (json!({ "status": 302 }), "status"),
        (json!({ "status": 204, "body": "a" }), "cannot have a body"),
        (json!({ "status": 101 }), "status"),
        (json!({ "status": 600 }), "status"),
        (json!({ "status": "200" }), "expected u16"),
        (json!({ "body": "a", "body_base64": "AA" }), "both"),
        (json!({ "body_base64": "!" }), "base64"),
        (json!([200, "text/plain", "payload", null]), "an object"),
    ]) {
        let response = response_for(&app, &result)
            .assert_status(500)
            .assert_contains("The script's response")
            .assert_contains(cause);
        assert_eq!((response.header("content-type"), response.header("set-cookie")), ("text/plain; charset=utf-8", ""));
        assert!(!response.text.contains("payload"));
    }
}

#[test]
fn custom_response_needs_the_trigger_setting_and_a_successful_job() {
    let app = start();
    let admin = app.admin();
    let result = json!({ "status": 418, "body": "tea" });
    response_for(&app, &result).assert_status(418);
    create_trigger(&admin, "plain", ECHO, json!({})).assert_status(201);
    assert_eq!(admin.post("/api/r/plain", json!({})).assert_status(200).json(), result);
    create_trigger(&admin, "both", ECHO, json!({ "is_async": true, "custom_response": true }))
        .assert_status(400)
        .assert_contains("responds immediately");

    app.write_script(ECHO, "cat .answer; exit 3");
    assert_eq!(response_for(&app, &result).assert_status(500).json()["error"]["name"], "ExecutionErr");
}
