//! Where a request can carry its token, and the format of error responses.

use base64::Engine;
use serde_json::json;

use crate::support::{PASSWORD, TestApp};

const CHECK: &str = "/api/auth/check?scope=scripts:read";

#[test]
fn authorization_scheme_ignores_case_and_extra_spaces() {
    let app = TestApp::start();
    let token = app.admin().scoped_token(&["scripts:read"]).token;
    let check_with = |header: String| app.anonymous().request("GET", CHECK).header("authorization", &header).send();
    for scheme in ["Bearer ", "bearer ", "BEARER ", "  Bearer    ", "Bearer\t", "token ", "Token "] {
        check_with(format!("{scheme}{token}  ")).assert_status(200);
    }
    for scheme in ["", "Bearer", "Basic ", "Bearer Bearer "] {
        check_with(format!("{scheme}{token}")).assert_status(401);
    }
}

#[test]
fn token_is_accepted_in_the_query_but_two_different_tokens_are_rejected() {
    let app = TestApp::start();
    let token = app.admin().scoped_token(&["scripts:read"]);
    let other = app.admin().create_token(json!({}));
    let with_query = format!("{CHECK}&token={}", token.token);
    app.anonymous().get(&with_query).assert_status(200);
    // A trailing newline and an empty parameter are ignored, and the same token may be sent twice.
    app.anonymous().get(&format!("{with_query}%0A")).assert_status(200);
    token.get(&with_query).assert_status(200);
    token.get(&format!("{CHECK}&token=")).assert_status(200);

    other.get(&with_query).assert_status(400).assert_contains("two different tokens");
    app.anonymous().get(&format!("{with_query}&token={}", other.token)).assert_status(400);
    token.request("GET", CHECK).bearer(&other.token).send().assert_status(400);
}

fn basic_auth(pair: &str) -> String {
    format!("Basic {}", base64::engine::general_purpose::STANDARD.encode(pair))
}

const WEBHOOK: &str = "/api/w/main/jobs/run_wait_result/p/f/examples/hello";
const TRIGGER: &str = "/api/r/f/a/hook";

/// Starts a server with a GET trigger that responds with its script's input.
fn start_with_trigger(policy: &str) -> TestApp {
    let app = TestApp::builder().policy(policy).start();
    app.write_script("f/a/echo", "cat");
    let trigger = json!({ "path": "f/a/hook", "http_method": "GET", "script_path": "f/a/echo" });
    app.admin().post("/api/w/main/http_triggers/create", trigger).assert_status(201);
    app
}

#[test]
fn checks_webhooks_and_triggers_accept_basic_auth_and_token_headers() {
    let app = start_with_trigger("challenge = 'basic'\ntoken_headers = ['Private-Token']");
    let token = app.admin().create_token(json!({})).token;
    for url in [CHECK, WEBHOOK, TRIGGER, &format!("{WEBHOOK}/"), &format!("{TRIGGER}/")] {
        let request = || app.anonymous().request("GET", url);
        request().header("authorization", &basic_auth(&format!("me:{token}"))).send().assert_status(200);
        // A credential that is not a Scopekey token is ignored, but a second Scopekey token is an error.
        request().header("x-api-key", &token).bearer("someone-elses").send().assert_status(200);
        request().header("private-token", &token).send().assert_status(200);
        request().header("private-token", &token).bearer(&app.admin().token).send().assert_status(400);
        // With a Basic challenge, a browser would ask for a password and then send it to Scopekey automatically.
        assert_eq!(request().send().assert_status(401).header("www-authenticate"), r#"Bearer realm="scopekey""#);
    }
    // A `token` parameter that is not a Scopekey token belongs to the sender, so the script receives it.
    let script_input =
        app.anonymous().get(&format!("{TRIGGER}?token=senders-own&token={token}")).assert_status(200).json();
    assert_eq!(script_input["query"], json!({ "token": "senders-own" }));
}

#[test]
fn cross_site_request_with_basic_auth_can_only_read() {
    let app = start_with_trigger("");
    // The rate limit is lower than the number of denials below, to show that another site cannot use it up.
    let token = app.admin().create_token(json!({ "rate_limit": { "requests": 2, "seconds": 3600 } })).token;
    let send_from = |site: &str, method: &str, url: &str| {
        let request = app.anonymous().request(method, url).header("authorization", &basic_auth(&format!("{token}:")));
        request.header("sec-fetch-site", site).send()
    };
    let write_check = "/api/auth/check?scope=scripts:write";
    for (method, url) in
        [("GET", WEBHOOK), ("GET", write_check), ("POST", "/api/users/tokens/create"), ("POST", "/api/auth/logout")]
    {
        send_from("cross-site", method, url).assert_status(403).assert_contains("cross-site request");
    }
    send_from("cross-site", "GET", CHECK).assert_status(200);
    send_from("cross-site", "GET", TRIGGER).assert_status(403).assert_contains("cross-site request");
    assert!(app.admin().get("/api/w/main/jobs/list").column("id").is_empty());
}

#[test]
fn denials_have_a_www_authenticate_header() {
    let app = TestApp::start();
    assert_eq!(app.anonymous().get(CHECK).assert_status(401).header("www-authenticate"), r#"Bearer realm="scopekey""#);

    let unknown = app.client("sck_wrong").get(CHECK).assert_status(401).assert_contains("invalid_token");
    assert_eq!(unknown.header("www-authenticate"), r#"Bearer error="invalid_token", realm="scopekey""#);

    let lacking = app.admin().scoped_token(&["flows:read"]).check("scripts:write:f/a/b");
    let lacking =
        lacking.assert_status(403).assert_contains("insufficient_scope").assert_contains("scripts:write:f/a/b");
    assert_eq!(
        lacking.header("www-authenticate"),
        r#"Bearer error="insufficient_scope", scope="scripts:write:f/a/b", realm="scopekey""#
    );
}

#[test]
fn altered_or_truncated_token_is_rejected() {
    let app = TestApp::start();
    let token = app.admin().create_token(json!({})).token;
    let changed_at = |index: usize| {
        let other = if &token[index..=index] == "a" { "b" } else { "a" };
        format!("{}{other}{}", &token[..index], &token[index + 1..])
    };
    // A token has 46 characters. Index 20 is in its random part, and index 45 is in its checksum.
    let truncated = [&token[..10], &token[..45], &token[4..]].map(str::to_owned);
    for damaged in [changed_at(20), changed_at(45), format!("{token}a"), token.to_uppercase()].iter().chain(&truncated)
    {
        app.client(damaged).get(CHECK).assert_status(401).assert_contains("invalid_token");
    }
}

#[test]
fn errors_are_plain_text_even_for_a_browser() {
    let app = TestApp::start();
    let narrow = app.admin().scoped_token(&["flows:read"]);
    let requests = [
        (400, narrow.request("GET", "/api/auth/check?scope=%3Cscript%3E")),
        (401, app.anonymous().request("GET", "/api/users/whoami")),
        (403, narrow.request("GET", "/api/users/whoami")),
        (404, narrow.request("GET", "/api/no/such/route")),
        (404, narrow.request("GET", "/api/")),
        (404, narrow.request("GET", "/api/w/main/flows/get/f/no/flow")),
        (405, narrow.request("PUT", "/api/version")),
        (413, app.admin().request("POST", "/api/users/tokens/create").json(json!({ "label": "x".repeat(1 << 20) }))),
    ];
    for (status, request) in requests {
        let response = request.header("accept", "text/html").send().assert_status(status);
        assert!(response.header("content-type").starts_with("text/plain"), "{response:?}");
        assert!(!response.text.trim().is_empty(), "{response:?}");
    }
}

#[test]
fn ambiguous_path_is_rejected_instead_of_normalized() {
    let app = TestApp::start();
    app.admin().post("/api/w/main/variables/create", json!({ "path": "f/b/x", "value": "hidden" })).assert_status(201);
    let token = app.admin().scoped_token(&["variables:read:f/a/*"]);
    for path in [
        "f/a/../b/x",
        "f/a/%2e%2e/b/x",
        "f/a/%252e%252e/b/x",
        "f/a/./x",
        "f/a//x",
        "f/a%2F..%2Fb/x",
        "f/a/..%5Cb%5Cx",
        "f/a/x%00",
        "f/a/x%0A",
        "f/a/%FF",
    ] {
        token.get(&format!("/api/w/main/variables/get_value/{path}")).assert_status(400);
    }
    // An ordinary escape is decoded before the path is authorized. `%62` is `b`.
    token.get("/api/w/main/variables/get_value/f/%62/x").assert_status(403).assert_contains("variables:read:f/b/x");
}

#[test]
fn no_secret_reaches_a_log_an_error_or_the_database() {
    let app = TestApp::with_args(&["--log-level", "trace"]);
    let admin = app.admin();
    let token = admin.create_token(json!({ "label": "watched" }));
    let secret = &token.token;
    let responses = [
        app.anonymous().get(&format!("{CHECK}&token={secret}")),
        app.anonymous().get(&format!("/api/missing/{secret}?token={secret}")),
        token.check(secret),
        token.check(&format!("scripts:read:{secret}")),
        token.get(&format!("/api/w/{secret}/scripts/list")),
        token.get(&format!("/api/w/main/scripts/get/p/{secret}")),
        token.get(&format!("/api/users/tokens/list?page={secret}")),
        token.delete(&format!("/api/users/tokens/delete/{secret}")),
        token.try_create_token(json!({ "label": secret })),
        token.try_create_token(json!({ "scopes": secret })),
        token.try_create_token(json!({ secret: 1 })),
        token.try_create_token(json!({ "expiration": secret })),
        app.anonymous().post("/api/auth/login", json!({ "email": secret, "password": secret })),
        admin.get(&format!("/api/users/tokens/usage/{}", token.prefix())),
        admin.get("/api/users/tokens/list"),
        admin.get("/api/audit/export"),
    ];
    let stored = app.dump_database();
    // The dump shows the label and the password hash, so it would also show a stored secret.
    assert!(stored.contains("watched") && stored.contains("$argon2id$"));
    let places = [("the log".to_owned(), app.logs()), ("the database".to_owned(), stored)];
    let responses =
        responses.iter().map(|response| (format!("{response:?}"), format!("{:?}{}", response.headers, response.text)));
    for (place, text) in responses.chain(places) {
        // A token's first ten characters are its public prefix, so only the random part after them is searched for.
        for hidden in [&secret[10..40], &admin.token[10..40], PASSWORD] {
            assert!(!text.to_lowercase().contains(&hidden.to_lowercase()), "{hidden} is in {place}");
        }
    }
}
