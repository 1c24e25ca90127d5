//! `/api/admin/groups`

use serde_json::json;

use super::{add_group, audited, command, grant};
use crate::support::TestApp;

#[test]
fn a_member_has_their_own_permissions_and_their_groups_and_sees_whence() {
    let app = TestApp::start();
    let admin = app.admin();
    let member = app.member("member");
    let other = app.member("other");
    admin.set_permissions("member", &["scripts:read:f/own/*"]);
    add_group(&admin, "ops", &["scripts:write:f/ops/*"], &["member"]);
    add_group(&admin, "web", &["variables:read:f/web/*"], &["member@example.test"]);
    let whole = member.create(json!({}));
    let narrow = member.scoped(&["scripts:read:f/ops/*"]);

    for (scope, of_whole, of_narrow) in [
        ("scripts:read:f/own/a", 200, 403),
        ("scripts:read:f/ops/a", 200, 200),
        ("scripts:write:f/ops/a", 200, 403),
        ("variables:read:f/web/a", 200, 403),
        // Neither group's action goes with the other's path.
        ("scripts:write:f/web/a", 403, 403),
        ("variables:read:f/ops/a", 403, 403),
    ] {
        assert_eq!((whole.check(scope).status, narrow.check(scope).status), (of_whole, of_narrow), "{scope}");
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
fn a_group_lets_its_members_into_a_workspace_and_into_no_other() {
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
fn every_way_of_taking_away_holds_on_all_servers_once_it_is_answered() {
    let app = TestApp::start();
    let admin = app.admin();
    let member = app.member("member");
    let second = app.database_url().map(|_| app.second_server());
    let token = second.as_ref().unwrap_or(&app).client(&member.create(json!({})).token);
    let ways: [(&str, &dyn Fn() -> u16); 3] = [
        ("a", &|| admin.delete("/api/admin/groups/remove/a/member").status),
        ("b", &|| grant(&admin, "b", "main", &["scripts:read:f/else/*"]).status),
        ("c", &|| admin.delete("/api/admin/groups/delete/c").status),
    ];
    for (group, take_away) in ways {
        add_group(&admin, group, &["scripts:read:f/ops/*"], &["member"]);
        token.check("scripts:read:f/ops/a").is(200);
        assert_eq!(take_away(), 200);
        token.check("scripts:read:f/ops/a").is(403);
    }
    // Nothing of a deleted group comes back with its name.
    add_group(&admin, "c", &["scripts:read:f/ops/*"], &[]);
    token.check("scripts:read:f/ops/a").is(403);
}

#[test]
fn granting_takes_a_sign_in_and_a_token_can_take_away() {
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
fn a_mistake_is_named_and_changes_nothing() {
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
fn the_command_line_manages_groups() {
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
    let shown = |field: &str| json!([groups[0][field], groups[1][field], groups[2][field]]);
    assert_eq!(shown("name"), json!(["none", "ops", "web"]));
    assert_eq!(shown("members"), json!([[], ["al", "bea"], ["bea"]]));
    assert_eq!(shown("permissions"), json!([{}, { "main": ["scripts:read"] }, { "main": ["flows:read"] }]));
}
