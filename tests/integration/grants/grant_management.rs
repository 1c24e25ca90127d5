//! An OAuth grant is listed, counted, edited and revoked like an ordinary token.

use serde_json::json;

use super::fixture::Fixture;
use super::{assert_oauth_error, list_tokens};
use crate::support::{Client, DAY, TestApp, from_now, unix_seconds, wait_until};

#[test]
fn refreshed_grant_is_listed_once_and_revoking_it_takes_effect_on_all_servers() {
    let fixture = Fixture::start();
    let client = fixture.new_client();
    let admin = fixture.app.admin();
    let second = fixture.app.second_server();
    let first = client.connect("mcp:run:greet");
    let last = client.refresh(&client.refresh(&first));
    let callers = [&first, &last]
        .map(|tokens| [&fixture.app, &second].map(|app| Client::new(&app.service_url("mcp"), &tokens.access)));
    callers.iter().flatten().for_each(|caller| drop(caller.get("/mcp").assert_status(200)));

    let [row] = &list_tokens(&admin)[..] else { panic!("one row") };
    assert_eq!((&row["label"], &row["service"]), (&json!("Example Editor"), &json!("mcp")));
    assert_eq!((&row["client_id"], &row["scopes"]), (&json!(client.id), &json!(["mcp:run:greet"])));
    assert!((unix_seconds(row["expiration"].clone()) - unix_seconds(from_now(90 * DAY))).abs() < 600);
    // An access token has its grant's prefix, so it can name the grant in the token routes.
    let grant = fixture.app.client(&last.access);
    assert_eq!(row["token_prefix"], grant.prefix());
    wait_until("the usage count", || {
        admin.get(&format!("/api/users/tokens/usage/{}", grant.prefix())).json()["allowed"] == 4
    });
    let dialog = client.browser.open(&format!("/account?confirm=revoke&target={}", grant.prefix())).assert_status(200);
    assert!(
        !dialog
            .assert_contains("OAuth client for mcp")
            .assert_contains("Revoke Example Editor?")
            .text
            .contains("successor")
    );
    let page = client
        .browser
        .open(&format!("/account/tokens/{}", grant.prefix()))
        .assert_status(200)
        .assert_contains(&client.id);
    assert!(!page.text.contains("Rotate Example Editor") && !page.text.contains("Duplicate"));

    assert_eq!(admin.revoke(&grant).assert_status(200).text.lines().count(), 1);
    callers.iter().flatten().for_each(|caller| drop(caller.get("/mcp").assert_status(401)));
    assert_oauth_error(client.try_refresh(&last, &[]), "invalid_grant");
    for action in ["token.create", "token.revoke"] {
        assert_eq!(admin.get(&format!("/api/audit/list?action={action}")).column("target"), [grant.prefix()]);
    }
}

#[test]
fn editing_a_grant_affects_its_issued_tokens() {
    let fixture = Fixture::start();
    let client = fixture.new_client();
    let admin = fixture.app.admin();
    let tokens = client.connect("mcp:run");
    let grant = fixture.app.client(&tokens.access);
    client.call_tool(&tokens.access, "greet").assert_status(200);
    // Narrowing reduces the scopes to those that have been used.
    assert_eq!(admin.act_on(&grant, "narrow", json!({})).assert_status(200).json(), json!(["mcp:run:greet"]));
    client.call_tool(&tokens.access, "wipe").assert_status(403);
    let next = client.refresh(&tokens);
    client.call_tool(&next.access, "wipe").assert_status(403);

    admin
        .act_on(&grant, "update_limits", json!({ "rate_limit": { "requests": 2, "seconds": DAY } }))
        .assert_status(200);
    // All of a grant's access tokens share its rate limit.
    let statuses =
        [&tokens, &next, &client.refresh(&next)].map(|tokens| client.call_tool(&tokens.access, "greet").status);
    assert_eq!(statuses, [200, 200, 429]);
    admin
        .act_on(&grant, "update_limits", json!({ "rate_limit": { "requests": 3, "seconds": DAY } }))
        .assert_status(200);
    // Two requests have been counted already, so the higher limit allows only one more.
    assert_eq!([(); 2].map(|()| client.call_tool(&tokens.access, "greet").status), [200, 429]);
    admin.act_on(&grant, "update_limits", json!({ "allowed_ips": ["192.0.2.1"] })).assert_status(200);
    client.call_tool(&next.access, "greet").assert_status(403);
    assert_oauth_error(client.try_refresh(&next, &[]), "invalid_grant");
    admin.act_on(&grant, "rotate", json!({})).assert_status(400).assert_contains("an OAuth grant");
}

#[test]
fn cascading_revocation_includes_a_grant_that_the_token_widened() {
    let fixture = Fixture::start();
    let client = fixture.new_client();
    let admin = fixture.app.admin();
    let tokens = client.connect("mcp:run:greet");
    let widener = admin.create_token(json!({}));
    let grant = fixture.app.client(&tokens.access);
    widener.act_on(&grant, "update_scopes", json!({ "scopes": ["mcp:run"] })).assert_status(200);
    let wide = client.refresh(&tokens);
    client.call_tool(&wide.access, "wipe").assert_status(200);
    assert_eq!(admin.get(&format!("/api/users/tokens/made_by/{}", widener.prefix())).json(), json!([grant.prefix()]));
    admin.delete(&format!("/api/users/tokens/delete/{}?cascade=true", widener.prefix())).assert_status(200);
    client.call_tool(&wide.access, "wipe").assert_status(401);
}

#[test]
fn leak_report_of_an_access_or_refresh_token_revokes_the_grant() {
    let fixture = Fixture::start();
    let client = fixture.new_client();
    for by_refresh_token in [false, true] {
        let tokens = client.connect("mcp:run");
        let token = if by_refresh_token { &tokens.refresh } else { &tokens.access };
        fixture.app.anonymous().post("/api/tokens/leaked", json!({ "token": token })).assert_status(202);
        client.call_tool(&tokens.access, "greet").assert_status(401);
        assert_oauth_error(client.try_refresh(&tokens, &[]), "invalid_grant");
        client
            .browser
            .open("/account")
            .assert_contains(&format!("{}… (Example Editor) was reported as leaked", &token[..10]));
    }
}

#[test]
fn expired_access_token_is_pruned_and_its_leak_does_not_revoke_the_grant() {
    let mut fixture = Fixture::start();
    let client = fixture.new_client();
    let tokens = client.connect("mcp:run");
    let id = client.id.clone();
    fixture.app.sql("UPDATE tokens SET expires_at = 1 WHERE kind = 'access'");
    client.call_tool(&tokens.access, "greet").assert_status(401);
    fixture.app.anonymous().post("/api/tokens/leaked", json!({ "token": tokens.access })).assert_status(202);
    fixture.app.restart();
    wait_until("the pruning", || fixture.app.sql("SELECT COUNT(*) FROM tokens WHERE kind = 'access'") == "0");
    let client = super::OAuthClient::with_id(&fixture.app, &id);
    client.call_tool(&client.refresh(&tokens).access, "greet").assert_status(200);
}

#[test]
fn max_token_lifetime_limits_the_grant_and_its_tokens() {
    let fixture = Fixture::with_builder(TestApp::builder().args(&["--max-token-lifetime", "10m"]));
    let client = fixture.new_client();
    client.browser.open(&client.consent_url(&[])).assert_contains("10 minutes");
    let response = client.redeem(&client.get_code("mcp:run"), &[]);
    assert!(response.json()["expires_in"].as_i64().unwrap() <= 600);
    // The grant itself is stored as a personal token.
    fixture.app.sql("UPDATE tokens SET expires_at = 1 WHERE kind = 'personal'");
    assert_oauth_error(client.try_refresh(&super::fixture::Tokens::from_response(response), &[]), "invalid_grant");
}
