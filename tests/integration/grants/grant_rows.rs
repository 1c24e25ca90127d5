//! An OAuth grant is listed, counted, edited and revoked like an ordinary token.

use serde_json::json;

use super::rig::Rig;
use super::{listed, refused};
use crate::support::{Client, DAY, TestApp, from_now, seconds_of, wait_until};

#[test]
fn refreshed_grant_is_listed_once_and_revoking_it_takes_effect_on_all_servers() {
    let fixture = Rig::start();
    let client = fixture.editor();
    let admin = fixture.app.admin();
    let second = fixture.app.second_server();
    let first = client.connect("mcp:run:greet");
    let last = client.refresh(&client.refresh(&first));
    let callers = [&first, &last]
        .map(|tokens| [&fixture.app, &second].map(|app| Client::new(&app.service_url("mcp"), &tokens.access)));
    callers.iter().flatten().for_each(|caller| drop(caller.get("/mcp").is(200)));

    let [row] = &listed(&admin)[..] else { panic!("one row") };
    assert_eq!((&row["label"], &row["service"]), (&json!("Example Editor"), &json!("mcp")));
    assert_eq!((&row["client_id"], &row["scopes"]), (&json!(client.id), &json!(["mcp:run:greet"])));
    assert!((seconds_of(row["expiration"].clone()) - seconds_of(from_now(90 * DAY))).abs() < 600);
    let grant = fixture.app.client(&last.access);
    assert_eq!(row["token_prefix"], grant.prefix());
    wait_until("the usage count", || {
        admin.get(&format!("/api/users/tokens/usage/{}", grant.prefix())).json()["allowed"] == 4
    });
    let dialog = client.browser.open(&format!("/account?confirm=revoke&target={}", grant.prefix())).is(200);
    assert!(!dialog.says("Client of mcp").says("Revoke Example Editor?").text.contains("successor"));
    let page = client.browser.open(&format!("/account/tokens/{}", grant.prefix())).is(200).says(&client.id);
    assert!(!page.text.contains("Rotate Example Editor") && !page.text.contains("Duplicate"));

    assert_eq!(admin.revoke(&grant).is(200).text.lines().count(), 1);
    callers.iter().flatten().for_each(|caller| drop(caller.get("/mcp").is(401)));
    refused(client.try_refresh(&last, &[]), "invalid_grant");
    for action in ["token.create", "token.revoke"] {
        assert_eq!(admin.get(&format!("/api/audit/list?action={action}")).column("target"), [grant.prefix()]);
    }
}

#[test]
fn editing_a_grant_affects_its_issued_tokens() {
    let fixture = Rig::start();
    let client = fixture.editor();
    let admin = fixture.app.admin();
    let tokens = client.connect("mcp:run");
    let grant = fixture.app.client(&tokens.access);
    client.call(&tokens.access, "greet").is(200);
    assert_eq!(admin.act_on(&grant, "narrow", json!({})).is(200).json(), json!(["mcp:run:greet"]));
    client.call(&tokens.access, "wipe").is(403);
    let next = client.refresh(&tokens);
    client.call(&next.access, "wipe").is(403);

    admin.act_on(&grant, "update_limits", json!({ "rate_limit": { "requests": 2, "seconds": DAY } })).is(200);
    let statuses = [&tokens, &next, &client.refresh(&next)].map(|tokens| client.call(&tokens.access, "greet").status);
    assert_eq!(statuses, [200, 200, 429]);
    admin.act_on(&grant, "update_limits", json!({ "rate_limit": { "requests": 3, "seconds": DAY } })).is(200);
    assert_eq!([(); 2].map(|()| client.call(&tokens.access, "greet").status), [200, 429]);
    admin.act_on(&grant, "update_limits", json!({ "allowed_ips": ["192.0.2.1"] })).is(200);
    client.call(&next.access, "greet").is(403);
    refused(client.try_refresh(&next, &[]), "invalid_grant");
    admin.act_on(&grant, "rotate", json!({})).is(400).says("a client's grant");
}

#[test]
fn cascading_revocation_includes_a_grant_that_the_token_widened() {
    let fixture = Rig::start();
    let client = fixture.editor();
    let admin = fixture.app.admin();
    let tokens = client.connect("mcp:run:greet");
    let widener = admin.create(json!({}));
    let grant = fixture.app.client(&tokens.access);
    widener.act_on(&grant, "update_scopes", json!({ "scopes": ["mcp:run"] })).is(200);
    let wide = client.refresh(&tokens);
    client.call(&wide.access, "wipe").is(200);
    assert_eq!(admin.get(&format!("/api/users/tokens/made_by/{}", widener.prefix())).json(), json!([grant.prefix()]));
    admin.delete(&format!("/api/users/tokens/delete/{}?cascade=true", widener.prefix())).is(200);
    client.call(&wide.access, "wipe").is(401);
}

#[test]
fn leak_report_of_an_access_or_refresh_token_revokes_the_grant() {
    let fixture = Rig::start();
    let client = fixture.editor();
    for by_refresh_token in [false, true] {
        let tokens = client.connect("mcp:run");
        let token = if by_refresh_token { &tokens.refresh } else { &tokens.access };
        fixture.app.anonymous().post("/api/tokens/leaked", json!({ "token": token })).is(202);
        client.call(&tokens.access, "greet").is(401);
        refused(client.try_refresh(&tokens, &[]), "invalid_grant");
        client.browser.open("/account").says(&format!("{}… (Example Editor) was reported as leaked", &token[..10]));
    }
}

#[test]
fn expired_access_token_is_pruned_and_its_leak_does_not_revoke_the_grant() {
    let mut fixture = Rig::start();
    let client = fixture.editor();
    let tokens = client.connect("mcp:run");
    let id = client.id.clone();
    fixture.app.sql("UPDATE tokens SET expires_at = 1 WHERE kind = 'access'");
    client.call(&tokens.access, "greet").is(401);
    fixture.app.anonymous().post("/api/tokens/leaked", json!({ "token": tokens.access })).is(202);
    fixture.app.restart();
    wait_until("the pruning", || fixture.app.sql("SELECT COUNT(*) FROM tokens WHERE kind = 'access'") == "0");
    let client = super::Editor::with_id(&fixture.app, &id);
    client.call(&client.refresh(&tokens).access, "greet").is(200);
}

#[test]
fn max_token_lifetime_limits_the_grant_and_its_tokens() {
    let fixture = Rig::of(TestApp::builder().args(&["--max-token-lifetime", "10m"]));
    let client = fixture.editor();
    client.browser.open(&client.page(&[])).says("10 minutes");
    let response = client.redeem(&client.code("mcp:run"), &[]);
    assert!(response.json()["expires_in"].as_i64().unwrap() <= 600);
    fixture.app.sql("UPDATE tokens SET expires_at = 1 WHERE kind = 'personal'");
    refused(client.try_refresh(&super::rig::Tokens::of(response), &[]), "invalid_grant");
}
