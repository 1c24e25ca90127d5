//! `whoami`, `email` and the list of workspaces, in Windmill's wire format.

use serde_json::json;

use crate::support::{TestApp, unix_seconds};

#[test]
fn whoami_has_the_fields_that_windmills_clients_read() {
    let app = TestApp::start();
    for (user, name, is_admin) in [(app.admin(), "admin", true), (app.add_member("member"), "member", false)] {
        let token = user.scoped_token(&["users:read"]);
        // Those clients send a content type with no body.
        let global = token.request("GET", "/api/users/whoami").header("content-type", "application/json").send();
        let expected = json!({
            "email": user.email, "username": name, "login_type": "password", "super_admin": is_admin,
            "verified": true, "first_time_user": false, "role_source": "manual", "disabled": false,
        });
        assert_eq!(global.assert_status(200).json(), expected);

        let mut in_workspace = token.get("/api/w/main/users/whoami").assert_status(200).json();
        assert!(unix_seconds(in_workspace.as_object_mut().unwrap().remove("created_at").unwrap()) > 0);
        let expected = json!({
            "email": user.email, "username": name, "is_admin": is_admin, "is_super_admin": is_admin,
            "operator": false, "disabled": false, "folders": [], "folders_read": [], "folders_owners": [],
        });
        assert_eq!(in_workspace, expected);
        assert_eq!(token.get("/api/users/email").assert_status(200).text, user.email);
    }
}

#[test]
fn owner_is_hidden_from_a_token_without_users_read() {
    let app = TestApp::start();
    let token = app.admin().scoped_token(&["scripts:read"]);
    for route in ["/api/users/whoami", "/api/w/main/users/whoami", "/api/users/email", "/api/users/tokens/list"] {
        token.get(route).assert_status(403).assert_contains("users:read");
    }
    token.get("/api/workspaces/list").assert_status(403).assert_contains("workspaces:read");
}

#[test]
fn member_sees_only_their_own_workspaces() {
    let app = TestApp::start();
    app.admin().post("/api/admin/workspaces/create", json!({ "id": "other", "name": "The other" })).assert_status(201);
    let admin = app.admin().scoped_token(&["workspaces:read"]);
    let member = app.add_member("member").scoped_token(&["workspaces:read"]);
    let all = admin.get("/api/workspaces/list").assert_status(200).json();
    assert_eq!(all[1], json!({ "id": "other", "name": "The other", "owner": "admin" }));
    assert_eq!(member.get("/api/workspaces/list").column("id"), ["main"]);

    for (token, id, exists) in
        [(&admin, "other", true), (&member, "main", true), (&member, "other", false), (&admin, "none", false)]
    {
        assert_eq!(token.post("/api/workspaces/exists", json!({ "id": id })).assert_status(200).json(), exists);
    }
}

#[test]
fn bound_token_can_call_whoami_and_sees_only_its_own_workspace() {
    let app = TestApp::start();
    let admin = app.admin();
    admin.add_workspace("other");
    let token = admin.create_token(json!({ "workspace_id": "other", "scopes": ["users:write", "workspaces:read"] }));
    let identity = token.get("/api/users/whoami").assert_status(200).json();
    assert_eq!((&identity["email"], &identity["workspace_id"]), (&json!(admin.email), &json!("other")));
    assert_eq!(token.get("/api/workspaces/list").column("id"), ["other"]);
    for (id, exists) in [("other", true), ("main", false)] {
        assert_eq!(token.post("/api/workspaces/exists", json!({ "id": id })).assert_status(200).json(), exists);
    }
    for route in ["users/email", "users/tokens/list", "admin/users/list", "w/main/users/whoami"] {
        token.get(&format!("/api/{route}")).assert_status(401);
    }

    let scripts_only = admin.create_token(json!({ "workspace_id": "other", "scopes": ["scripts:read"] }));
    scripts_only.get("/api/users/whoami").assert_status(403).assert_contains("users:read");
    scripts_only.get("/api/workspaces/list").assert_status(403).assert_contains("workspaces:read");
}
