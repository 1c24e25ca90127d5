//! Revoking tokens: one, several, and all that one made.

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
fn a_revoked_token_is_dead_at_once_and_after_a_restart() {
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
    assert_eq!([&token, &kept].map(|each| is_alive(&app.client(&each.token))), [false, true]);
}

#[test]
fn only_a_whole_prefix_names_a_token() {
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
fn cascade_takes_every_generation_and_no_sibling() {
    let app = TestApp::start();
    let admin = app.admin();
    let parent = admin.create(json!({}));
    let sibling = admin.create(json!({}));
    let child = parent.create(json!({}));
    let grandchild = child.create(json!({}));
    let made = admin.get(&format!("/api/users/tokens/made_by/{}", parent.prefix())).is(200).json();
    assert_eq!(made, json!([child.prefix(), grandchild.prefix()]));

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
    // Whoever rotates a token learns its new secret.
    let taken_over = parent.rotate(&admin.create(json!({})), 0);
    let next_parent = admin.rotate(&parent, 3600);

    cascade(&admin, &next_parent);
    assert_eq!([&parent, &next_parent, &child, &next_child, &grandchild, &taken_over].map(is_alive), [false; 6]);
}

#[test]
fn several_are_revoked_together_or_not_at_all() {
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
fn a_whole_token_in_place_of_its_prefix_does_not_pass_for_gone() {
    let app = TestApp::start();
    let admin = app.admin();
    let secret = admin.try_create(json!({})).is(201).text;
    let refusal = admin.delete(&format!("/api/users/tokens/delete/{secret}")).is(400).says("first 10 characters");
    assert!(!refusal.text.contains(&secret));
}

#[test]
fn a_token_named_many_times_is_revoked_once() {
    let app = TestApp::start();
    let admin = app.admin();
    let parent = admin.create(json!({}));
    let child = parent.create(json!({}));
    let prefixes: Vec<&str> = [child.prefix(), parent.prefix()].repeat(500);
    admin.post("/api/users/tokens/delete_many", json!({ "prefixes": prefixes, "cascade": true })).is(200);
    assert_eq!(admin.get("/api/audit/list?action=token.revoke").column("target"), [child.prefix(), parent.prefix()]);
    child.check("scripts:read").is(401);
}
