//! Invitations and password reset links.

use serde_json::json;

use crate::support::{Browser, TestApp};

#[test]
fn invitation_can_be_listed_and_withdrawn() {
    let app = TestApp::start();
    let admin = app.admin();
    let invitation = json!({ "email": "Typo@example.test", "is_admin": true });
    let link = admin.post("/api/admin/users/invite", invitation).assert_status(201).text;
    let listed = admin.get("/api/admin/invitations/list").assert_status(200);
    let row = &listed.json()[0];
    assert_eq!(
        [&row["email"], &row["is_admin"], &row["invited_by"]],
        [&json!("typo@example.test"), &json!(true), &json!("admin")]
    );
    assert!(!listed.text.contains(link.split_once("code=").unwrap().1));
    Browser::new(&app).open(&link).assert_status(200);

    let route = "/api/admin/invitations/delete/TYPO@example.test";
    app.add_member("member").delete(route).assert_status(403);
    admin.delete(route).assert_status(200);
    admin.delete(route).assert_status(404);
    Browser::new(&app).open(&link).assert_status(404);
    assert_eq!(admin.get("/api/admin/invitations/list").json(), json!([]));
    assert_eq!(admin.get("/api/audit/list?action=user.withdraw_invite").column("target"), ["typo@example.test"]);
}

#[test]
fn invitation_needs_exactly_one_plain_address() {
    let app = TestApp::start();
    let invite = |email: &str| app.admin().post("/api/admin/users/invite", json!({ "email": email }));
    for email in ["ann@example.test,bo@example.test", "ann@example.test; bo@example.test"] {
        invite(email).assert_status(400).assert_contains("one address at a time");
    }
    for email in ["Ann <ann@example.test>", "ann@example.test,", "mailto:ann@example.test", "ann@"] {
        invite(email).assert_status(400).assert_contains("is not an email address");
    }
    invite(" o'brien+ci@example.test ").assert_status(201);
}

#[test]
fn enabling_a_user_does_not_revive_a_reset_link() {
    let app = TestApp::start();
    let admin = app.admin();
    app.add_member("member").create_token(json!({}));
    let link = admin.post("/api/admin/users/reset_link/member", json!({})).assert_status(201).text;
    let token_flag = || admin.get("/api/admin/tokens/list").json()[0]["owner_disabled"].clone();
    admin.post("/api/admin/users/disable/member", json!({})).assert_status(200);
    assert_eq!(token_flag(), true);
    admin.post("/api/admin/users/enable/member", json!({})).assert_status(200);
    assert!(token_flag().is_null());
    Browser::new(&app).open(&link).assert_status(404);
}
