//! The rules that an admin sets for all tokens.

use serde_json::{Value, json};

use crate::commands::as_user;
use crate::grants::log_in_by_device;
use crate::support::{Client, DAY, TestApp, from_now, unix_seconds};
use crate::teams::{add_service_account, audit_column};

const UPDATE: &str = "/api/admin/token_rules/update";

#[track_caller]
fn set_rules(admin: &Client, rules: Value) {
    admin.post(UPDATE, rules).assert_status(200);
}

/// Returns in how many whole days a token expires.
fn days_left(owner: &Client, token: &Client) -> i64 {
    (unix_seconds(owner.describe(token)["expiration"].clone()) - unix_seconds(from_now(0)) + DAY / 2) / DAY
}

#[test]
fn required_scopes_close_every_way_to_a_full_access_token_on_every_server() {
    let app = TestApp::start();
    let other_server = app.second_server();
    let admin = other_server.client(&app.admin().token);
    let old = admin.create_token(json!({ "expiration": from_now(DAY), "read_only": true }));
    let parent = admin.create_token(json!({}));
    add_service_account(&admin, "robot");
    set_rules(&app.admin(), json!({ "require_scopes": true }));

    let scoped = admin.scoped_token(&["flows:read"]);
    let attempts = [
        admin.try_create_token(json!({})),
        admin.try_create_token(json!({ "scopes": null, "read_only": true })),
        parent.try_create_token(json!({})),
        admin.post("/api/admin/service_accounts/create_token/robot", json!({})),
        admin.act_on(&scoped, "update_scopes", json!({ "scopes": null })),
        admin.act_on(&old, "rotate", json!({})),
        admin.act_on(&old, "update_limits", json!({ "expiration": null })),
        admin.act_on(&old, "update_limits", json!({ "read_only": false })),
        app.anonymous()
            .request("POST", "/api/oauth/device_authorization")
            .form(&[("client_id", "scopekey-cli")])
            .send(),
    ];
    for response in attempts {
        response.assert_status(400).assert_contains("token rules");
    }

    old.check("scripts:read").assert_status(200);
    log_in_by_device(&app, "flows:read").check("flows:read").assert_status(200);
    admin.act_on(&old, "update_label", json!({ "label": "old" })).assert_status(200);
    admin.act_on(&old, "update_limits", json!({ "allowed_ips": ["127.0.0.1"] })).assert_status(200);
    admin.act_on(&old, "update_scopes", json!({ "scopes": ["flows:read"] })).assert_status(200);
    admin.rotate(&old, 0).check("flows:read").assert_status(200);
}

#[test]
fn maximum_lifetime_applies_to_creating_editing_and_rotating() {
    let app = TestApp::with_args(&["--max-token-lifetime", "60d"]);
    let admin = app.admin();
    let [old, rotated] = [(); 2].map(|()| admin.scoped_token(&["flows:read"]));
    // The shorter of the flag and the rule applies.
    set_rules(&admin, json!({ "max_lifetime_seconds": 90 * DAY }));
    assert_eq!(days_left(&admin, &admin.create_token(json!({}))), 60);
    set_rules(&admin, json!({ "max_lifetime_seconds": 7 * DAY }));
    assert_eq!(days_left(&admin, &admin.create_token(json!({}))), 7);
    assert_eq!(days_left(&admin, &log_in_by_device(&app, "")), 7);
    assert_eq!(days_left(&admin, &admin.rotate(&rotated, 0)), 7);
    let too_late = json!({ "expiration": from_now(8 * DAY) });
    admin.try_create_token(too_late.clone()).assert_status(400).assert_contains("lifetime of 7 days");
    admin.act_on(&old, "update_limits", too_late).assert_status(400).assert_contains("lifetime of 7 days");

    let wider = json!({ "scopes": ["flows:write"] });
    admin.act_on(&old, "update_scopes", wider.clone()).assert_status(400).assert_contains("expire within 7 days");
    assert_eq!(days_left(&admin, &old), 60);
    admin.act_on(&old, "update_limits", json!({ "expiration": null })).assert_status(200);
    assert_eq!(days_left(&admin, &old), 7);
    admin.act_on(&old, "update_scopes", wider).assert_status(200);
}

#[test]
fn filter_lists_the_live_tokens_that_break_a_rule() {
    let app = TestApp::start();
    let admin = app.admin();
    let member = app.add_member("member");
    let create = |label: &str, scopes: Value, expiration: Option<String>| {
        member.create_token(json!({ "label": label, "scopes": scopes, "expiration": expiration }))
    };
    create("fine", json!(["flows:read"]), Some(from_now(DAY)));
    create("endless", json!(["flows:read"]), None);
    create("long", json!(["flows:read"]), Some(from_now(9 * DAY)));
    let full = create("full", Value::Null, Some(from_now(DAY)));
    member.revoke(&create("revoked", Value::Null, None)).assert_status(200);
    let labels = |filter: &str| admin.get(&format!("/api/admin/tokens/list?filter={filter}")).column("label");
    assert_eq!(labels("breaks_rules"), [""; 0]);
    set_rules(&admin, json!({ "require_scopes": true }));
    assert_eq!(labels("breaks_rules"), ["full"]);
    set_rules(&admin, json!({ "max_lifetime_seconds": 7 * DAY }));
    assert_eq!(labels("breaks_rules"), ["full", "long", "endless"]);

    let table =
        as_user(&admin, &["list-tokens", "--all-users", "--filter", "breaks_rules"]).run().assert_success().stdout;
    assert_eq!(table.lines().filter(|line| line.starts_with(&member.email)).count(), 3, "{table}");
    as_user(&admin, &["revoke-token", full.prefix(), "--user", &member.email]).run().assert_success();
    assert_eq!(labels("revoked"), ["revoked", "full"]);
    assert_eq!(labels("revoked&q=member@"), ["revoked", "full"]);
}

#[test]
fn rules_need_an_admins_session_and_are_audited() {
    let app = TestApp::start();
    let admin = app.admin();
    let rules = json!({ "require_scopes": true });
    app.add_member("member").post(UPDATE, rules.clone()).assert_status(403);
    admin.create_token(json!({})).post(UPDATE, rules).assert_status(403);
    for invalid in [json!({}), json!({ "max_lifetime_seconds": 0 }), json!({ "max_lifetime_seconds": u64::MAX })] {
        admin.post(UPDATE, invalid).assert_status(400);
    }
    app.cli(&["admin", "token-rules", "--require-scopes", "--max-lifetime", "90d"]).run().assert_success();
    let stored = admin.get("/api/admin/token_rules/get").json();
    assert_eq!(stored, json!({ "require_scopes": true, "max_lifetime_seconds": 90 * DAY }));
    app.cli(&["admin", "token-rules", "--max-lifetime", "none"]).run().assert_success();
    let shown = app.cli(&["admin", "token-rules"]).run().assert_success().stdout;
    assert_eq!(shown, "Token rules: scopes are required; maximum lifetime: none\n");
    let details = audit_column(&admin, "token.rules", "detail");
    assert_eq!(details.len(), 2);
    assert_eq!(
        details[1],
        "scopes are required; maximum lifetime: 90 days (were: full access is allowed; maximum lifetime: none)"
    );
}
