//! A revoke ends whatever a thief has obtained with a stolen token, and tidying up still works.

use serde_json::json;

use crate::support::{Client, TestApp, from_now};

fn status(token: &Client) -> u16 {
    token.get("/api/users/whoami").status
}

fn revoke(caller: &Client, token: &Client, query: &str) -> String {
    caller.delete(&format!("/api/users/tokens/delete/{}?{query}", token.prefix())).is(200).text
}

/// Returns a stolen token, and then its child, its grandchild, its second replacement and that one's child.
fn stolen_from(owner: &Client) -> [Client; 5] {
    let stolen = owner.create(json!({}));
    let child = stolen.create(json!({}));
    let grandchild = child.create(json!({}));
    let first = stolen.rotate(&stolen, 0);
    let second = first.rotate(&first, 0);
    let late_child = second.create(json!({}));
    [stolen, child, grandchild, second, late_child]
}

#[test]
fn every_way_to_revoke_ends_all_that_the_secret_created() {
    let app = TestApp::start();
    let admin = app.admin();
    let member = app.member("member");
    let bystander = member.create(json!({}));
    let ways: [&dyn Fn(&Client) -> String; 4] = [
        &|token| revoke(&member, token, ""),
        &|token| revoke(&bystander, token, ""),
        &|token| member.post("/api/users/tokens/delete_many", json!({ "prefixes": [token.prefix()] })).is(200).text,
        &|token| admin.delete(&format!("/api/admin/tokens/delete/member/{}", token.prefix())).is(200).text,
    ];
    for way in ways {
        let family = stolen_from(&member);
        let prefixes = family.each_ref().map(Client::prefix);
        assert_eq!(member.get(&format!("/api/users/tokens/made_by/{}", prefixes[0])).json(), json!(prefixes[1..]));
        assert_eq!(way(&family[0]), format!("Revoked {}", prefixes.join(" ")));
        assert_eq!(family.each_ref().map(status), [401; 5]);
    }
    let family = stolen_from(&member);
    app.anonymous().post("/api/tokens/leaked", json!({ "token": family[0].token })).is(202);
    assert_eq!(family.each_ref().map(status), [401; 5]);
    assert_eq!(status(&bystander), 200);
}

#[test]
fn each_flag_keeps_its_own_part() {
    let app = TestApp::start();
    let admin = app.admin();
    for (query, expected) in [
        ("cascade=false", [401, 200, 200, 401, 200]),
        ("successors=false", [401, 401, 401, 200, 200]),
        ("cascade=false&successors=false", [401, 200, 200, 200, 200]),
    ] {
        let family = stolen_from(&admin);
        revoke(&admin, &family[0], query);
        assert_eq!(family.each_ref().map(status), expected, "{query}");
    }
    let family = stolen_from(&admin);
    let body = json!({ "prefixes": [family[0].prefix()], "cascade": false, "successors": false });
    admin.post("/api/users/tokens/delete_many?cascade=true", body.clone()).is(400).says("differs");
    admin.post("/api/users/tokens/delete_many", body).is(200);
    assert_eq!(family.each_ref().map(status), [401, 200, 200, 200, 200]);
}

#[test]
fn a_replacement_is_spared_only_if_another_credential_created_it() {
    let app = TestApp::start();
    let admin = app.admin();
    let stolen = admin.create(json!({}));
    let thiefs = stolen.rotate(&stolen, 3600);
    let owners = admin.rotate(&thiefs, 3600);
    let owners_child = owners.create(json!({}));
    let response = revoke(&admin, &stolen, "");
    assert!(response.contains(&format!("\n{} is the successor", owners.prefix())), "{response}");
    assert_eq!([&stolen, &thiefs, &owners, &owners_child].map(status), [401, 401, 200, 200]);

    // An old secret in its grace period, or a child of it, can rotate the owner's replacement.
    for uses_child in [false, true] {
        let stolen = admin.create(json!({ "expiration": from_now(1800) }));
        let child = stolen.create(json!({}));
        let owners = admin.rotate(&stolen, 3600);
        let thiefs = if uses_child { &child } else { &stolen }.rotate(&owners, 0);
        let latest = thiefs.rotate(&thiefs, 0);
        revoke(&admin, &stolen, "");
        assert_eq!(status(&latest), 401);
    }
}

#[test]
fn tidying_up_ends_only_the_one_secret() {
    let app = TestApp::start();
    let admin = app.admin();
    // The caller and the token that it revokes, as positions in the family.
    for (caller, target, expected) in [
        (1, 1, [200, 200, 200]),
        (1, 0, [200, 200, 200]),
        (3, 0, [200, 200, 200]),
        (2, 1, [200, 200, 200]),
        (3, 3, [200, 401, 200]),
    ] {
        let family = stolen_from(&admin);
        revoke(&family[caller], &family[target], "");
        assert_eq!(status(&family[target]), 401);
        assert_eq!([2, 3, 4].map(|at| status(&family[at])), expected, "{caller} revokes {target}");
    }
    let [_, child, grandchild, ..] = stolen_from(&admin);
    revoke(&child, &child, "cascade=true");
    assert_eq!(status(&grandchild), 401);
}

#[test]
fn revoking_a_later_secret_of_ones_parent_is_not_tidying_up() {
    let app = TestApp::start();
    let stolen = app.admin().create(json!({}));
    let owners = stolen.create(json!({}));
    let thiefs = stolen.rotate(&stolen, 0);
    let thiefs_child = thiefs.create(json!({}));
    revoke(&owners, &thiefs, "");
    assert_eq!(status(&thiefs_child), 401);
}

#[test]
#[ignore = "needs sqlite3"]
fn rotations_from_before_the_upgrade_are_known_from_the_audit_log() {
    let mut app = TestApp::start();
    let admin = app.admin();
    let [stolen, tidied] = [(); 2].map(|()| admin.create(json!({})));
    let replacements = [stolen.rotate(&stolen, 0), admin.rotate(&tidied, 0)];
    app.sql(
        "DROP INDEX tokens_by_self_rotator; ALTER TABLE tokens DROP COLUMN self_rotator_id;
         DELETE FROM _sqlx_migrations WHERE version = 8",
    );
    app.restart();
    for token in [&stolen, &tidied] {
        revoke(&app.admin(), token, "");
    }
    assert_eq!(replacements.map(|token| status(&app.client(&token.token))), [401, 200]);
}
