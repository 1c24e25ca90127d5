//! A grant as an ordinary token: listed, counted, edited and revoked as one.

use serde_json::json;

use super::rig::Rig;
use super::{listed, refused};
use crate::support::{Client, DAY, TestApp, from_now, seconds_of, wait_until};

#[test]
fn a_grant_is_one_row_however_often_it_has_refreshed_and_one_revoke_ends_it_everywhere() {
    let rig = Rig::start();
    let editor = rig.editor();
    let admin = rig.app.admin();
    let second = rig.app.second_server();
    let first = editor.connect("mcp:run:greet");
    let last = editor.refresh(&editor.refresh(&first));
    let doors = [&first, &last]
        .map(|tokens| [&rig.app, &second].map(|app| Client::new(&app.service_url("mcp"), &tokens.access)));
    doors.iter().flatten().for_each(|door| drop(door.get("/mcp").is(200)));

    let [row] = &listed(&admin)[..] else { panic!("one row") };
    assert_eq!((&row["label"], &row["service"]), (&json!("Example Editor"), &json!("mcp")));
    assert_eq!((&row["client_id"], &row["scopes"]), (&json!(editor.id), &json!(["mcp:run:greet"])));
    assert!((seconds_of(row["expiration"].clone()) - seconds_of(from_now(90 * DAY))).abs() < 600);
    let grant = rig.app.client(&last.access);
    assert_eq!(row["token_prefix"], grant.prefix());
    wait_until("the use", || admin.get(&format!("/api/users/tokens/usage/{}", grant.prefix())).json()["allowed"] == 4);
    let dialog = editor.browser.open(&format!("/account?confirm=revoke&target={}", grant.prefix())).is(200);
    assert!(!dialog.says("Client of mcp").says("Revoke Example Editor?").text.contains("successor"));
    let page = editor.browser.open(&format!("/account/tokens/{}", grant.prefix())).is(200).says(&editor.id);
    assert!(!page.text.contains("Rotate Example Editor") && !page.text.contains("Duplicate"));

    assert_eq!(admin.revoke(&grant).is(200).text.lines().count(), 1);
    doors.iter().flatten().for_each(|door| drop(door.get("/mcp").is(401)));
    refused(editor.try_refresh(&last, &[]), "invalid_grant");
    for action in ["token.create", "token.revoke"] {
        assert_eq!(admin.get(&format!("/api/audit/list?action={action}")).column("target"), [grant.prefix()]);
    }
}

#[test]
fn an_edit_holds_for_the_tokens_that_are_out() {
    let rig = Rig::start();
    let editor = rig.editor();
    let admin = rig.app.admin();
    let tokens = editor.connect("mcp:run");
    let grant = rig.app.client(&tokens.access);
    editor.call(&tokens.access, "greet").is(200);
    assert_eq!(admin.act_on(&grant, "narrow", json!({})).is(200).json(), json!(["mcp:run:greet"]));
    editor.call(&tokens.access, "wipe").is(403);
    let next = editor.refresh(&tokens);
    editor.call(&next.access, "wipe").is(403);

    admin.act_on(&grant, "update_limits", json!({ "rate_limit": { "requests": 2, "seconds": DAY } })).is(200);
    let statuses = [&tokens, &next, &editor.refresh(&next)].map(|tokens| editor.call(&tokens.access, "greet").status);
    assert_eq!(statuses, [200, 200, 429]);
    admin.act_on(&grant, "update_limits", json!({ "rate_limit": { "requests": 3, "seconds": DAY } })).is(200);
    assert_eq!([(); 2].map(|()| editor.call(&tokens.access, "greet").status), [200, 429]);
    admin.act_on(&grant, "update_limits", json!({ "allowed_ips": ["192.0.2.1"] })).is(200);
    editor.call(&next.access, "greet").is(403);
    refused(editor.try_refresh(&next, &[]), "invalid_grant");
    admin.act_on(&grant, "rotate", json!({})).is(400).says("a client's grant");
}

#[test]
fn a_cascade_takes_a_grant_that_a_token_has_widened() {
    let rig = Rig::start();
    let editor = rig.editor();
    let admin = rig.app.admin();
    let tokens = editor.connect("mcp:run:greet");
    let widener = admin.create(json!({}));
    let grant = rig.app.client(&tokens.access);
    widener.act_on(&grant, "update_scopes", json!({ "scopes": ["mcp:run"] })).is(200);
    let wide = editor.refresh(&tokens);
    editor.call(&wide.access, "wipe").is(200);
    assert_eq!(admin.get(&format!("/api/users/tokens/made_by/{}", widener.prefix())).json(), json!([grant.prefix()]));
    admin.delete(&format!("/api/users/tokens/delete/{}?cascade=true", widener.prefix())).is(200);
    editor.call(&wide.access, "wipe").is(401);
}

#[test]
fn a_leak_report_of_either_token_ends_the_grant() {
    let rig = Rig::start();
    let editor = rig.editor();
    for by_refresh_token in [false, true] {
        let tokens = editor.connect("mcp:run");
        let token = if by_refresh_token { &tokens.refresh } else { &tokens.access };
        rig.app.anonymous().post("/api/tokens/leaked", json!({ "token": token })).is(202);
        editor.call(&tokens.access, "greet").is(401);
        refused(editor.try_refresh(&tokens, &[]), "invalid_grant");
        editor.browser.open("/account").says(&format!("{}… (Example Editor) was reported as leaked", &token[..10]));
    }
}

#[test]
fn an_expired_access_token_is_pruned_and_can_end_nothing() {
    let mut rig = Rig::start();
    let editor = rig.editor();
    let tokens = editor.connect("mcp:run");
    let id = editor.id.clone();
    rig.app.sql("UPDATE tokens SET expires_at = 1 WHERE kind = 'access'");
    editor.call(&tokens.access, "greet").is(401);
    rig.app.anonymous().post("/api/tokens/leaked", json!({ "token": tokens.access })).is(202);
    rig.app.restart();
    wait_until("the pruning", || rig.app.sql("SELECT COUNT(*) FROM tokens WHERE kind = 'access'") == "0");
    let editor = super::Editor::with_id(&rig.app, &id);
    editor.call(&editor.refresh(&tokens).access, "greet").is(200);
}

#[test]
fn the_servers_maximum_lifetime_bounds_the_grant_and_its_tokens() {
    let rig = Rig::of(TestApp::builder().args(&["--max-token-lifetime", "10m"]));
    let editor = rig.editor();
    editor.browser.open(&editor.page(&[])).says("10 minutes");
    let answer = editor.redeem(&editor.code("mcp:run"), &[]);
    assert!(answer.json()["expires_in"].as_i64().unwrap() <= 600);
    rig.app.sql("UPDATE tokens SET expires_at = 1 WHERE kind = 'personal'");
    refused(editor.try_refresh(&super::rig::Tokens::of(answer), &[]), "invalid_grant");
}
