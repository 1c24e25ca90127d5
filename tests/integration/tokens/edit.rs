//! Changing a token's scopes and label.

use serde_json::json;

use crate::support::TestApp;

#[test]
fn new_scopes_take_effect_on_the_next_request() {
    let app = TestApp::start();
    let token = app.admin().scoped_token(&["scripts:read"]);
    token.check("scripts:read").assert_status(200);

    let response = app.admin().act_on(&token, "update_scopes", json!({ "scopes": ["flows:read"] })).assert_status(200);
    assert!(response.header("content-type").starts_with("text/plain"));
    token.check("scripts:read").assert_status(403);
    token.check("flows:read").assert_status(200);

    app.admin().act_on(&token, "update_scopes", json!({ "scopes": null })).assert_status(200);
    token.check("settings:write").assert_status(200);
    assert!(app.admin().describe(&token).get("scopes").is_none());
}

#[test]
fn invalid_update_changes_nothing() {
    let app = TestApp::start();
    let token = app.admin().create_token(json!({ "label": "kept", "scopes": ["scripts:read"] }));
    let before = app.admin().describe(&token);
    for body in [
        json!({}),
        json!({ "scopes": [] }),
        json!({ "scope": ["flows:read"] }),
        json!({ "scopes": ["flow:read"] }),
        json!({ "scopes": ["flows:read"], "read_only": false }),
    ] {
        app.admin().act_on(&token, "update_scopes", body).assert_status(400);
    }
    for body in [json!({ "lable": "x" }), json!({ "label": "a\nb" }), json!({ "label": "x".repeat(256) })] {
        app.admin().act_on(&token, "update_label", body).assert_status(400);
    }
    assert_eq!(app.admin().describe(&token), before);
}

#[test]
fn label_can_be_replaced_and_removed() {
    let app = TestApp::start();
    let token = app.admin().create_token(json!({ "label": "old" }));
    app.admin().act_on(&token, "update_label", json!({ "label": "Nouveau" })).assert_status(200);
    assert_eq!(app.admin().get("/api/users/tokens/list?q=nouveau").column("label"), ["Nouveau"]);

    app.admin().act_on(&token, "update_label", json!({ "label": null })).assert_status(200);
    assert!(app.admin().describe(&token).get("label").is_none());
}

#[test]
fn revoked_token_cannot_be_edited_or_rotated() {
    let app = TestApp::start();
    let token = app.admin().create_token(json!({}));
    app.admin().revoke(&token).assert_status(200);
    app.admin().act_on(&token, "update_scopes", json!({ "scopes": null })).assert_status(404);
    app.admin().act_on(&token, "update_label", json!({ "label": "x" })).assert_status(404);
    app.admin().act_on(&token, "rotate", json!({})).assert_status(404);
    token.check("scripts:read").assert_status(401);
}
