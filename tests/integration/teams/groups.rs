//! `/api/admin/groups`

use serde_json::json;

use super::{add_group, audit_column, command, set_group_permissions};
use crate::support::TestApp;

#[test]
fn member_has_direct_and_group_permissions_and_each_is_listed_with_its_source() {
    let app = TestApp::start();
    let admin = app.admin();
    let member = app.add_member("member");
    let other = app.add_member("other");
    admin.set_permissions("member", &["scripts:read:f/own/*"]);
    add_group(&admin, "ops", &["scripts:write:f/ops/*"], &["member"]);
    add_group(&admin, "web", &["variables:read:f/web/*"], &["member@example.test"]);
    let full = member.create_token(json!({}));
    let narrow = member.scoped_token(&["scripts:read:f/ops/*"]);

    for (scope, full_status, narrow_status) in [
        ("scripts:read:f/own/a", 200, 403),
        ("scripts:read:f/ops/a", 200, 200),
        ("scripts:write:f/ops/a", 200, 403),
        ("variables:read:f/web/a", 200, 403),
        // One group's action must not combine with the other group's path.
        ("scripts:write:f/web/a", 403, 403),
        ("variables:read:f/ops/a", 403, 403),
    ] {
        assert_eq!((full.check(scope).status, narrow.check(scope).status), (full_status, narrow_status), "{scope}");
    }
    other.check("scripts:read:f/ops/a").assert_status(403);
    assert_eq!(
        admin.get("/api/admin/users/permissions/member").assert_status(200).json(),
        json!([
            { "workspace": "main", "group": null, "permissions": ["scripts:read:f/own/*"] },
            { "workspace": "main", "group": "ops", "permissions": ["scripts:write:f/ops/*"] },
            { "workspace": "main", "group": "web", "permissions": ["variables:read:f/web/*"] },
        ])
    );
    assert_eq!(
        admin.get("/api/admin/groups/list").assert_status(200).json()[0],
        json!({ "name": "ops", "members": ["member"], "permissions": { "main": ["scripts:write:f/ops/*"] }, "provider_group": null })
    );
    assert_eq!(audit_column(&admin, "group.add", "target"), ["web", "ops"]);
}

#[test]
fn group_grants_access_only_to_the_workspaces_where_it_has_permissions() {
    let app = TestApp::start();
    let admin = app.admin();
    let member = app.add_member("member");
    admin.add_workspace("other");
    add_group(&admin, "ops", &[], &["member"]);
    let check = |workspace| member.get(&format!("/api/auth/check?scope=scripts:read:f/a/b&workspace={workspace}"));
    set_group_permissions(&admin, "ops", "other", &["scripts:read"]).assert_status(200);
    assert_eq!([check("other").status, check("main").status], [200, 403]);
    member.create_token(json!({ "workspace_id": "other" })).get("/api/w/other/scripts/list").assert_status(200);
    set_group_permissions(&admin, "ops", "other", &[]).assert_status(200);
    check("other").assert_status(403);
    member.try_create_token(json!({ "workspace_id": "other" })).assert_contains("other");
}

#[test]
fn removing_group_access_in_any_way_takes_effect_immediately_on_all_servers() {
    let app = TestApp::start();
    let admin = app.admin();
    let member = app.add_member("member");
    let second = app.database_url().map(|_| app.second_server());
    let token = second.as_ref().unwrap_or(&app).client(&member.create_token(json!({})).token);
    let cases: [(&str, &dyn Fn() -> u16); 3] = [
        ("a", &|| admin.delete("/api/admin/groups/remove/a/member").status),
        ("b", &|| set_group_permissions(&admin, "b", "main", &["scripts:read:f/else/*"]).status),
        ("c", &|| admin.delete("/api/admin/groups/delete/c").status),
    ];
    for (group, remove_access) in cases {
        add_group(&admin, group, &["scripts:read:f/ops/*"], &["member"]);
        token.check("scripts:read:f/ops/a").assert_status(200);
        assert_eq!(remove_access(), 200);
        token.check("scripts:read:f/ops/a").assert_status(403);
    }
    // A new group with the name of a deleted one does not inherit its members.
    add_group(&admin, "c", &["scripts:read:f/ops/*"], &[]);
    token.check("scripts:read:f/ops/a").assert_status(403);
}

#[test]
fn granting_access_requires_a_session_but_a_token_can_remove_access() {
    let app = TestApp::start();
    let admin = app.admin();
    let _member = app.add_member("member");
    add_group(&admin, "ops", &["scripts:read"], &["member"]);
    let token = admin.create_token(json!({}));
    token.post("/api/admin/groups/create", json!({ "name": "more" })).assert_status(403);
    set_group_permissions(&token, "ops", "main", &["scripts:write"]).assert_status(403);
    token.post("/api/admin/groups/add/ops/admin", json!({})).assert_status(403);
    token.post("/api/admin/groups/update_provider_group/ops", json!({ "provider_group": "all" })).assert_status(403);
    token.delete("/api/admin/groups/remove/ops/member").assert_status(200);
    token.delete("/api/admin/groups/delete/ops").assert_status(200);
}

#[test]
fn invalid_request_is_explained_and_changes_nothing() {
    let app = TestApp::start();
    let admin = app.admin();
    add_group(&admin, "ops", &["scripts:read"], &["admin"]);
    let before = admin.get("/api/admin/groups/list").text;
    admin
        .post("/api/admin/groups/create", json!({ "name": "OPS" }))
        .assert_status(409)
        .assert_contains("already a group named ops");
    for name in ["", "a b", "a/b", "..", &"a".repeat(51)] {
        admin.post("/api/admin/groups/create", json!({ "name": name })).assert_status(400).assert_contains("name");
    }
    set_group_permissions(&admin, "ops", "main", &["scripts:fly"]).assert_status(400).assert_contains("fly");
    set_group_permissions(&admin, "ops", "nowhere", &[]).assert_status(404).assert_contains("nowhere");
    set_group_permissions(&admin, "nobody", "main", &[]).assert_status(404).assert_contains("no group");
    admin.post("/api/admin/groups/add/ops/admin", json!({})).assert_status(409).assert_contains("already in");
    admin.post("/api/admin/groups/add/ops/stranger", json!({})).assert_status(404).assert_contains("stranger");
    assert_eq!(admin.get("/api/admin/groups/list").text, before);
}

#[test]
fn cli_manages_groups() {
    let app = TestApp::start();
    let admin = app.admin();
    let member = app.add_member("member");
    let group = |args: &[&str]| command(&admin, "group", args).run();
    group(&["create", "ops"]).assert_success();
    group(&["set-permissions", "ops", "main", "scripts:read:f/ops/*"]).assert_success();
    group(&["add", "ops", &member.email]).assert_success();
    group(&["feed", "ops", "Site Reliability"]).assert_success();
    member.check("scripts:read:f/ops/a").assert_status(200);
    assert!(group(&["list"]).assert_success().stdout.contains("Site Reliability"));
    group(&["remove", "ops", "member"]).assert_success();
    group(&["remove", "ops", "member"]).assert_failure("member is not in ops");
    group(&["delete", "ops"]).assert_success();
    assert_eq!(group(&["list", "--json"]).assert_success().json(), json!([]));
}

#[test]
fn each_group_in_the_list_has_its_own_permissions_and_members() {
    let app = TestApp::start();
    let admin = app.admin();
    for name in ["bea", "al"] {
        app.add_member(name);
    }
    add_group(&admin, "web", &["flows:read"], &["bea"]);
    add_group(&admin, "none", &[], &[]);
    add_group(&admin, "ops", &["scripts:read"], &["bea", "al"]);
    let groups = admin.get("/api/admin/groups/list").assert_status(200).json();
    let column = |field: &str| json!([groups[0][field], groups[1][field], groups[2][field]]);
    assert_eq!(column("name"), json!(["none", "ops", "web"]));
    assert_eq!(column("members"), json!([[], ["al", "bea"], ["bea"]]));
    assert_eq!(column("permissions"), json!([{}, { "main": ["scripts:read"] }, { "main": ["flows:read"] }]));
}
