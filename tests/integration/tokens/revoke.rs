//! Revoking one token, several tokens, or a token with its descendants.

use serde_json::json;

use crate::support::{Client, TestApp};

fn is_active(token: &Client) -> bool {
    let status = token.get("/api/tokens/list/scopes").status;
    assert!(matches!(status, 200 | 401), "{status}");
    status == 200
}

fn revoke_with_cascade(owner: &Client, token: &Client) {
    owner.delete(&format!("/api/users/tokens/delete/{}?cascade=true", token.prefix())).assert_status(200);
}

#[test]
fn revoked_token_is_rejected_at_once_and_after_a_restart() {
    let mut app = TestApp::start();
    let token = app.admin().scoped_token(&["scripts:read:f/production/*"]);
    let kept = app.admin().create_token(json!({}));
    token.check("scripts:read:f/production/deploy").assert_status(200);
    token.check("scripts:read:f/staging/deploy").assert_status(403);

    app.admin().revoke(&token).assert_status(200);
    token.check("scripts:read:f/production/deploy").assert_status(401).assert_contains("invalid_token");
    assert_eq!(app.admin().get("/api/users/tokens/list").column("token_prefix"), [kept.prefix()]);
    app.admin().revoke(&token).assert_status(200);

    app.restart();
    assert_eq!([&token, &kept].map(|client| is_active(&app.client(&client.token))), [false, true]);
}

#[test]
fn revoking_needs_an_exact_prefix_and_users_write() {
    let app = TestApp::start();
    let token = app.admin().create_token(json!({}));
    for prefix in ["sck_000000", "sck_", &token.token[..9], "sck_______", "*"] {
        app.admin().delete(&format!("/api/users/tokens/delete/{prefix}")).assert_status(404);
    }
    app.admin().delete(&format!("/api/users/tokens/delete/{}?cascade=yes", token.prefix())).assert_status(400);
    app.admin().scoped_token(&["users:read"]).revoke(&token).assert_status(403).assert_contains("users:write");
    assert!(is_active(&token));

    token.revoke(&token).assert_status(200);
    assert!(!is_active(&token));
}

#[test]
fn cascade_revokes_all_descendants_but_no_sibling() {
    let app = TestApp::start();
    let admin = app.admin();
    let parent = admin.create_token(json!({}));
    let sibling = admin.create_token(json!({}));
    let child = parent.create_token(json!({}));
    let grandchild = child.create_token(json!({}));
    let descendants = admin.get(&format!("/api/users/tokens/made_by/{}", parent.prefix())).assert_status(200).json();
    assert_eq!(descendants, json!([child.prefix(), grandchild.prefix()]));

    admin.revoke_alone(&child).assert_status(200);
    assert_eq!([&parent, &child, &grandchild].map(is_active), [true, false, true]);

    revoke_with_cascade(&admin, &parent);
    assert_eq!([&parent, &grandchild, &sibling].map(is_active), [false, false, true]);
}

#[test]
fn cascade_still_works_on_a_token_that_is_already_revoked() {
    let app = TestApp::start();
    let parent = app.admin().create_token(json!({}));
    let child = parent.create_token(json!({}));
    app.admin().revoke_alone(&parent).assert_status(200);
    assert!(is_active(&child));
    revoke_with_cascade(&app.admin(), &parent);
    assert!(!is_active(&child));
}

#[test]
fn rotating_does_not_escape_a_cascade() {
    let app = TestApp::start();
    let admin = app.admin();
    let parent = admin.create_token(json!({}));
    let child = parent.create_token(json!({}));
    let next_child = child.rotate(&child, 3600);
    let grandchild = next_child.create_token(json!({}));
    // Whoever rotates a token learns its new secret, so the replacement counts as the rotator's child.
    let taken_over = parent.rotate(&admin.create_token(json!({})), 0);
    let next_parent = admin.rotate(&parent, 3600);

    revoke_with_cascade(&admin, &next_parent);
    assert_eq!([&parent, &next_parent, &child, &next_child, &grandchild, &taken_over].map(is_active), [false; 6]);
}

#[test]
fn bulk_revocation_is_all_or_nothing() {
    let app = TestApp::start();
    let [first, second, kept] = [(); 3].map(|()| app.admin().create_token(json!({})));
    let revoke = |prefixes: &[&str]| app.admin().post("/api/users/tokens/delete_many", json!({ "prefixes": prefixes }));
    revoke(&[]).assert_status(400);
    revoke(&[first.prefix(), "sck_000000"]).assert_status(404);
    assert!(is_active(&first));
    assert_eq!(app.admin().get("/api/audit/list?action=token.revoke").json(), json!([]));

    revoke(&[first.prefix(), second.prefix(), first.prefix()]).assert_status(200);
    assert_eq!([&first, &second, &kept].map(is_active), [false, false, true]);
    assert_eq!(app.admin().get("/api/audit/list?action=token.revoke").column("target").len(), 2);
}

#[test]
fn full_token_in_place_of_a_prefix_gets_400_instead_of_404() {
    let app = TestApp::start();
    let admin = app.admin();
    let secret = admin.try_create_token(json!({})).assert_status(201).text;
    let error = admin
        .delete(&format!("/api/users/tokens/delete/{secret}"))
        .assert_status(400)
        .assert_contains("first 10 characters");
    assert!(!error.text.contains(&secret));
}

#[test]
fn token_listed_many_times_is_revoked_once() {
    let app = TestApp::start();
    let admin = app.admin();
    let parent = admin.create_token(json!({}));
    let child = parent.create_token(json!({}));
    let prefixes: Vec<&str> = [child.prefix(), parent.prefix()].repeat(500);
    admin.post("/api/users/tokens/delete_many", json!({ "prefixes": prefixes, "cascade": true })).assert_status(200);
    assert_eq!(admin.get("/api/audit/list?action=token.revoke").column("target"), [child.prefix(), parent.prefix()]);
    child.check("scripts:read").assert_status(401);
}
