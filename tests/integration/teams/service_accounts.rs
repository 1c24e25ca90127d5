//! `/api/admin/service_accounts`

use serde_json::json;

use super::{add_group, add_service_account, audited, command};
use crate::support::{PASSWORD, TestApp};

const CREATE_TOKEN: &str = "/api/admin/service_accounts/create_token";

#[test]
fn it_starts_with_nothing_and_its_name_works_as_any_users() {
    let app = TestApp::start();
    let admin = app.admin();
    let robot = add_service_account(&admin, "robot");
    robot.check("scripts:read:u/robot/a").is(403);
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
    admin.post("/api/admin/users/disable/robot", json!({})).is(200);
    robot.check("scripts:read:f/a/x").is(401);
    admin.post("/api/admin/users/enable/robot", json!({})).is(200);
    robot.check("scripts:read:f/a/x").is(200);
    admin.delete(&format!("/api/admin/tokens/delete/robot/{}", robot.prefix())).is(200);
    robot.check("scripts:read:f/a/x").is(401);
}

#[test]
fn its_tokens_take_the_usual_fields_outlast_their_maker_and_the_log_names_who_acted() {
    let app = TestApp::start();
    let (admin, maker) = (app.admin(), app.add_user("maker@example.test", &["--admin"]));
    add_service_account(&maker, "robot");
    admin.set_permissions("robot", &["scripts:write"]);
    let fields =
        json!({ "label": "deploys", "scopes": ["scripts:read"], "expiration": "2100-01-01", "workspace_id": "main" });
    let token = app.client(&maker.post(&format!("{CREATE_TOKEN}/robot"), fields).is(201).text);
    let rotation = format!("/api/admin/service_accounts/rotate_token/robot/{}", token.prefix());
    let successor = app.client(&maker.post(&rotation, json!({ "grace_seconds": 0 })).is(201).text);
    assert_eq!(audited(&admin, "token.create", "actor"), ["maker", "maker"]);
    assert_eq!(audited(&admin, "token.rotate", "actor"), ["maker"]);
    assert_eq!(maker.get("/api/users/tokens/list?exclude_ephemeral=true").column("label"), [""; 0]);

    admin.post("/api/admin/users/disable/maker", json!({})).is(200);
    token.check("scripts:read").is(401);
    assert_eq!([successor.check("scripts:read").status, successor.check("scripts:write").status], [200, 403]);
    assert_eq!(admin.get("/api/admin/service_accounts/list_tokens/robot").column("label")[0], "deploys");
}

#[test]
fn nobody_gets_a_persons_token_this_way_and_making_one_takes_a_sign_in() {
    let app = TestApp::start();
    let admin = app.admin();
    let member = app.member("member");
    add_service_account(&admin, "robot");
    admin.post(&format!("{CREATE_TOKEN}/member"), json!({})).is(404).says("service account");
    admin.get("/api/admin/service_accounts/list_tokens/member").is(404);
    let theirs = member.create(json!({}));
    admin.post(&format!("/api/admin/service_accounts/rotate_token/robot/{}", theirs.prefix()), json!({})).is(404);
    admin.create(json!({})).post(&format!("{CREATE_TOKEN}/robot"), json!({})).is(403);
    for taken in ["member", "Robot"] {
        admin.post("/api/admin/service_accounts/create", json!({ "name": taken })).is(409);
    }
    assert_eq!(admin.get("/api/admin/service_accounts/list").column("username"), ["robot"]);
}

#[test]
fn it_has_no_way_to_sign_in_and_is_never_the_last_admin() {
    let app = TestApp::start();
    let admin = app.admin();
    add_service_account(&admin, "robot");
    let email = admin.get("/api/admin/service_accounts/list").column("email").remove(0);
    for password in ["", PASSWORD] {
        app.anonymous().post("/api/auth/login", json!({ "email": email, "password": password })).is(400);
    }
    admin.post("/api/admin/users/reset_link/robot", json!({})).says("service account");
    app.cli(&["admin", "reset-password", &email, "--password-stdin"]).stdin(PASSWORD).run().fails("service account");
    app.cli(&["admin", "sign-in", &email]).run().fails("service account");
    app.cli(&["admin", "link-sso", &email, "1", "--oidc-issuer", "https://id.test"]).run().fails("service account");

    admin.post("/api/admin/users/update_role/robot", json!({ "is_admin": true })).is(200);
    admin.post("/api/admin/users/update_role/admin", json!({ "is_admin": false })).is(409);
}

#[test]
fn the_command_line_manages_them() {
    let app = TestApp::start();
    let admin = app.admin();
    let run = |args: &[&str]| command(&admin, "service-account", args).run().succeeds().stdout;
    run(&["create", "robot"]);
    admin.set_permissions("robot", &["scripts:write"]);
    let token = app.client(run(&["create-token", "robot", "--label", "deploys", "--scope", "scripts:read"]).trim());
    assert_eq!([token.check("scripts:read").status, token.check("scripts:write").status], [200, 403]);
    assert!(run(&["list"]).contains("robot") && run(&["list-tokens", "robot"]).contains("deploys"));
    run(&["revoke-token", "robot", token.prefix()]);
    token.check("scripts:read").is(401);
}
