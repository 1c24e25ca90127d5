//! Revoking one token, several tokens, or a token with its descendants.

use serde_json::json;

use crate::support::{Client, TestApp};

fn is_alive(token: &Client) -> bool {
    let status = token.get("/api/tokens/list/scopes").status;
    assert!(matches!(status, 200 | 401), "{status}");
    status == 200
}

fn cascade(owner: &Client, token: &Client) {
    owner.delete(&format!("/api/users/tokens/delete/{}?cascade=true", token.prefix())).is(200);
}

#[test]
fn revoked_token_is_rejected_at_once_and_after_a_restart() {
    let mut app = TestApp::start();
    let token = app.admin().scoped(&["scripts:read:f/production/*"]);
    let kept = app.admin().create(json!({}));
    token.check("scripts:read:f/production/deploy").is(200);
    token.check("scripts:read:f/staging/deploy").is(403);

    app.admin().revoke(&token).is(200);
    token.check("scripts:read:f/production/deploy").is(401).says("invalid_token");
    assert_eq!(app.admin().get("/api/users/tokens/list").column("token_prefix"), [kept.prefix()]);
    app.admin().revoke(&token).is(200);

    app.restart();
    assert_eq!([&token, &kept].map(|client| is_alive(&app.client(&client.token))), [false, true]);
}

#[test]
fn revoking_needs_an_exact_prefix_and_users_write() {
    let app = TestApp::start();
    let token = app.admin().create(json!({}));
    for prefix in ["sck_000000", "sck_", &token.token[..9], "sck_______", "*"] {
        app.admin().delete(&format!("/api/users/tokens/delete/{prefix}")).is(404);
    }
    app.admin().delete(&format!("/api/users/tokens/delete/{}?cascade=yes", token.prefix())).is(400);
    app.admin().scoped(&["users:read"]).revoke(&token).is(403).says("users:write");
    assert!(is_alive(&token));

    token.revoke(&token).is(200);
    assert!(!is_alive(&token));
}

#[test]
fn cascade_revokes_all_descendants_but_no_sibling() {
    let app = TestApp::start();
    let admin = app.admin();
    let parent = admin.create(json!({}));
    let sibling = admin.create(json!({}));
    let child = parent.create(json!({}));
    let grandchild = child.create(json!({}));
    let descendants = admin.get(&format!("/api/users/tokens/made_by/{}", parent.prefix())).is(200).json();
    assert_eq!(descendants, json!([child.prefix(), grandchild.prefix()]));

    admin.revoke_alone(&child).is(200);
    assert_eq!([&parent, &child, &grandchild].map(is_alive), [true, false, true]);

    cascade(&admin, &parent);
    assert_eq!([&parent, &grandchild, &sibling].map(is_alive), [false, false, true]);
}

#[test]
fn cascade_still_works_on_a_token_that_is_already_revoked() {
    let app = TestApp::start();
    let parent = app.admin().create(json!({}));
    let child = parent.create(json!({}));
    app.admin().revoke_alone(&parent).is(200);
    assert!(is_alive(&child));
    cascade(&app.admin(), &parent);
    assert!(!is_alive(&child));
}

#[test]
fn rotating_does_not_escape_a_cascade() {
    let app = TestApp::start();
    let admin = app.admin();
    let parent = admin.create(json!({}));
    let child = parent.create(json!({}));
    let next_child = child.rotate(&child, 3600);
    let grandchild = next_child.create(json!({}));
    // Whoever rotates a token learns its new secret, so the replacement counts as the rotator's child.
    let taken_over = parent.rotate(&admin.create(json!({})), 0);
    let next_parent = admin.rotate(&parent, 3600);

    cascade(&admin, &next_parent);
    assert_eq!([&parent, &next_parent, &child, &next_child, &grandchild, &taken_over].map(is_alive), [false; 6]);
}

#[test]
fn bulk_revocation_is_all_or_nothing() {
    let app = TestApp::start();
    let [first, second, kept] = [(); 3].map(|()| app.admin().create(json!({})));
    let revoke = |prefixes: &[&str]| app.admin().post("/api/users/tokens/delete_many", json!({ "prefixes": prefixes }));
    revoke(&[]).is(400);
    revoke(&[first.prefix(), "sck_000000"]).is(404);
    assert!(is_alive(&first));
    assert_eq!(app.admin().get("/api/audit/list?action=token.revoke").json(), json!([]));

    revoke(&[first.prefix(), second.prefix(), first.prefix()]).is(200);
    assert_eq!([&first, &second, &kept].map(is_alive), [false, false, true]);
    assert_eq!(app.admin().get("/api/audit/list?action=token.revoke").column("target").len(), 2);
}

#[test]
fn full_token_in_place_of_a_prefix_gets_400_instead_of_404() {
    let app = TestApp::start();
    let admin = app.admin();
    let secret = admin.try_create(json!({})).is(201).text;
    let error = admin.delete(&format!("/api/users/tokens/delete/{secret}")).is(400).says("first 10 characters");
    assert!(!error.text.contains(&secret));
}

#[test]
fn token_listed_many_times_is_revoked_once() {
    let app = TestApp::start();
    let admin = app.admin();
    let parent = admin.create(json!({}));
    let child = parent.create(json!({}));
    let prefixes: Vec<&str> = [child.prefix(), parent.prefix()].repeat(500);
    admin.post("/api/users/tokens/delete_many", json!({ "prefixes": prefixes, "cascade": true })).is(200);
    assert_eq!(admin.get("/api/audit/list?action=token.revoke").column("target"), [child.prefix(), parent.prefix()]);
    child.check("scripts:read").is(401);
}
