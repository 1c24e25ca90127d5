//! Signing in and out, and a user's list of sessions.

use serde_json::json;

use crate::support::{DAY, PASSWORD, TestApp, unix_seconds};

const LOGIN: &str = "/api/auth/login";
const SESSIONS: &str = "/api/users/sign_ins/list";

#[test]
fn login_returns_a_three_day_session_token_and_ignores_any_bearer_token() {
    let app = TestApp::start();
    app.admin();
    let request = app.client("stale").request("POST", LOGIN).header("user-agent", "a test");
    let response =
        request.json(json!({ "email": " ADMIN@Example.Test ", "password": PASSWORD })).send().assert_status(200);
    assert!(response.header("content-type").starts_with("text/plain"));

    let session = app.client(&response.text);
    let newest = session.get(SESSIONS).assert_status(200).json()[0].clone();
    assert_eq!(newest["prefix"], session.prefix());
    assert_eq!((&newest["user_agent"], &newest["address"]), (&json!("a test"), &json!("127.0.0.1")));
    let lifetime = unix_seconds(newest["expires_at"].clone()) - unix_seconds(newest["created_at"].clone());
    // The lifetime is compared to the nearest hour.
    assert_eq!((lifetime + 1800) / 3600, 3 * DAY / 3600);
    // A session is not listed as a token.
    assert_eq!(session.get("/api/users/tokens/list").assert_status(200).json(), json!([]));
}

#[test]
fn wrong_credentials_do_not_reveal_whether_an_account_exists() {
    let app = TestApp::start();
    app.add_member("gone");
    app.admin().post("/api/admin/users/disable/gone", json!({})).assert_status(200);
    let attempt = |email: &str, password: &str| {
        app.anonymous().post(LOGIN, json!({ "email": email, "password": password })).assert_status(400).text
    };
    let error = attempt("admin@example.test", "not the password");
    assert_eq!(attempt("nobody@example.test", PASSWORD), error);
    assert_eq!(attempt("gone@example.test", PASSWORD), error);
    assert_eq!(attempt("admin@example.test", ""), error);
    assert_eq!(attempt("admin@example.test", &PASSWORD.to_uppercase()), error);
    assert!(attempt("admin@example.test", &"x".repeat(1025)).contains("1024 bytes"));
    app.anonymous()
        .post(LOGIN, json!({ "email": "admin@example.test" }))
        .assert_status(400)
        .assert_contains("password");
}

#[test]
fn logout_ends_only_that_session_and_keeps_its_tokens() {
    let app = TestApp::start();
    let first = app.admin();
    let second = app.sign_in("admin@example.test");
    let token = first.create_token(json!({}));
    token.post("/api/auth/logout", json!({})).assert_status(403).assert_contains("needs a session");

    first.request("POST", "/api/auth/logout").send().assert_status(200);
    first.get("/api/users/whoami").assert_status(401);
    second.get("/api/users/whoami").assert_status(200);
    token.get("/api/users/whoami").assert_status(200);
    assert!(second.describe(&token).get("expiration").is_none());
}

#[test]
fn user_can_end_only_their_own_sessions() {
    let app = TestApp::start();
    let first = app.add_member("member");
    let second = app.sign_in("member@example.test");
    let token = first.create_token(json!({}));
    let delete_route = |prefix: &str| format!("/api/users/sign_ins/delete/{prefix}");
    assert_eq!(first.get(SESSIONS).column("prefix"), [second.prefix(), first.prefix()]);

    app.admin().delete(&delete_route(second.prefix())).assert_status(404);
    first.delete(&delete_route(token.prefix())).assert_status(404);
    first.scoped_token(&["users:read"]).delete(&delete_route(second.prefix())).assert_status(403);
    second.get("/api/users/whoami").assert_status(200);

    first.delete(&delete_route(second.prefix())).assert_status(200);
    second.get("/api/users/whoami").assert_status(401);
    assert_eq!(first.get(SESSIONS).column("prefix"), [first.prefix()]);
}

#[test]
fn session_cannot_be_rotated_or_edited_like_a_token() {
    let app = TestApp::start();
    let admin = app.admin();
    let token = admin.create_token(json!({}));
    token.act_on(&admin, "rotate", json!({})).assert_status(404);
    token.act_on(&admin, "update_label", json!({ "label": "mine" })).assert_status(404);
    admin.act_on(&admin, "rotate", json!({})).assert_status(404);
    admin.get("/api/users/whoami").assert_status(200);
}
