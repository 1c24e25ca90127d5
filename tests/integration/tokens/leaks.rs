//! Reporting a leaked token, at `/api/tokens/leaked`.

use serde_json::json;

use crate::support::{Response, TestApp, wait_for};

fn report(app: &TestApp, token: &str) -> Response {
    app.anonymous().post("/api/tokens/leaked", json!({ "token": token }))
}

#[test]
fn report_revokes_the_token_and_its_descendants() {
    let app = TestApp::start();
    let parent = app.admin().create_token(json!({}));
    let leaked = parent.create_token(json!({ "allowed_ips": ["127.0.0.1"] }));
    let grandchild = leaked.create_token(json!({})).create_token(json!({}));
    report(&app, &format!(" {}\n", leaked.token)).assert_status(202);
    assert_eq!([&parent, &leaked, &grandchild].map(|token| token.check("scripts:read").status), [200, 401, 401]);

    report(&app, &leaked.token).assert_status(202);
    assert_eq!(app.admin().get("/api/audit/list?action=token.leak").column("target"), [leaked.prefix()]);
}

#[test]
fn response_reveals_nothing_and_a_partial_token_revokes_nothing() {
    let app = TestApp::start();
    let kept = app.admin().create_token(json!({}));
    let leaked = app.admin().create_token(json!({}));
    let expected = report(&app, &leaked.token).assert_status(202).text;
    for text in [&leaked.token, kept.prefix(), &kept.token[..45], "", "not a token", "sck_\0"] {
        assert_eq!(report(&app, text).assert_status(202).text, expected);
    }
    kept.check("scripts:read").assert_status(200);
}

#[test]
fn reported_session_is_ended_but_its_tokens_are_kept() {
    let app = TestApp::start();
    let token = app.admin().create_token(json!({}));
    report(&app, &app.admin().token).assert_status(202);
    app.admin().get("/api/users/whoami").assert_status(401);
    assert_eq!(token.get("/api/users/sign_ins/list").assert_status(200).json(), json!([]));
}

#[test]
fn report_of_a_rotated_secret_revokes_only_that_secret_and_its_children() {
    let app = TestApp::start();
    let old = app.admin().create_token(json!({}));
    let old_child = old.create_token(json!({}));
    let new = app.admin().rotate(&old, 3600);
    let new_child = new.create_token(json!({}));
    report(&app, &old.token).assert_status(202);
    let statuses = [&old, &old_child, &new, &new_child].map(|token| token.check("scripts:read").status);
    assert_eq!(statuses, [401, 401, 200, 200]);
}

#[test]
fn reports_are_rate_limited_by_ip_address() {
    let app = TestApp::with_args(&["--trusted-proxy", "127.0.0.1"]);
    let denial = wait_for("the limit", || (0..100).map(|_| report(&app, "x")).find(|response| response.status != 202));
    assert!(denial.assert_status(429).header("retry-after").parse::<u32>().unwrap() >= 1);

    let elsewhere = app.anonymous().request("POST", "/api/tokens/leaked").header("x-forwarded-for", "192.0.2.7");
    elsewhere.json(json!({ "token": "x" })).send().assert_status(202);
}

#[test]
#[ignore = "needs sqlite3"]
fn reported_webhook_or_trigger_token_is_only_flagged_unless_it_was_widened() {
    let app = TestApp::start();
    for (kind, scope) in [("webhook", "jobs:run:scripts:f/a/b"), ("trigger", "http_triggers:read:orders")] {
        let created = app.admin().create_token(json!({ "scopes": [scope], "workspace_id": "main" }));
        // Only the web pages create tokens of these kinds.
        app.sql(&format!("UPDATE tokens SET kind = '{kind}' WHERE prefix = '{}'", created.prefix()));
        let token = app.admin().rotate(&created, 0);
        report(&app, &token.token).assert_status(202);
        token.check(scope).assert_status(200);
        assert!(app.admin().describe(&token)["leaked_at"].is_string());

        app.admin().act_on(&token, "update_scopes", json!({ "scopes": [scope, "variables:read"] })).assert_status(200);
        report(&app, &token.token).assert_status(202);
        token.check(scope).assert_status(401);
    }
}

#[test]
fn token_widened_by_a_leaked_token_is_revoked_with_it() {
    let app = TestApp::start();
    let admin = app.admin();
    let leaked = admin.create_token(json!({}));
    let [widened, unlimited, narrowed, untouched] =
        [(); 4].map(|()| admin.scoped_token(&["scripts:read", "flows:read"]));
    let set_scopes =
        |token, scopes| leaked.act_on(token, "update_scopes", json!({ "scopes": scopes })).assert_status(200);
    set_scopes(&widened, json!(["scripts:read", "users:write"]));
    set_scopes(&unlimited, json!(null));
    set_scopes(&narrowed, json!(["scripts:read"]));
    // The same scopes in another order do not widen the token.
    set_scopes(&untouched, json!(["flows:read", "scripts:read"]));
    // Neither a rotation nor a second edit removes the link to the leaked token.
    let replacement = admin.rotate(&widened, 0);
    let grandchild = unlimited.create_token(json!({}));
    admin.act_on(&unlimited, "update_scopes", json!({ "scopes": ["scripts:read"] })).assert_status(200);
    let descendants = admin.get(&format!("/api/users/tokens/made_by/{}", leaked.prefix())).assert_status(200).json();
    assert_eq!(descendants, json!([unlimited.prefix(), replacement.prefix(), grandchild.prefix()]));

    report(&app, &leaked.token).assert_status(202);
    let statuses = [&replacement, &unlimited, &grandchild, &narrowed, &untouched];
    assert_eq!(statuses.map(|token| token.check("scripts:read").status), [401, 401, 401, 200, 200]);
}

#[test]
fn widened_token_is_revoked_with_its_parent_or_any_token_that_widened_it() {
    let app = TestApp::start();
    for leaked_index in 0..3 {
        let ancestors = [(); 3].map(|()| app.admin().create_token(json!({})));
        let token = ancestors[0].scoped_token(&["scripts:read"]);
        ancestors[1].act_on(&token, "update_scopes", json!({ "scopes": ["scripts:write"] })).assert_status(200);
        ancestors[2].act_on(&token, "update_scopes", json!({ "scopes": null })).assert_status(200);
        report(&app, &ancestors[leaked_index].token).assert_status(202);
        token.check("scripts:read").assert_status(401);
        assert_eq!(ancestors.iter().filter(|ancestor| ancestor.check("scripts:read").status == 200).count(), 2);
    }
}

/// At this size, a traversal that takes more than linear time would exceed the database timeout.
#[test]
#[ignore = "needs sqlite3"]
fn report_revokes_a_large_family_that_all_widened_one_token_with_many_secrets() {
    let app = TestApp::start();
    let leaked = app.admin().create_token(json!({}));
    let widened = app.admin().create_token(json!({}));
    let id = |prefix: &str| app.sql(&format!("SELECT id FROM tokens WHERE prefix = '{prefix}'"));
    let parent = id(leaked.prefix());
    let lineage = id(widened.prefix());
    let hash = if app.database_url().is_some() { "sha256(int8send(i))" } else { "randomblob(32)" };
    // Add 10,000 children of `leaked` and 10,000 secrets of `widened`, and record that each child widened it.
    app.sql(&format!(
        "WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 20000)
         INSERT INTO tokens (user_id, kind, secret_hash, prefix, created_at, parent_id, first_id)
         SELECT user_id, kind, {hash}, 'sck_' || (100000 + i), created_at,
             CASE WHEN i % 2 = 0 THEN {parent} END, CASE WHEN i % 2 = 1 THEN {lineage} END
         FROM n, tokens WHERE id = {parent};
         INSERT INTO widenings SELECT id, {lineage} FROM tokens WHERE parent_id = {parent};
         ANALYZE"
    ));
    report(&app, &leaked.token).assert_status(202);
    widened.check("scripts:read").assert_status(401);
    assert_eq!(app.sql("SELECT COUNT(*) FROM tokens WHERE kind = 'personal' AND revoked_at IS NULL"), "0");
}
