//! Scopes with a ref pattern, in permissions, child tokens, the tester and narrowing.

use serde_json::json;

use crate::support::TestApp;
use crate::teams::add_group;

#[test]
fn pattern_limits_a_group_a_child_and_a_narrowed_token() {
    let app = TestApp::builder().policy("services.git.preset = 'git'").start();
    let member = app.add_member("member");
    add_group(&app.admin(), "agents", &["git:write:acme/*:agent/*"], &["member"]);
    let whole = member.scoped_token(&["git:write:acme/app"]);
    whole.check("git:write:acme/app:agent/x").assert_status(200);
    let denial = "which the owner's permissions lack. The token can push only to agent/*";
    whole.check("git:write:acme/app:main").assert_status(403).assert_contains(denial);
    for (name, allowed) in [("agent/x", true), ("main", false)] {
        let verdict = member.act_on(&whole, "test", json!({ "scope": format!("git:write:acme/app:{name}") }));
        assert_eq!(verdict.json()["allowed"], allowed);
    }

    let parent = member.scoped_token(&["users:write", "git:write:acme/app:agent/*"]);
    for (scope, status) in [
        ("git:write:acme/app:agent/a/*", 201),
        ("git:read:acme/app", 201),
        ("git:write:acme/app:agent*", 403),
        ("git:write:acme/*:agent/*", 403),
        ("git:write:acme/app", 403),
    ] {
        parent.try_create_token(json!({ "scopes": [scope] })).assert_status(status);
    }

    let wide = member.scoped_token(&["git:write:acme/*:agent/*"]);
    wide.check("git:write:acme/app:agent/x").assert_status(200);
    member.act_on(&wide, "narrow", json!({})).assert_status(200);
    assert_eq!(member.describe(&wide)["scopes"], json!(["git:write:acme/app:agent/*"]));
}
