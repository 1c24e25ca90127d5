//! Token introspection (RFC 7662) at `/api/auth/introspect`.

use base64::Engine;
use serde_json::{Value, json};

use super::EXAMPLE_POLICY;
use crate::support::{Client, Request, Response, TestApp, wait_until};

const INACTIVE: &str = r#"{"active":false}"#;

fn introspect(caller: &Client, fields: &[(&str, &str)]) -> Request {
    caller.request("POST", "/api/auth/introspect").form(fields)
}

#[track_caller]
fn introspect_json(caller: &Client, token: &Client) -> Value {
    introspect(caller, &[("token", &token.token), ("token_type_hint", "access_token")]).send().assert_status(200).json()
}

#[test]
fn active_token_response_includes_every_limit_that_the_caller_must_enforce() {
    let app = TestApp::start();
    let token = app.admin().create_token(json!({
        "scopes": ["scripts:write:f/a/*", "jobs:run"],
        "expiration": "2100-01-01T00:00:00Z",
        "workspace_id": "main",
        "read_only": true,
        "allowed_ips": ["192.0.2.0/24"],
        "rate_limit": { "requests": 1, "seconds": 3600 },
    }));
    let caller = app.admin().scoped_token(&["users:read"]);
    let mut response = introspect_json(&caller, &token);
    // `take` leaves null in place of the creation time, which differs in each run.
    assert!(response["iat"].take().as_i64() > Some(1_700_000_000));
    let expected = json!({
        "active": true,
        // The token is read-only, so its write scope is reported as read, and its run scope is left out.
        "scope": "scripts:read:f/a/*",
        "username": "admin",
        "sub": "admin",
        "token_type": "Bearer",
        "token_prefix": token.prefix(),
        "iat": null,
        "exp": 4_102_444_800_i64,
        "workspace": "main",
        "workspace_id": "main",
        "read_only": true,
        "allowed_ips": ["192.0.2.0/24"],
        "rate_limit": { "requests": 1, "seconds": 3600 },
    });
    assert_eq!(response, expected);
    assert_eq!(
        introspect(&caller, &[("token", &token.token)]).send().assert_status(200).header("cache-control"),
        "no-store"
    );
}

#[test]
fn reported_rate_limit_fits_within_that_of_the_parent_token() {
    let app = TestApp::start();
    let admin = app.admin();
    let parent = app.admin().create_token(json!({}));
    let rate_limit =
        |requests: u32, seconds: u32| json!({ "rate_limit": { "requests": requests, "seconds": seconds } });
    let unlimited = parent.create_token(json!({}));
    let limited = parent.create_token(rate_limit(5, 60));
    assert_eq!(introspect_json(&admin, &unlimited).get("rate_limit"), None);
    admin.act_on(&parent, "update_limits", rate_limit(20, 86_400)).assert_status(200);
    assert_eq!(introspect_json(&admin, &unlimited)["rate_limit"], rate_limit(20, 86_400)["rate_limit"]);
    // The result has the smaller burst, 5, and the lower rate, 20 a day. That is 5 requests in 6 hours.
    assert_eq!(introspect_json(&admin, &limited)["rate_limit"], rate_limit(5, 21_600)["rate_limit"]);
}

#[test]
fn reported_scope_reflects_the_owners_current_permissions() {
    let app = TestApp::builder().policy(EXAMPLE_POLICY).start();
    let admin = app.admin();
    let member = app.add_member("member");
    let token = member.scoped_token(&["invoices:write:acme/*", "reports:read", "scripts:read"]);
    assert_eq!(introspect_json(&admin, &token)["scope"], "invoices:read:acme/* scripts:read:u/member/*");
    let permissions = json!({ "permissions": ["reports:write"] });
    admin.post("/api/admin/members/update_permissions/main/member", permissions).assert_status(200);
    assert_eq!(introspect_json(&admin, &token)["scope"], "invoices:read:acme/* reports:read");

    let everything = introspect_json(&admin, &admin.create_token(json!({})));
    assert!(everything["scope"].as_str().unwrap().split(' ').any(|scope| scope == "invoices:write"), "{everything}");
}

#[test]
fn inactive_token_returns_only_active_false() {
    let app = TestApp::start();
    let admin = app.admin();
    let introspect_text = |fields: &[(&str, &str)]| introspect(&admin, fields).send().assert_status(200).text;
    let revoked = admin.create_token(json!({}));
    let disabled = app.add_member("member").create_token(json!({}));
    admin.revoke(&revoked).assert_status(200);
    admin.post("/api/admin/users/disable/member", json!({})).assert_status(200);
    for token in ["", "nonsense", &revoked.token[..45], &revoked.token, &disabled.token] {
        assert_eq!(introspect_text(&[("token", token)]), INACTIVE, "{token}");
    }

    admin.post("/api/admin/workspaces/create", json!({ "id": "acme" })).assert_status(201);
    let bound = admin.create_token(json!({ "workspace_id": "acme" }));
    assert_eq!(introspect_json(&admin, &bound)["workspace"], "acme");
    assert_eq!(introspect_text(&[("token", &bound.token), ("workspace", "main")]), INACTIVE);

    admin
        .post(&format!("/api/users/tokens/rotate/{}", bound.prefix()), json!({ "grace_seconds": 1 }))
        .assert_status(201);
    wait_until("the grace period to end", || introspect_text(&[("token", &bound.token)]) == INACTIVE);
}

#[test]
fn caller_must_present_an_admin_token_with_users_read() {
    let app = TestApp::start();
    let admin = app.admin();
    let anonymous = app.anonymous();
    let caller = admin.scoped_token(&["users:read"]);
    let fields = [("token", admin.token.as_str())];
    let by_basic = |password: &str| {
        let credentials = base64::engine::general_purpose::STANDARD.encode(format!("my-api:{password}"));
        introspect(&anonymous, &fields).header("authorization", &format!("Basic {credentials}")).send()
    };
    by_basic(&caller.token).assert_status(200).assert_contains(r#""active":true"#);
    // RFC 6749 has clients form-encode the password before they put it in the header.
    by_basic(&caller.token.replace('_', "%5F")).assert_status(200);
    by_basic("wrong").assert_status(401);
    introspect(&anonymous, &[fields[0], ("client_secret", &caller.token)]).send().assert_status(200);

    // The token being introspected does not authenticate the caller.
    introspect(&anonymous, &fields).send().assert_status(401);
    introspect(&admin.scoped_token(&["scripts:read"]), &fields).send().assert_status(403).assert_contains("users:read");
    introspect(&app.add_member("member").scoped_token(&["users:read"]), &fields).send().assert_status(403);
    introspect(&caller, &[]).send().assert_status(400);
    introspect(&caller, &[fields[0], ("token", "other")]).send().assert_status(400);
}

#[test]
fn client_authentication_errors_follow_rfc_6749() {
    let app = TestApp::start();
    let admin = app.admin();
    let anonymous = app.anonymous();
    let token = [("token", admin.token.as_str())];
    let basic = |password: &str| base64::engine::general_purpose::STANDARD.encode(format!("my-api:{password}"));
    let send_basic = |credentials: &str, fields| {
        introspect(&anonymous, fields).header("authorization", &format!("Basic {credentials}")).send()
    };
    let challenges = |response: &Response| -> Vec<String> {
        response.headers.get_all("www-authenticate").iter().map(|value| value.to_str().unwrap().to_owned()).collect()
    };
    let by_form = introspect(&anonymous, &[token[0], ("client_secret", "wrong")]).send();
    for response in
        [send_basic(&basic("wrong"), &token), send_basic(&basic(""), &token), send_basic("not base64", &token), by_form]
    {
        assert_eq!(challenges(&response), [r#"Basic realm="scopekey""#]);
        assert_eq!(response.assert_status(401).json()["error"], "invalid_client");
    }
    send_basic("not base64", &token).assert_contains("as the Basic password");
    let missing_scope = send_basic(&basic(&admin.scoped_token(&["scripts:read"]).token), &token);
    assert_eq!(missing_scope.assert_status(403).assert_contains("users:read").json()["error"], "unauthorized_client");
    assert_eq!(send_basic(&basic(&admin.token), &[]).assert_status(400).json()["error"], "invalid_request");

    assert_eq!(
        challenges(&introspect(&anonymous, &token).send().assert_status(401)),
        [r#"Bearer realm="scopekey""#, r#"Basic realm="scopekey""#]
    );
    let by_bearer = introspect(&app.client("wrong"), &token).send().assert_status(401);
    assert_eq!(challenges(&by_bearer), [r#"Bearer error="invalid_token", realm="scopekey""#]);
}
