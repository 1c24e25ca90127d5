//! Rotating a token, which gives it a new secret.

use std::sync::Barrier;

use serde_json::json;

use crate::support::{TestApp, from_now, wait_until};

#[test]
fn replacement_keeps_the_label_scopes_limits_and_usage() {
    let app = TestApp::start();
    let settings = json!({
        "label": "deploy", "scopes": ["scripts:read"], "expiration": "2900-01-01T00:00:00Z", "workspace_id": "main",
        "read_only": true, "allowed_ips": ["127.0.0.1"], "rate_limit": { "requests": 50, "seconds": 60 },
        "self_rotate": true,
    });
    let old = app.admin().create_token(settings.clone());
    old.check("scripts:read:f/before").assert_status(200);

    let response =
        app.admin().request("POST", &format!("/api/users/tokens/rotate/{}", old.prefix())).send().assert_status(201);
    assert!(response.header("content-type").starts_with("text/plain"));
    let new = app.client(&response.text);
    let row = app.admin().describe(&new);
    for (field, value) in settings.as_object().unwrap() {
        assert_eq!(&row[field], value, "{field}");
    }
    old.check("scripts:read").assert_status(401).assert_contains("invalid_token");
    new.check("scripts:read:f/later").assert_status(200);
    let usage = app.admin().get(&format!("/api/users/tokens/usage/{}", new.prefix())).json();
    assert_eq!((&usage["allowed"], &usage["denied"]), (&json!(2), &json!(0)));
    assert_eq!(usage["used"], json!(["scripts:read:f/before,f/later"]));
    assert_eq!(app.admin().get("/api/users/tokens/list").column("token_prefix"), [new.prefix()]);
}

#[test]
fn old_secret_expires_after_its_grace_period_and_cannot_affect_the_replacement() {
    let app = TestApp::start();
    let old = app.admin().create_token(json!({}));
    let new = app.admin().rotate(&old, 1);
    wait_until("the grace period to end", || old.check("scripts:read").status == 401);

    old.act_on(&old, "rotate", json!({})).assert_status(401);
    old.revoke(&new).assert_status(401);
    app.anonymous().post("/api/tokens/leaked", json!({ "token": old.token })).assert_status(202);
    app.admin().delete(&format!("/api/users/tokens/delete/{}?cascade=true", old.prefix())).assert_status(200);
    new.check("scripts:read").assert_status(200);
}

#[test]
fn old_secret_works_during_its_grace_period_but_cannot_extend_it() {
    let app = TestApp::start();
    let old = app.admin().create_token(json!({ "self_rotate": true }));
    let new = app.admin().rotate(&old, 3600);
    old.check("scripts:read").assert_status(200);
    new.check("scripts:read").assert_status(200);

    old.act_on(&old, "rotate", json!({})).assert_status(409);
    // The replacement expires later than the old secret, so it does not fit inside the old secret's limits.
    old.act_on(&new, "rotate", json!({})).assert_status(403);
    let child = old.create_token(json!({}));
    let grace_end = app.admin().describe(&old)["expiration"].take();
    assert!(grace_end.is_string());
    assert_eq!(app.admin().describe(&child)["expiration"], grace_end);
}

#[test]
fn narrowing_or_revoking_the_replacement_also_applies_to_the_old_secret() {
    let app = TestApp::start();
    let old = app.admin().scoped_token(&["scripts:read", "flows:read"]);
    let new = app.admin().rotate(&old, 3600);
    app.admin().act_on(&new, "update_scopes", json!({ "scopes": ["scripts:read", "apps:read"] })).assert_status(200);
    assert_eq!(["scripts:read", "flows:read", "apps:read"].map(|scope| old.check(scope).status), [200, 403, 403]);

    app.admin().revoke(&new).assert_status(200);
    old.check("scripts:read").assert_status(401);
}

#[test]
fn exactly_one_concurrent_rotation_succeeds() {
    let app = TestApp::start();
    let admin = app.admin();
    for grace_seconds in [0, 3600] {
        let token = admin.create_token(json!({}));
        let start = Barrier::new(4);
        let rotate = || {
            start.wait();
            admin.act_on(&token, "rotate", json!({ "grace_seconds": grace_seconds }))
        };
        let mut responses =
            std::thread::scope(|threads| [(); 4].map(|()| threads.spawn(rotate)).map(|thread| thread.join().unwrap()));
        responses.sort_by_key(|response| response.status);
        assert_eq!(responses.each_ref().map(|response| response.status), [201, 409, 409, 409]);
        app.client(&responses[0].text).check("scripts:read").assert_status(200);
    }
}

#[test]
fn self_rotate_lets_a_token_rotate_itself_and_nothing_else() {
    let app = TestApp::start();
    let limits = json!({ "scopes": ["scripts:read"], "self_rotate": true, "read_only": true, "workspace_id": "main" });
    let token = app.admin().create_token(limits);
    let unbound = app.admin().create_token(json!({ "scopes": ["scripts:read"], "self_rotate": true }));
    let plain = app.admin().scoped_token(&["scripts:read"]);

    plain.act_on(&plain, "rotate", json!({})).assert_status(403).assert_contains("users:write");
    unbound.act_on(&token, "rotate", json!({})).assert_status(403);
    unbound.act_on(&unbound, "update_label", json!({ "label": "x" })).assert_status(403);
    unbound.try_create_token(json!({ "scopes": ["scripts:read"] })).assert_status(403);

    let second = token.rotate(&token, 0);
    second.rotate(&second, 0).check("scripts:read").assert_status(200);
}

#[test]
fn rotation_does_not_extend_the_expiration() {
    let app = TestApp::start();
    let parent = app.admin().create_token(json!({ "expiration": from_now(3600) }));
    let child = parent.create_token(json!({ "self_rotate": true }));
    let replacement = child.rotate(&child, 7200);
    for token in [&child, &replacement] {
        assert_eq!(app.admin().describe(token)["expiration"], app.admin().describe(&parent)["expiration"]);
    }
}

#[test]
fn invalid_grace_period_is_rejected_without_rotating() {
    let app = TestApp::start();
    let token = app.admin().create_token(json!({}));
    // 2,592,001 is one second more than the maximum of 30 days.
    for grace in [json!(-1), json!(1.5), json!("60"), json!(2_592_001), json!(u64::MAX)] {
        app.admin()
            .act_on(&token, "rotate", json!({ "grace_seconds": grace }))
            .assert_status(400)
            .assert_contains("grace_seconds");
    }
    app.admin().act_on(&token, "rotate", json!({ "grace": 60 })).assert_status(400);
    token.check("scripts:read").assert_status(200);
}
