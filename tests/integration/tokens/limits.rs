//! Changing a token's limits with `update_limits`.

use serde_json::{Value, json};

use crate::support::{Client, DAY, TestApp, from_now, unix_seconds, wait_until};

const FIELDS: [&str; 4] = ["expiration", "allowed_ips", "rate_limit", "read_only"];

fn get_limits(owner: &Client, token: &Client) -> Value {
    let row = owner.describe(token);
    FIELDS.into_iter().map(|field| (field, row[field].clone())).collect()
}

fn all_limits(expiration: &str) -> Value {
    json!({
        "expiration": expiration, "allowed_ips": ["127.0.0.0/8"], "rate_limit": { "requests": 100, "seconds": 60 },
        "read_only": true,
    })
}

#[test]
fn omitted_limit_is_kept_and_null_removes_it() {
    let app = TestApp::start();
    let admin = app.admin();
    let token = admin.create_token(json!({ "label": "kept", "scopes": ["scripts:write"], "self_rotate": true }));
    let mut expected = all_limits(&from_now(DAY));
    admin.act_on(&token, "update_limits", expected.clone()).assert_status(200);
    admin.act_on(&token, "update_limits", json!({})).assert_status(200);
    for field in FIELDS {
        assert_eq!(get_limits(&admin, &token), expected);
        admin.act_on(&token, "update_limits", json!({ field: null })).assert_status(200);
        expected[field] = if field == "read_only" { json!(false) } else { Value::Null };
    }
    assert_eq!(get_limits(&admin, &token), expected);
    let row = admin.describe(&token);
    assert_eq!(
        [&row["label"], &row["scopes"], &row["self_rotate"]],
        [&json!("kept"), &json!(["scripts:write"]), &json!(true)]
    );
    admin
        .get("/api/audit/list?action=token.edit")
        .assert_contains("limits: may rotate itself (were: read-only; may rotate itself)");
}

#[test]
fn invalid_or_unauthorized_update_changes_nothing() {
    let app = TestApp::start();
    let admin = app.admin();
    let member = app.add_member("member");
    let token = admin.create_token(all_limits(&from_now(DAY)));
    let before = admin.describe(&token);
    for (body, cause) in [
        (json!({ "read_only": null, "expiration": "2020-01-01" }), "in the past"),
        (json!({ "read_only": null, "expiration": "" }), "is not a time"),
        (json!({ "read_only": null, "allowed_ips": [] }), "1 to 256"),
        (json!({ "read_only": null, "allowed_ips": ["office"] }), "office"),
        (json!({ "read_only": null, "rate_limit": { "requests": 0, "seconds": 60 } }), "at least 1 request"),
        (json!({ "read_only": "no" }), "read_only"),
        (json!({ "expires": null }), "expires"),
        (json!({ "workspace_id": null }), "workspace_id"),
        (json!([]), "JSON object"),
    ] {
        admin.act_on(&token, "update_limits", body).assert_status(400).assert_contains(cause);
    }
    admin
        .request("POST", &format!("/api/users/tokens/update_limits/{}", token.prefix()))
        .send()
        .assert_status(400)
        .assert_contains("empty");
    member.act_on(&token, "update_limits", json!({ "read_only": null })).assert_status(404);
    admin.scoped_token(&["users:read"]).act_on(&token, "update_limits", json!({})).assert_status(403);
    assert_eq!(admin.describe(&token), before);
}

#[test]
fn tighter_limit_is_in_effect_on_every_server_when_the_call_returns() {
    let app = TestApp::start();
    let admin = app.admin();
    let other = app.second_server();
    let token = admin.create_token(json!({}));
    let on_other_server = other.client(&token.token);
    for (field, value, statuses) in [
        ("read_only", json!(true), [403, 403]),
        ("allowed_ips", json!(["192.0.2.0/24"]), [403, 403]),
        ("rate_limit", json!({ "requests": 1, "seconds": DAY }), [200, 429]),
    ] {
        on_other_server.check("scripts:write").assert_status(200);
        admin.act_on(&token, "update_limits", json!({ field: value })).assert_status(200);
        assert_eq!([(); 2].map(|()| on_other_server.check("scripts:write").status), statuses, "{field}");
        admin.act_on(&token, "update_limits", json!({ field: null })).assert_status(200);
    }
    on_other_server.check("scripts:write").assert_status(200);
    admin.act_on(&token, "update_limits", json!({ "expiration": from_now(3) })).assert_status(200);
    wait_until("the token to expire", || on_other_server.check("scripts:write").status == 401);
    admin
        .act_on(&token, "update_limits", json!({ "expiration": null }))
        .assert_status(400)
        .assert_contains("has expired");
    on_other_server.check("scripts:write").assert_status(401);
}

#[test]
fn changed_rate_limit_takes_effect_at_once_and_keeps_the_count() {
    let app = TestApp::start();
    let admin = app.admin();
    let daily = |requests: u32| json!({ "rate_limit": { "requests": requests, "seconds": DAY } });
    let token = admin.create_token(daily(100));
    let allowed = || (0..10).filter(|_| token.check("scripts:read").status == 200).count();
    token.check("scripts:read").assert_status(200);
    token.act_on(&token, "update_limits", daily(5)).assert_status(200);
    // The first check and the token's own edit have used two of the five requests.
    assert_eq!(allowed(), 3);
    admin.act_on(&token, "update_limits", daily(4)).assert_status(200);
    assert_eq!(allowed(), 0);
    admin.act_on(&token, "update_limits", daily(7)).assert_status(200);
    // Five requests have been counted so far.
    assert_eq!(allowed(), 2);
}

#[test]
fn token_cannot_widen_itself_or_another_beyond_its_own_limits() {
    let app = TestApp::start();
    let admin = app.admin();
    let mut caller_limits = all_limits(&from_now(10 * DAY));
    caller_limits["read_only"] = json!(false);
    let caller = admin.create_token(caller_limits.clone());
    let smaller = admin.create_token(all_limits(&from_now(DAY)));
    let before = admin.describe(&smaller);
    for (field, wider) in [
        ("expiration", json!(from_now(11 * DAY))),
        ("allowed_ips", json!(["127.0.0.0/7"])),
        ("rate_limit", json!({ "requests": 101, "seconds": 60 })),
        ("rate_limit", json!({ "requests": 100, "seconds": 59 })),
    ] {
        for value in [wider, Value::Null] {
            for target in [&caller, &smaller] {
                caller
                    .act_on(target, "update_limits", json!({ field: value }))
                    .assert_status(403)
                    .assert_contains(field);
            }
        }
    }
    assert_eq!((get_limits(&admin, &caller), admin.describe(&smaller)), (caller_limits.clone(), before));
    // The caller cannot edit a token that is wider than itself either, even to make it fit.
    caller.act_on(&admin.create_token(json!({})), "update_limits", caller_limits.clone()).assert_status(403);

    let made_by = || admin.get(&format!("/api/users/tokens/made_by/{}", caller.prefix())).json();
    caller.act_on(&smaller, "update_limits", json!({ "allowed_ips": ["127.0.0.1"] })).assert_status(200);
    assert_eq!(made_by(), json!([]));
    caller.act_on(&smaller, "update_limits", caller_limits).assert_status(200);
    assert_eq!(made_by(), json!([smaller.prefix()]), "a token that the caller widened counts as its child");

    caller.act_on(&caller, "update_limits", json!({ "read_only": true })).assert_status(200);
    caller.act_on(&caller, "update_limits", json!({ "read_only": false })).assert_status(403);
}

#[test]
fn old_secret_gets_its_replacements_tighter_limits_but_not_looser_ones() {
    let app = TestApp::start();
    let admin = app.admin();
    let old = admin.create_token(json!({
        "allowed_ips": ["127.0.0.0/24", "10.1.0.0/16", "192.0.2.7"], "rate_limit": { "requests": 100, "seconds": 1 },
    }));
    let token = admin.rotate(&old, 3600);
    let grace_end = admin.describe(&old)["expiration"].take();
    let changes = json!({
        "allowed_ips": ["127.0.0.1", "10.0.0.0/8"], "rate_limit": { "requests": 1000, "seconds": 3600 }, "read_only": true,
    });
    admin.act_on(&token, "update_limits", changes).assert_status(200);
    // The old secret gets the smaller burst, 100, at the lower average rate, which is 1,000 per hour.
    let expected = json!({
        "expiration": grace_end, "allowed_ips": ["10.1.0.0/16", "127.0.0.1"],
        "rate_limit": { "requests": 100, "seconds": 360 }, "read_only": true,
    });
    assert_eq!(get_limits(&admin, &old), expected);
    admin
        .act_on(&token, "update_limits", FIELDS.into_iter().map(|field| (field, Value::Null)).collect())
        .assert_status(200);
    assert_eq!(get_limits(&admin, &old), expected);
    admin.act_on(&old, "update_limits", json!({ "expiration": null })).assert_status(409);

    old.check("scripts:read").assert_status(200);
    let soon = from_now(600);
    admin
        .act_on(&token, "update_limits", json!({ "allowed_ips": ["198.51.100.1"], "expiration": soon }))
        .assert_status(200);
    old.check("scripts:read").assert_status(403);
    assert_eq!(admin.describe(&old)["expiration"], soon);
}

#[test]
fn raising_a_rate_limit_does_not_raise_it_for_an_old_secret() {
    let app = TestApp::start();
    let admin = app.admin();
    let old = admin.create_token(json!({ "rate_limit": { "requests": 2, "seconds": DAY } }));
    let token = admin.rotate(&old, 3600);
    admin
        .act_on(&token, "update_limits", json!({ "rate_limit": { "requests": 1_000_000_000, "seconds": 1 } }))
        .assert_status(200);
    let old_secret_status = |()| {
        token.check("scripts:read").assert_status(200);
        old.check("scripts:read").status
    };
    assert_eq!([(); 4].map(old_secret_status), [200, 200, 429, 429]);
}

#[test]
#[ignore = "needs sqlite3"]
fn max_lifetime_counts_from_the_creation_of_the_secret() {
    let app = TestApp::with_args(&["--max-token-lifetime", "90d"]);
    let admin = app.admin();
    let token = admin.create_token(json!({ "expiration": from_now(DAY) }));
    let set = |expiration: Value| admin.act_on(&token, "update_limits", json!({ "expiration": expiration }));
    // Make the token 80 days old, which leaves 10 days of its maximum lifetime.
    app.sql(&format!("UPDATE tokens SET created_at = created_at - {} WHERE kind = 'personal'", 80 * DAY * 1000));
    for days in [11, 91] {
        set(from_now(days * DAY).into()).assert_status(400).assert_contains("90 days");
    }
    set(from_now(9 * DAY).into()).assert_status(200);
    set(Value::Null).assert_status(200);
    let row = admin.describe(&token);
    assert_eq!(unix_seconds(row["expiration"].clone()) - unix_seconds(row["created_at"].clone()), 90 * DAY);

    // A token that predates the maximum lifetime can be shortened, but not extended again afterwards.
    app.sql("UPDATE tokens SET expires_at = NULL WHERE kind = 'personal'");
    set(from_now(91 * DAY).into()).assert_status(400);
    set(from_now(50 * DAY).into()).assert_status(200);
    set(from_now(51 * DAY).into()).assert_status(400);
}

#[test]
fn narrowing_keeps_the_scopes_that_a_token_needed_to_edit_another() {
    let app = TestApp::start();
    let admin = app.admin();
    for (action, body) in [("update_limits", json!({ "read_only": true })), ("update_label", json!({ "label": "x" }))] {
        let caller = admin.create_token(json!({}));
        let target = admin.scoped_token(&["flows:read:f/a/*"]);
        caller.act_on(&target, action, body.clone()).assert_status(200);
        assert_eq!(
            admin.act_on(&caller, "narrow", json!({})).assert_status(200).json(),
            json!(["flows:read:f/a/*", "users:write"])
        );
        caller.act_on(&target, action, body).assert_status(200);
    }
}
