//! A token cannot gain more access than it has, for itself or for another token.

use serde_json::{Value, json};

use crate::support::TestApp;

/// Returns each limit's field name, a parent's value for it, values that fit inside that, and values that do not.
fn limit_cases() -> [(&'static str, Value, Vec<Value>, Vec<Value>); 4] {
    let rate = |requests: u32, seconds: u32| json!({ "requests": requests, "seconds": seconds });
    [
        (
            "scopes",
            json!(["users:write", "scripts:write:f/a/*", "jobs:run:flows", "flows:read:f/one"]),
            vec![json!(["scripts:read:f/a/b/*,f/a"]), json!(["jobs:run:flows:f/x"]), json!(["users:write"])],
            vec![
                json!(["scripts:read"]),
                json!(["scripts:read:f/*"]),
                json!(["scripts:read:f/a/x,f/ab/x"]),
                json!(["users:read", "flows:write:f/one"]),
                json!(["flows:read:f/one/*"]),
                json!(["jobs:run"]),
                json!(["jobs:run:scripts:f/a/x"]),
            ],
        ),
        (
            "expiration",
            json!("2900-01-01T12:00:00Z"),
            vec![json!("2900-01-01T14:00:00+02:00"), json!("2899-12-31")],
            // A date without a time means the end of that day.
            vec![json!("2900-01-01T12:00:01Z"), json!("2900-01-01T12:00:00-01:00"), json!("2900-01-01")],
        ),
        (
            "allowed_ips",
            json!(["127.0.0.0/8", "2001:db8::/32"]),
            vec![json!(["127.0.0.1"]), json!(["::ffff:127.0.0.1", "2001:db8:1::/48"])],
            vec![json!(["126.0.0.0/7"]), json!(["127.0.0.1", "192.0.2.7"]), json!(["::/0"])],
        ),
        (
            "rate_limit",
            rate(1000, 60),
            // A rate limit fits only if neither its burst (`requests`) nor its average rate is higher.
            vec![rate(1000, 120), rate(10, 1)],
            vec![rate(1001, 3600), rate(1000, 59), rate(100, 1)],
        ),
    ]
}

#[test]
fn token_can_create_only_tokens_that_fit_inside_it() {
    let app = TestApp::start();
    for (field, limit, inside, outside) in limit_cases() {
        let parent = app.admin().create_token(json!({ field: limit }));
        for value in inside.into_iter().chain([limit]) {
            parent.try_create_token(json!({ field: value })).assert_status(201);
        }
        for value in outside {
            parent.try_create_token(json!({ field: value })).assert_status(403).assert_contains(field);
        }
    }
}

#[test]
fn token_can_edit_and_rotate_only_tokens_that_fit_inside_it() {
    let app = TestApp::start();
    for (field, limit, inside, outside) in limit_cases() {
        let caller = app.admin().create_token(json!({ field: limit }));
        for value in outside.into_iter().chain([Value::Null]) {
            let wider = app.admin().create_token(json!({ field: value }));
            // Give the token some usage, so that `narrow` has no other reason to fail.
            wider.check("users:read");
            let before = app.admin().describe(&wider)["scopes"].take();
            caller
                .act_on(&wider, "update_scopes", json!({ "scopes": ["users:read"] }))
                .assert_status(403)
                .assert_contains(field);
            caller
                .act_on(&wider, "update_label", json!({ "label": "taken" }))
                .assert_status(403)
                .assert_contains(field);
            caller.act_on(&wider, "rotate", json!({})).assert_status(403).assert_contains(field);
            caller.act_on(&wider, "narrow", json!({})).assert_status(403).assert_contains(field);
            assert_eq!(app.admin().describe(&wider)["scopes"], before);
        }
        let narrower = app.admin().create_token(json!({ field: inside[0] }));
        caller.act_on(&narrower, "update_label", json!({ "label": "mine" })).assert_status(200);
        caller.rotate(&narrower, 0);
    }
}

#[test]
fn edited_token_must_still_fit_inside_the_caller() {
    let app = TestApp::start();
    let caller = app.admin().scoped_token(&["users:write", "scripts:read:f/a/*"]);
    let child = caller.scoped_token(&["scripts:read:f/a/x"]);
    for target in [&child, &caller] {
        for scopes in [json!(null), json!(["users:write", "scripts:read"]), json!(["scripts:write:f/a/x"])] {
            caller.act_on(target, "update_scopes", json!({ "scopes": scopes })).assert_status(403);
        }
    }
    caller.act_on(&child, "update_scopes", json!({ "scopes": ["scripts:read:f/a/*"] })).assert_status(200);

    // A token cannot take back a scope that it has given up.
    caller.act_on(&caller, "update_scopes", json!({ "scopes": ["users:write"] })).assert_status(200);
    caller
        .act_on(&caller, "update_scopes", json!({ "scopes": ["users:write", "scripts:read:f/a/*"] }))
        .assert_status(403);
}

#[test]
fn omitted_limits_are_inherited_but_scopes_must_be_named() {
    let app = TestApp::start();
    let limits = json!({
        "scopes": ["users:write"], "expiration": "2900-01-01T00:00:00Z", "allowed_ips": ["127.0.0.0/8"],
        "rate_limit": { "requests": 100, "seconds": 60 }, "self_rotate": true,
    });
    let parent = app.admin().create_token(limits.clone());
    parent.try_create_token(json!({})).assert_status(403).assert_contains("scopes");
    parent.try_create_token(json!({ "scopes": null })).assert_status(403);

    let nulls = json!({ "scopes": ["users:read"], "expiration": null, "allowed_ips": null, "rate_limit": null });
    for body in [json!({ "scopes": ["users:read"] }), nulls] {
        let child = app.admin().describe(&parent.create_token(body));
        for field in ["expiration", "allowed_ips", "rate_limit"] {
            assert_eq!(child[field], limits[field]);
        }
        assert!(child.get("self_rotate").is_none());
    }
}

#[test]
fn bound_and_read_only_tokens_cannot_remove_their_limit() {
    let app = TestApp::start();
    let unrestricted = app.admin().create_token(json!({}));
    // A token that is bound to a workspace is not valid outside it, so the token routes respond with 401.
    for (limit, status) in [(json!({ "workspace_id": "main" }), 401), (json!({ "read_only": true }), 403)] {
        let token = app.admin().create_token(limit);
        token.try_create_token(json!({ "workspace_id": null, "read_only": false })).assert_status(status);
        token.act_on(&unrestricted, "rotate", json!({})).assert_status(status);
        token.act_on(&token, "update_scopes", json!({ "scopes": null })).assert_status(status);
    }
}

#[test]
fn granting_rights_needs_an_admins_session_not_a_token() {
    let app = TestApp::start();
    app.add_member("member");
    let token = app.admin().create_token(json!({}));
    for (route, body) in [
        ("users/invite", json!({ "email": "new@example.test", "is_admin": true })),
        ("users/update_role/member", json!({ "is_admin": true })),
        ("users/enable/member", json!({})),
        ("workspaces/create", json!({ "id": "other" })),
        ("members/add/main/member", json!({})),
        ("members/update_permissions/main/member", json!({ "permissions": ["scripts:write"] })),
    ] {
        token.post(&format!("/api/admin/{route}"), body).assert_status(403).assert_contains("needs a session");
    }
}
