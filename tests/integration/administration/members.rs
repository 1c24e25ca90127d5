//! Workspaces, their members, and members' permissions.

use serde_json::json;

use crate::support::TestApp;

#[test]
fn new_member_can_access_their_own_folder_in_every_domain_with_paths() {
    let app = TestApp::start();
    let token = app.add_member("member").create_token(json!({}));
    let catalog = token.get("/api/tokens/list/scopes").assert_status(200).json();
    for scope in catalog.as_array().unwrap().iter().flat_map(|domain| domain["scopes"].as_array().unwrap()) {
        let value = scope["value"].as_str().unwrap();
        // A scope without a path covers the whole domain. Of those, a new member has only `workspaces:read`.
        token.check(value).assert_status(if value == "workspaces:read" { 200 } else { 403 });
        if scope["requires_resource_path"] == true {
            token.check(&format!("{value}:u/member/x")).assert_status(200);
            token.check(&format!("{value}:u/member2/x")).assert_status(403).assert_contains("owner's permissions");
        }
    }
}

#[test]
fn request_needs_both_the_tokens_scopes_and_the_owners_current_permissions() {
    let app = TestApp::start();
    let member = app.add_member("member");
    let token = member.scoped_token(&["scripts:write:f/a/*"]);
    let statuses =
        || ["scripts:write:f/a/x", "scripts:read:f/a/x", "scripts:read:f/b/x"].map(|scope| token.check(scope).status);
    for (permissions, expected) in
        [(&["scripts:write"][..], [200, 200, 403]), (&["scripts:read:f/*"], [403, 200, 403]), (&[], [403, 403, 403])]
    {
        app.admin().set_permissions("member", permissions);
        assert_eq!(statuses(), expected, "{permissions:?}");
    }
    // Members need no permission to manage their own tokens.
    member.revoke(&token).assert_status(200);
}

#[test]
fn permissions_apply_to_one_workspace_and_end_with_the_membership() {
    let app = TestApp::start();
    let admin = app.admin();
    let token = app.add_member("member").create_token(json!({}));
    admin.add_workspace("other");
    let in_other = |scope: &str| token.get(&format!("/api/auth/check?workspace=other&scope={scope}"));
    in_other("scripts:read:u/member/x").assert_status(403);

    admin.post("/api/admin/members/add/other/member", json!({})).assert_status(200);
    admin.post("/api/admin/members/add/other/member", json!({})).assert_status(409);
    in_other("scripts:read:u/member/x").assert_status(200);
    admin
        .post("/api/admin/members/update_permissions/other/member", json!({ "permissions": ["Flows:Read"] }))
        .assert_status(200);
    in_other("flows:read").assert_status(200);
    token.check("flows:read").assert_status(403);
    let expected = json!([{ "email": "member@example.test", "username": "member", "is_admin": false, "permissions": ["flows:read"] }]);
    assert_eq!(admin.get("/api/admin/members/list/other").assert_status(200).json(), expected);

    admin.delete("/api/admin/members/delete/other/member").assert_status(200);
    in_other("flows:read").assert_status(403);
    token.get("/api/w/other/users/whoami").assert_status(403);
    assert_eq!(token.get("/api/workspaces/list").column("id"), ["main"]);
}

#[test]
fn invalid_permission_update_changes_nothing() {
    let app = TestApp::start();
    let member = app.add_member("member");
    let update = |rest: &str, body| app.admin().post(&format!("/api/admin/members/update_permissions/{rest}"), body);
    for body in
        [json!({}), json!({ "permissions": null }), json!({ "scopes": [] }), json!({ "permissions": ["script:read"] })]
    {
        update("main/member", body).assert_status(400);
    }
    for rest in ["main/nobody", "missing/member"] {
        update(rest, json!({ "permissions": [] })).assert_status(404);
    }
    member.check("scripts:write:u/member/x").assert_status(200);
}

#[test]
fn workspace_id_must_be_safe_as_a_folder_name() {
    let app = TestApp::start();
    let create = |id: &str| app.admin().post("/api/admin/workspaces/create", json!({ "id": id }));
    for id in ["", "..", "a/b", "Main", "a b", "-a", "é", &"a".repeat(51)] {
        create(id).assert_status(400);
    }
    create("main").assert_status(409);
    create("team_a-1").assert_status(201);
    app.admin().get("/api/w/team_a-1/variables/list").assert_status(200);
}
