//! What the log records about a request, at each of Scopekey's own entry points.

use serde_json::json;

use super::{lines, list, wait_for_rows};
use crate::guarding::forward;
use crate::support::{TestApp, from_now, unix_seconds, wait_until};
use crate::tokens::rate_limit::monthly_limit;
use crate::workspace::create_trigger;

#[test]
fn every_entry_point_is_recorded_and_visible_from_another_server() {
    let app = TestApp::start();
    let other_server = app.second_server();
    let admin = app.admin();
    let token = admin.create_token(json!({ "label": "CI", "scopes": ["scripts:read:f/a/*", "users:read"] }));
    token.check("scripts:read:f/a/x").assert_status(200);
    token.check("scripts:write:f/a/x").assert_status(403);
    forward(&token, "GET", "/api/w/main/scripts/get/p/f/a/y?password=hunter2").send().assert_status(200);
    forward(&token, "GET", "/unknown").send().assert_status(403);
    forward(&token, "GET", "/api/w/main/../x").send().assert_status(400);
    token.get("/api/users/whoami?password=hunter2").assert_status(200);
    token.get("/api/w/main/scripts/get/p/f/a/missing").assert_status(404);
    token.try_create_token(json!({ "label": "hunter2" })).assert_status(403);
    token.get("/api/no/such/route").assert_status(404);
    token.post("/api/r/hooks/missing", json!({})).assert_status(403);
    admin.request("POST", "/api/auth/introspect").form(&[("token", &token.token)]).send().assert_status(200);

    let rows = wait_for_rows(&other_server.client(&admin.token), "", 11);
    let expected = [
        "GET /api/auth/check allowed 200 scripts:read:f/a/x null",
        "GET /api/auth/check denied 403 scripts:write:f/a/x missing_scope",
        "GET /api/w/main/scripts/get/p/f/a/y allowed 200 scripts:read:f/a/y null",
        "GET /unknown denied 403 null policy",
        "GET /api/w/main/../x denied 400 null invalid",
        "GET /api/users/whoami allowed 200 users:read null",
        "GET /api/w/main/scripts/get/p/f/a/missing allowed 404 scripts:read:f/a/missing null",
        "POST /api/users/tokens/create denied 403 users:write missing_scope",
        "GET /api/no/such/route denied 404 null invalid",
        "POST /api/r/hooks/missing denied 403 http_triggers:read:hooks/missing missing_scope",
        "POST /api/auth/introspect allowed 200 null null",
    ];
    assert_eq!(lines(&rows, &["method", "path", "outcome", "status", "scope", "denial_cause"]), expected);
    let sender = format!("{} CI admin 127.0.0.1 null 1 false", token.prefix());
    let fields = ["token_prefix", "token_label", "username", "address", "service", "count", "is_summary"];
    assert_eq!(lines(&rows, &fields), vec![sender; 11]);
    assert!((unix_seconds(rows[0]["at"].clone()) - unix_seconds(from_now(0))).abs() < 120);
    assert!(rows[0]["duration_ms"].is_u64());
    assert!(!app.dump_database().contains("hunter2"));
}

#[test]
fn denial_says_why_even_when_the_client_is_not_told() {
    let app = TestApp::start();
    let admin = app.admin();
    let member = app.add_member("member");
    let revoked = member.create_token(json!({}));
    member.revoke(&revoked).assert_status(200);
    let expired = member.create_token(json!({ "expiration": from_now(2) }));
    wait_until("the token to expire", || {
        unix_seconds(member.describe(&expired)["expiration"].clone()) < unix_seconds(from_now(0))
    });
    let elsewhere = member.create_token(json!({ "allowed_ips": ["192.0.2.1"] }));
    let read_only = member.create_token(json!({ "read_only": true }));
    let limited = member.create_token(monthly_limit(1));
    revoked.check("scripts:read").assert_status(401);
    expired.check("scripts:read").assert_status(401);
    elsewhere.check("scripts:read").assert_status(403);
    read_only.check("scripts:write:u/member/x").assert_status(403);
    limited.check("scripts:read:f/x").assert_status(403);
    limited.check("scripts:read:f/x").assert_status(429);
    admin.post("/api/admin/users/disable/member", json!({})).assert_status(200);
    read_only.check("scripts:read").assert_status(401);
    admin.request("POST", "/api/auth/introspect").form(&[("token", &revoked.token)]).send().assert_status(200);

    let rows = wait_for_rows(&admin, "outcome=denied", 8);
    let expected = [
        "401 revoked",
        "401 expired",
        "403 ip_address",
        "403 read_only",
        "403 owner_permissions",
        "429 rate_limit",
        "401 owner_disabled",
        "200 revoked",
    ];
    assert_eq!(lines(&rows, &["status", "denial_cause"]), expected);
    assert_eq!(rows[7]["token_prefix"], revoked.prefix());
    assert_eq!(rows[7]["reason"], "The token had been revoked or rotated.");
}

#[test]
fn unknown_tokens_and_a_sessions_account_management_are_not_recorded() {
    let app = TestApp::start();
    let admin = app.admin();
    let unknown = TestApp::start().admin().create_token(json!({}));
    app.client(&unknown.token).check("scripts:read").assert_status(401);
    app.anonymous().check("scripts:read").assert_status(401);
    admin.create_token(json!({}));
    // A session is recorded when it is used like a token.
    admin.check("scripts:read").assert_status(200);
    assert_eq!(
        lines(&wait_for_rows(&admin, "", 1), &["token_prefix", "path"]),
        [format!("{} /api/auth/check", admin.prefix())]
    );
}

#[test]
fn token_in_a_url_is_stored_only_as_its_prefix() {
    let app = TestApp::start();
    let admin = app.admin();
    let token = admin.scoped_token(&["flows:read"]);
    let other = admin.create_token(json!({}));
    let secret = &other.token;
    app.anonymous().get(&format!("/api/users/whoami?token={}", token.token)).assert_status(403);
    token.get(&format!("/api/w/main/scripts/get/p/f/{secret}")).assert_status(403);
    token.check(&format!("scripts:read:f/{secret}")).assert_status(403);
    forward(&token, secret, &format!("/{}", secret.replace('_', "%5F"))).send().assert_status(403);
    // These two paths are the same once the mangled query is removed, and decode to a NUL.
    for query in ["a", "b"] {
        forward(&token, "GET", &format!("/%00%3F{query}")).send().assert_status(400);
    }
    let text = json!(wait_for_rows(&admin, "", 6)).to_string().to_lowercase();
    for secret in [&token.token, secret] {
        assert!(!text.contains(&secret[10..].to_lowercase()), "{text}");
    }
}

#[test]
fn shutdown_writes_the_last_requests_and_the_log_can_be_turned_off() {
    let mut app = TestApp::start();
    let token = app.admin().create_token(json!({}));
    token.check("scripts:read").assert_status(200);
    app.restart();
    assert_eq!(list(&app.admin(), "").len(), 1);

    let mut unlogged = TestApp::builder().sharing_store(&app).args(&["--no-request-log"]).start();
    unlogged.client(&token.token).check("flows:read").assert_status(200);
    unlogged.restart();
    assert_eq!(list(&app.admin(), "").len(), 1);
}

#[test]
fn token_that_is_sent_to_a_public_trigger_learns_nothing_about_its_editor() {
    let app = TestApp::start();
    app.write_script("f/private/target", "echo 1");
    create_trigger(&app.admin(), "open", "f/private/target", json!({ "is_public": true })).assert_status(201);
    let member = app.add_member("member");
    let token = member.scoped_token(&["flows:read"]);
    token.post("/api/r/open", json!({})).assert_status(200);
    app.add_user("other@example.test", &["--admin"])
        .post("/api/admin/users/disable/admin", json!({}))
        .assert_status(200);
    token.post("/api/r/open", json!({})).assert_status(403);
    let rows = wait_for_rows(&member, "", 2);
    assert_eq!(lines(&rows, &["status", "scope", "denial_cause"]), ["200 null null", "403 null invalid"]);
}
