//! What happens to the tokens that can call only one trigger when that trigger is renamed or deleted.

use serde_json::json;

use super::{TRIGGERS, create_trigger, fire_trigger, trigger_settings};
use crate::support::{Client, TestApp};

const SCRIPT: &str = "f/examples/hello";
const SCOPE: &str = "http_triggers:read:hooks/a";

fn create(admin: &Client) {
    create_trigger(admin, "hooks/a", SCRIPT, json!({})).assert_status(201);
}

#[test]
fn tokens_of_every_owner_follow_a_renamed_trigger() {
    let app = TestApp::start();
    let admin = app.admin();
    let member = app.add_member("member");
    admin.set_permissions("member", &["http_triggers:read", "jobs:run"]);
    create(&admin);
    let old_secret = admin.create_token(json!({ "scopes": [SCOPE], "workspace_id": "main" }));
    let tokens = [admin.rotate(&old_secret, 3600), old_secret, member.scoped_token(&[SCOPE])];
    for token in &tokens {
        fire_trigger(token, "hooks/a").assert_status(200);
    }

    admin
        .post(&format!("{TRIGGERS}/update/hooks/a"), trigger_settings("hooks/b", SCRIPT, json!({})))
        .assert_status(200);
    create(&admin);
    for token in &tokens {
        fire_trigger(token, "hooks/b").assert_status(200);
        fire_trigger(token, "hooks/a").assert_status(403);
    }
    member.get("/api/audit/list?action=token.edit").assert_contains("because the trigger was renamed");
}

#[test]
fn deleting_a_trigger_revokes_only_the_tokens_that_are_scoped_to_it_alone() {
    let app = TestApp::start();
    let admin = app.admin();
    admin.add_workspace("other");
    create(&admin);
    let revoked = admin.scoped_token(&[SCOPE]);
    fire_trigger(&revoked, "hooks/a").assert_status(200);
    let kept = [
        admin.scoped_token(&[SCOPE, "apps:read"]),
        admin.scoped_token(&["http_triggers:read:hooks/*"]),
        admin.create_token(json!({ "scopes": [SCOPE], "workspace_id": "other" })),
    ];

    admin.delete(&format!("{TRIGGERS}/delete/hooks/a")).assert_status(200);
    create(&admin);
    fire_trigger(&revoked, "hooks/a").assert_status(401);
    for token in &kept {
        token.get("/api/auth/token").assert_status(200);
    }
    admin.get("/api/audit/list?action=token.revoke").assert_contains("because its trigger was deleted");
}

#[test]
fn trigger_with_very_many_tokens_can_be_deleted_but_not_renamed() {
    let app = TestApp::start();
    let admin = app.admin();
    create(&admin);
    app.add_tokens("admin", 1100);
    app.sql(&format!("UPDATE tokens SET scopes = '{SCOPE}' WHERE kind = 'personal'"));
    let renamed = trigger_settings("hooks/b", SCRIPT, json!({}));
    admin.post(&format!("{TRIGGERS}/update/hooks/a"), renamed).assert_status(409).assert_contains("over 500 tokens");
    admin.delete(&format!("{TRIGGERS}/delete/hooks/a")).assert_status(200);
    assert_eq!(app.sql("SELECT COUNT(*) FROM tokens WHERE kind = 'personal' AND revoked_at IS NULL"), "0");
}
