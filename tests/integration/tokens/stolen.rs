//! Revoking a stolen token also revokes all that an attacker obtained with it, but routine cleanup does not cascade.

use serde_json::json;

use crate::support::{Client, TestApp, from_now};

fn status(token: &Client) -> u16 {
    token.get("/api/users/whoami").status
}

fn revoke(caller: &Client, token: &Client, query: &str) -> String {
    caller.delete(&format!("/api/users/tokens/delete/{}?{query}", token.prefix())).assert_status(200).text
}

/// Returns a stolen token, and then its child, its grandchild, its second replacement and that one's child.
fn stolen_family(owner: &Client) -> [Client; 5] {
    let stolen = owner.create_token(json!({}));
    let child = stolen.create_token(json!({}));
    let grandchild = child.create_token(json!({}));
    let first = stolen.rotate(&stolen, 0);
    let second = first.rotate(&first, 0);
    let late_child = second.create_token(json!({}));
    [stolen, child, grandchild, second, late_child]
}

#[test]
fn every_way_to_revoke_a_token_also_revokes_all_that_it_created() {
    let app = TestApp::start();
    let admin = app.admin();
    let member = app.add_member("member");
    let bystander = member.create_token(json!({}));
    let revokers: [&dyn Fn(&Client) -> String; 4] = [
        &|token| revoke(&member, token, ""),
        &|token| revoke(&bystander, token, ""),
        &|token| {
            member
                .post("/api/users/tokens/delete_many", json!({ "prefixes": [token.prefix()] }))
                .assert_status(200)
                .text
        },
        &|token| admin.delete(&format!("/api/admin/tokens/delete/member/{}", token.prefix())).assert_status(200).text,
    ];
    for revoker in revokers {
        let family = stolen_family(&member);
        let prefixes = family.each_ref().map(Client::prefix);
        assert_eq!(member.get(&format!("/api/users/tokens/made_by/{}", prefixes[0])).json(), json!(prefixes[1..]));
        assert_eq!(revoker(&family[0]), format!("Revoked {}", prefixes.join(" ")));
        assert_eq!(family.each_ref().map(status), [401; 5]);
    }
    let family = stolen_family(&member);
    app.anonymous().post("/api/tokens/leaked", json!({ "token": family[0].token })).assert_status(202);
    assert_eq!(family.each_ref().map(status), [401; 5]);
    assert_eq!(status(&bystander), 200);
}

#[test]
fn cascade_and_successors_flags_can_be_turned_off_separately() {
    let app = TestApp::start();
    let admin = app.admin();
    for (query, expected) in [
        ("cascade=false", [401, 200, 200, 401, 200]),
        ("successors=false", [401, 401, 401, 200, 200]),
        ("cascade=false&successors=false", [401, 200, 200, 200, 200]),
    ] {
        let family = stolen_family(&admin);
        revoke(&admin, &family[0], query);
        assert_eq!(family.each_ref().map(status), expected, "{query}");
    }
    let family = stolen_family(&admin);
    let body = json!({ "prefixes": [family[0].prefix()], "cascade": false, "successors": false });
    admin
        .post("/api/users/tokens/delete_many?cascade=true", body.clone())
        .assert_status(400)
        .assert_contains("differs");
    admin.post("/api/users/tokens/delete_many", body).assert_status(200);
    assert_eq!(family.each_ref().map(status), [401, 200, 200, 200, 200]);
}

#[test]
fn replacement_is_kept_only_if_another_credential_created_it() {
    let app = TestApp::start();
    let admin = app.admin();
    let stolen = admin.create_token(json!({}));
    let attacker_token = stolen.rotate(&stolen, 3600);
    let owner_token = admin.rotate(&attacker_token, 3600);
    let owner_child = owner_token.create_token(json!({}));
    let response = revoke(&admin, &stolen, "");
    assert!(response.contains(&format!("\n{} is the successor", owner_token.prefix())), "{response}");
    assert_eq!([&stolen, &attacker_token, &owner_token, &owner_child].map(status), [401, 401, 200, 200]);

    // An old secret in its grace period, or a child of it, can rotate the owner's replacement.
    for uses_child in [false, true] {
        // The token expires within its grace period, so the replacement does not outlive it and fits inside its limits.
        let stolen = admin.create_token(json!({ "expiration": from_now(1800) }));
        let child = stolen.create_token(json!({}));
        let owner_token = admin.rotate(&stolen, 3600);
        let attacker_token = if uses_child { &child } else { &stolen }.rotate(&owner_token, 0);
        let latest = attacker_token.rotate(&attacker_token, 0);
        revoke(&admin, &stolen, "");
        assert_eq!(status(&latest), 401);
    }
}

#[test]
fn token_revoking_itself_its_parent_or_its_old_secret_does_not_cascade_by_default() {
    let app = TestApp::start();
    let admin = app.admin();
    // The token `caller` revokes `target`. Both are indexes into the family: 0 is the stolen token, 1 its child,
    // 2 its grandchild, 3 its second replacement and 4 that one's child. `expected` has the statuses of 2, 3 and 4.
    for (caller, target, expected) in [
        (1, 1, [200, 200, 200]),
        (1, 0, [200, 200, 200]),
        (3, 0, [200, 200, 200]),
        (2, 1, [200, 200, 200]),
        (3, 3, [200, 401, 200]),
    ] {
        let family = stolen_family(&admin);
        revoke(&family[caller], &family[target], "");
        assert_eq!(status(&family[target]), 401);
        assert_eq!([2, 3, 4].map(|index| status(&family[index])), expected, "{caller} revokes {target}");
    }
    let [_, child, grandchild, ..] = stolen_family(&admin);
    revoke(&child, &child, "cascade=true");
    assert_eq!(status(&grandchild), 401);
}

#[test]
fn revoking_the_replacement_of_the_callers_parent_cascades() {
    let app = TestApp::start();
    let stolen = app.admin().create_token(json!({}));
    let owner_token = stolen.create_token(json!({}));
    let attacker_token = stolen.rotate(&stolen, 0);
    let attacker_child = attacker_token.create_token(json!({}));
    revoke(&owner_token, &attacker_token, "");
    assert_eq!(status(&attacker_child), 401);
}

#[test]
#[ignore = "needs sqlite3"]
fn self_rotations_from_before_the_upgrade_are_recovered_from_the_audit_log() {
    let mut app = TestApp::start();
    let admin = app.admin();
    let [stolen, rotated_by_owner] = [(); 2].map(|()| admin.create_token(json!({})));
    let replacements = [stolen.rotate(&stolen, 0), admin.rotate(&rotated_by_owner, 0)];
    // Word the events as 0.2.0 did, and undo migration 8, so that the restart applies it again.
    app.sql(
        "UPDATE audit SET detail = REPLACE(detail, 'replaced by', 'successor');
         DROP INDEX tokens_by_self_rotator; ALTER TABLE tokens DROP COLUMN self_rotator_id;
         DELETE FROM _sqlx_migrations WHERE version = 8",
    );
    app.restart();
    for token in [&stolen, &rotated_by_owner] {
        revoke(&app.admin(), token, "");
    }
    assert_eq!(replacements.map(|token| status(&app.client(&token.token))), [401, 200]);
}
