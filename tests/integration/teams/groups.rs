//! `/api/admin/groups`

use serde_json::json;

use super::{add_group, audited, command, grant};
use crate::support::TestApp;

#[test]
fn member_has_direct_and_group_permissions_and_each_is_listed_with_its_source() {
    let app = TestApp::start();
    let admin = app.admin();
    let member = app.member("member");
    let other = app.member("other");
    admin.set_permissions("member", &["scripts:read:f/own/*"]);
    add_group(&admin, "ops", &["scripts:write:f/ops/*"], &["member"]);
    add_group(&admin, "web", &["variables:read:f/web/*"], &["member@example.test"]);
    let full = member.create(json!({}));
    let narrow = member.scoped(&["scripts:read:f/ops/*"]);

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
    other.check("scripts:read:f/ops/a").is(403);
    assert_eq!(
        admin.get("/api/admin/users/permissions/member").is(200).json(),
        json!([
            { "workspace": "main", "group": null, "permissions": ["scripts:read:f/own/*"] },
            { "workspace": "main", "group": "ops", "permissions": ["scripts:write:f/ops/*"] },
            { "workspace": "main", "group": "web", "permissions": ["variables:read:f/web/*"] },
        ])
    );
    assert_eq!(
        admin.get("/api/admin/groups/list").is(200).json()[0],
        json!({ "name": "ops", "members": ["member"], "permissions": { "main": ["scripts:write:f/ops/*"] }, "provider_group": null })
    );
    assert_eq!(audited(&admin, "group.add", "target"), ["web", "ops"]);
}

#[test]
fn group_grants_access_only_to_the_workspaces_where_it_has_permissions() {
    let app = TestApp::start();
    let admin = app.admin();
    let member = app.member("member");
    admin.add_workspace("other");
    add_group(&admin, "ops", &[], &["member"]);
    let check = |workspace| member.get(&format!("/api/auth/check?scope=scripts:read:f/a/b&workspace={workspace}"));
    grant(&admin, "ops", "other", &["scripts:read"]).is(200);
    assert_eq!([check("other").status, check("main").status], [200, 403]);
    member.create(json!({ "workspace_id": "other" })).get("/api/w/other/scripts/list").is(200);
    grant(&admin, "ops", "other", &[]).is(200);
    check("other").is(403);
    member.try_create(json!({ "workspace_id": "other" })).says("other");
}

#[test]
fn removing_group_access_in_any_way_takes_effect_immediately_on_all_servers() {
    let app = TestApp::start();
    let admin = app.admin();
    let member = app.member("member");
    let second = app.database_url().map(|_| app.second_server());
    let token = second.as_ref().unwrap_or(&app).client(&member.create(json!({})).token);
    let cases: [(&str, &dyn Fn() -> u16); 3] = [
        ("a", &|| admin.delete("/api/admin/groups/remove/a/member").status),
        ("b", &|| grant(&admin, "b", "main", &["scripts:read:f/else/*"]).status),
        ("c", &|| admin.delete("/api/admin/groups/delete/c").status),
    ];
    for (group, remove_access) in cases {
        add_group(&admin, group, &["scripts:read:f/ops/*"], &["member"]);
        token.check("scripts:read:f/ops/a").is(200);
        assert_eq!(remove_access(), 200);
        token.check("scripts:read:f/ops/a").is(403);
    }
    // A new group with the name of a deleted one does not inherit its members.
    add_group(&admin, "c", &["scripts:read:f/ops/*"], &[]);
    token.check("scripts:read:f/ops/a").is(403);
}

#[test]
fn granting_access_requires_a_session_but_a_token_can_remove_access() {
    let app = TestApp::start();
    let admin = app.admin();
    let _member = app.member("member");
    add_group(&admin, "ops", &["scripts:read"], &["member"]);
    let token = admin.create(json!({}));
    token.post("/api/admin/groups/create", json!({ "name": "more" })).is(403);
    grant(&token, "ops", "main", &["scripts:write"]).is(403);
    token.post("/api/admin/groups/add/ops/admin", json!({})).is(403);
    token.post("/api/admin/groups/update_provider_group/ops", json!({ "provider_group": "all" })).is(403);
    token.delete("/api/admin/groups/remove/ops/member").is(200);
    token.delete("/api/admin/groups/delete/ops").is(200);
}

#[test]
fn invalid_request_is_explained_and_changes_nothing() {
    let app = TestApp::start();
    let admin = app.admin();
    add_group(&admin, "ops", &["scripts:read"], &["admin"]);
    let before = admin.get("/api/admin/groups/list").text;
    admin.post("/api/admin/groups/create", json!({ "name": "OPS" })).is(409).says("already a group ops");
    for name in ["", "a b", "a/b", "..", &"a".repeat(51)] {
        admin.post("/api/admin/groups/create", json!({ "name": name })).is(400).says("name");
    }
    grant(&admin, "ops", "main", &["scripts:fly"]).is(400).says("fly");
    grant(&admin, "ops", "nowhere", &[]).is(404).says("nowhere");
    grant(&admin, "nobody", "main", &[]).is(404).says("no group");
    admin.post("/api/admin/groups/add/ops/admin", json!({})).is(409).says("already in");
    admin.post("/api/admin/groups/add/ops/stranger", json!({})).is(404).says("stranger");
    assert_eq!(admin.get("/api/admin/groups/list").text, before);
}

#[test]
fn cli_manages_groups() {
    let app = TestApp::start();
    let admin = app.admin();
    let member = app.member("member");
    let group = |args: &[&str]| command(&admin, "group", args).run();
    group(&["create", "ops"]).succeeds();
    group(&["set-permissions", "ops", "main", "scripts:read:f/ops/*"]).succeeds();
    group(&["add", "ops", &member.email]).succeeds();
    group(&["feed", "ops", "Site Reliability"]).succeeds();
    member.check("scripts:read:f/ops/a").is(200);
    assert!(group(&["list"]).succeeds().stdout.contains("Site Reliability"));
    group(&["remove", "ops", "member"]).succeeds();
    group(&["remove", "ops", "member"]).fails("member is not in ops");
    group(&["delete", "ops"]).succeeds();
    assert_eq!(group(&["list", "--json"]).succeeds().json(), json!([]));
}

#[test]
fn each_group_in_the_list_has_its_own_permissions_and_members() {
    let app = TestApp::start();
    let admin = app.admin();
    for name in ["bea", "al"] {
        app.member(name);
    }
    add_group(&admin, "web", &["flows:read"], &["bea"]);
    add_group(&admin, "none", &[], &[]);
    add_group(&admin, "ops", &["scripts:read"], &["bea", "al"]);
    let groups = admin.get("/api/admin/groups/list").is(200).json();
    let column = |field: &str| json!([groups[0][field], groups[1][field], groups[2][field]]);
    assert_eq!(column("name"), json!(["none", "ops", "web"]));
    assert_eq!(column("members"), json!([[], ["al", "bea"], ["bea"]]));
    assert_eq!(column("permissions"), json!([{}, { "main": ["scripts:read"] }, { "main": ["flows:read"] }]));
}
