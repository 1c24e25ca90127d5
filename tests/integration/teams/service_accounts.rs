//! `/api/admin/service_accounts`

use serde_json::json;

use super::{add_group, add_service_account, audit_column, command};
use crate::support::{PASSWORD, TestApp};

const CREATE_TOKEN: &str = "/api/admin/service_accounts/create_token";

#[test]
fn service_account_starts_without_permissions_and_is_managed_like_a_user() {
    let app = TestApp::start();
    let admin = app.admin();
    let robot = add_service_account(&admin, "robot");
    robot.check("scripts:read:u/robot/a").assert_status(403);
    let members = admin.get("/api/admin/members/list/main").json();
    assert!(
        members.as_array().unwrap().iter().any(|row| row["username"] == "robot" && row["permissions"] == json!([]))
    );

    admin.set_permissions("robot", &["scripts:read:f/a/*"]);
    add_group(&admin, "ops", &["scripts:read:f/b/*"], &["robot"]);
    assert_eq!(
        ["a", "b", "c"].map(|folder| robot.check(&format!("scripts:read:f/{folder}/x")).status),
        [200, 200, 403]
    );
    admin.post("/api/admin/users/disable/robot", json!({})).assert_status(200);
    robot.check("scripts:read:f/a/x").assert_status(401);
    admin.post("/api/admin/users/enable/robot", json!({})).assert_status(200);
    robot.check("scripts:read:f/a/x").assert_status(200);
    admin.delete(&format!("/api/admin/tokens/delete/robot/{}", robot.prefix())).assert_status(200);
    robot.check("scripts:read:f/a/x").assert_status(401);
}

#[test]
fn tokens_accept_the_usual_fields_outlive_their_creator_and_are_audited_under_the_admin() {
    let app = TestApp::start();
    let admin = app.admin();
    let creator = app.add_user("maker@example.test", &["--admin"]);
    add_service_account(&creator, "robot");
    admin.set_permissions("robot", &["scripts:write"]);
    let fields =
        json!({ "label": "deploys", "scopes": ["scripts:read"], "expiration": "2100-01-01", "workspace_id": "main" });
    let token = app.client(&creator.post(&format!("{CREATE_TOKEN}/robot"), fields).assert_status(201).text);
    let rotation = format!("/api/admin/service_accounts/rotate_token/robot/{}", token.prefix());
    let replacement = app.client(&creator.post(&rotation, json!({ "grace_seconds": 0 })).assert_status(201).text);
    assert_eq!(audit_column(&admin, "token.create", "actor"), ["maker", "maker"]);
    assert_eq!(audit_column(&admin, "token.rotate", "actor"), ["maker"]);
    assert_eq!(creator.get("/api/users/tokens/list?exclude_ephemeral=true").column("label"), [""; 0]);

    admin.post("/api/admin/users/disable/maker", json!({})).assert_status(200);
    token.check("scripts:read").assert_status(401);
    assert_eq!([replacement.check("scripts:read").status, replacement.check("scripts:write").status], [200, 403]);
    assert_eq!(admin.get("/api/admin/service_accounts/list_tokens/robot").column("label")[0], "deploys");
}

#[test]
fn token_routes_reject_human_users_and_creating_a_token_requires_a_session() {
    let app = TestApp::start();
    let admin = app.admin();
    let member = app.add_member("member");
    add_service_account(&admin, "robot");
    admin.post(&format!("{CREATE_TOKEN}/member"), json!({})).assert_status(404).assert_contains("service account");
    admin.get("/api/admin/service_accounts/list_tokens/member").assert_status(404);
    let member_token = member.create_token(json!({}));
    admin
        .post(&format!("/api/admin/service_accounts/rotate_token/robot/{}", member_token.prefix()), json!({}))
        .assert_status(404);
    admin.create_token(json!({})).post(&format!("{CREATE_TOKEN}/robot"), json!({})).assert_status(403);
    for taken in ["member", "Robot"] {
        admin.post("/api/admin/service_accounts/create", json!({ "name": taken })).assert_status(409);
    }
    assert_eq!(admin.get("/api/admin/service_accounts/list").column("username"), ["robot"]);
}

#[test]
fn service_account_cannot_sign_in_or_be_the_only_admin() {
    let app = TestApp::start();
    let admin = app.admin();
    add_service_account(&admin, "robot");
    let email = admin.get("/api/admin/service_accounts/list").column("email").remove(0);
    for password in ["", PASSWORD] {
        app.anonymous().post("/api/auth/login", json!({ "email": email, "password": password })).assert_status(400);
    }
    admin.post("/api/admin/users/reset_link/robot", json!({})).assert_contains("service account");
    app.cli(&["admin", "reset-password", &email, "--password-stdin"])
        .stdin(PASSWORD)
        .run()
        .assert_failure("service account");
    app.cli(&["admin", "sign-in", &email]).run().assert_failure("service account");
    app.cli(&["admin", "link-sso", &email, "1", "--oidc-issuer", "https://id.test"])
        .run()
        .assert_failure("service account");

    admin.post("/api/admin/users/update_role/robot", json!({ "is_admin": true })).assert_status(200);
    admin.post("/api/admin/users/update_role/admin", json!({ "is_admin": false })).assert_status(409);
}

#[test]
fn cli_manages_service_accounts() {
    let app = TestApp::start();
    let admin = app.admin();
    let run = |args: &[&str]| command(&admin, "service-account", args).run().assert_success().stdout;
    run(&["create", "robot"]);
    admin.set_permissions("robot", &["scripts:write"]);
    let token = app.client(run(&["create-token", "robot", "--label", "deploys", "--scope", "scripts:read"]).trim());
    assert_eq!([token.check("scripts:read").status, token.check("scripts:write").status], [200, 403]);
    assert!(run(&["list"]).contains("robot") && run(&["list-tokens", "robot"]).contains("deploys"));
    run(&["revoke-token", "robot", token.prefix()]);
    token.check("scripts:read").assert_status(401);
}
