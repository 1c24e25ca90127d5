//! Signing in and out, and a user's list of sessions.

use serde_json::json;

use crate::support::{DAY, PASSWORD, TestApp, seconds_of};

const LOGIN: &str = "/api/auth/login";
const SIGN_INS: &str = "/api/users/sign_ins/list";

#[test]
fn login_returns_a_three_day_session_token_and_ignores_any_bearer_token() {
    let app = TestApp::start();
    app.admin();
    let request = app.client("stale").request("POST", LOGIN).header("user-agent", "a test");
    let response = request.json(json!({ "email": " ADMIN@Example.Test ", "password": PASSWORD })).send().is(200);
    assert!(response.header("content-type").starts_with("text/plain"));

    let session = app.client(&response.text);
    let newest = session.get(SIGN_INS).is(200).json()[0].clone();
    assert_eq!(newest["prefix"], session.prefix());
    assert_eq!((&newest["user_agent"], &newest["address"]), (&json!("a test"), &json!("127.0.0.1")));
    let lifetime = seconds_of(newest["expires_at"].clone()) - seconds_of(newest["created_at"].clone());
    assert_eq!((lifetime + 1800) / 3600, 3 * DAY / 3600);
    assert_eq!(session.get("/api/users/tokens/list").is(200).json(), json!([]));
}

#[test]
fn wrong_credentials_do_not_reveal_whether_an_account_exists() {
    let app = TestApp::start();
    app.member("gone");
    app.admin().post("/api/admin/users/disable/gone", json!({})).is(200);
    let attempt = |email: &str, password: &str| {
        app.anonymous().post(LOGIN, json!({ "email": email, "password": password })).is(400).text
    };
    let error = attempt("admin@example.test", "not the password");
    assert_eq!(attempt("nobody@example.test", PASSWORD), error);
    assert_eq!(attempt("gone@example.test", PASSWORD), error);
    assert_eq!(attempt("admin@example.test", ""), error);
    assert_eq!(attempt("admin@example.test", &PASSWORD.to_uppercase()), error);
    assert!(attempt("admin@example.test", &"x".repeat(1025)).contains("1024 bytes"));
    app.anonymous().post(LOGIN, json!({ "email": "admin@example.test" })).is(400).says("password");
}

#[test]
fn logout_ends_only_that_session_and_keeps_its_tokens() {
    let app = TestApp::start();
    let first = app.admin();
    let second = app.sign_in("admin@example.test");
    let token = first.create(json!({}));
    token.post("/api/auth/logout", json!({})).is(403).says("sign-in");

    first.request("POST", "/api/auth/logout").send().is(200);
    first.get("/api/users/whoami").is(401);
    second.get("/api/users/whoami").is(200);
    token.get("/api/users/whoami").is(200);
    assert!(second.describe(&token).get("expiration").is_none());
}

#[test]
fn user_can_end_only_their_own_sessions() {
    let app = TestApp::start();
    let first = app.member("member");
    let second = app.sign_in("member@example.test");
    let token = first.create(json!({}));
    let delete_route = |prefix: &str| format!("/api/users/sign_ins/delete/{prefix}");
    assert_eq!(first.get(SIGN_INS).column("prefix"), [second.prefix(), first.prefix()]);

    app.admin().delete(&delete_route(second.prefix())).is(404);
    first.delete(&delete_route(token.prefix())).is(404);
    first.scoped(&["users:read"]).delete(&delete_route(second.prefix())).is(403);
    second.get("/api/users/whoami").is(200);

    first.delete(&delete_route(second.prefix())).is(200);
    second.get("/api/users/whoami").is(401);
    assert_eq!(first.get(SIGN_INS).column("prefix"), [first.prefix()]);
}

#[test]
fn session_cannot_be_rotated_or_edited_like_a_token() {
    let app = TestApp::start();
    let admin = app.admin();
    let token = admin.create(json!({}));
    token.act_on(&admin, "rotate", json!({})).is(404);
    token.act_on(&admin, "update_label", json!({ "label": "mine" })).is(404);
    admin.act_on(&admin, "rotate", json!({})).is(404);
    admin.get("/api/users/whoami").is(200);
}
