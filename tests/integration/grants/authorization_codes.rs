//! Redeeming an authorization code, and where the resulting token is accepted.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde_json::json;

use super::fixture::{Fixture, OAuthClient, Tokens, VERIFIER};
use super::{assert_oauth_error, list_tokens, text};
use crate::support::Client;

#[test]
fn code_gives_a_short_lived_token_and_no_secret_is_stored_or_logged() {
    let fixture = Fixture::with_builder(crate::support::TestApp::builder().args(&["--log-level", "debug"]));
    let client = fixture.new_client();
    let code = client.get_code("mcp:run");
    let response = client.redeem(&code, &[("resource", &client.service_url)]);
    assert_eq!(response.header("cache-control"), "no-store");
    assert_eq!(response.json()["token_type"], "Bearer");
    assert!((3500..=3600).contains(&response.json()["expires_in"].as_i64().unwrap()));
    let tokens = Tokens::from_response(response);
    client.call_tool(&tokens.access, "greet").assert_status(200);
    let forwarded = fixture.received.lock().pop().unwrap();
    assert_eq!(
        forwarded.header_values("x-auth-token-prefix"),
        [text(&list_tokens(&fixture.app.admin())[0]["token_prefix"])]
    );
    assert!(forwarded.header_values("authorization").is_empty());
    // The first ten characters are the public prefix. A refresh token continues with the rest of its handle, which
    // stays the same through rotation, and then with the part that changes.
    for secret in [&code, &tokens.access[10..], &tokens.refresh[10..22], &tokens.refresh[22..]] {
        assert!(!fixture.app.dump_database().contains(secret) && !fixture.app.logs().contains(secret));
    }
}

#[test]
fn code_requires_the_matching_client_redirect_uri_verifier_and_resource() {
    let fixture = Fixture::start();
    let client = fixture.new_client();
    let other = fixture.new_client();
    let code = client.get_code("mcp:run");
    // 43 characters is the shortest valid length of a verifier.
    let wrong = "a".repeat(43);
    for (name, value, error) in [
        ("code", "unknown", "invalid_grant"),
        ("code", "", "invalid_request"),
        ("client_id", &other.id, "invalid_grant"),
        ("client_id", "nobody", "invalid_client"),
        ("client_id", "", "invalid_client"),
        ("redirect_uri", "http://127.0.0.1:2/back", "invalid_grant"),
        ("code_verifier", &wrong, "invalid_grant"),
        ("code_verifier", "", "invalid_request"),
        ("code_verifier", "short", "invalid_request"),
        ("resource", &fixture.app.service_url("other"), "invalid_target"),
    ] {
        assert_oauth_error(client.redeem(&code, &[(name, value)]), error);
    }
    // Some libraries send the client's id as the Basic username. The failures above have not spent the code.
    let by_basic = |id: &str| {
        let request = fixture.app.anonymous().request("POST", "/api/oauth/token");
        let request = request.header("authorization", &format!("Basic {}", STANDARD.encode(format!("{id}:"))));
        request.form(&[("grant_type", "authorization_code"), ("code", &code), ("code_verifier", VERIFIER)]).send()
    };
    assert!(by_basic("nobody").assert_status(401).header("www-authenticate").starts_with("Basic"));
    by_basic(&client.id).assert_status(200);
}

#[test]
fn code_is_rejected_after_it_expires_or_its_session_ends() {
    let fixture = Fixture::start();
    let client = fixture.new_client();
    let old = client.get_code("mcp:run");
    // A code lasts for 300 seconds, and this column is in milliseconds.
    fixture.app.sql("UPDATE authorization_codes SET expires_at = expires_at - 301000");
    assert_oauth_error(client.redeem(&old, &[]), "invalid_grant");

    let code = client.get_code("mcp:run");
    let session = client.browser.cookie("sign_in").unwrap();
    fixture.app.admin().delete(&format!("/api/users/sign_ins/delete/{}", &session[..10])).assert_status(200);
    assert_oauth_error(client.redeem(&code, &[]), "invalid_grant");
    assert!(list_tokens(&fixture.app.admin()).is_empty());
}

#[test]
fn reusing_a_code_revokes_its_grant() {
    let fixture = Fixture::start();
    let client = fixture.new_client();
    let code = client.get_code("mcp:run");
    let tokens = client.refresh(&Tokens::from_response(client.redeem(&code, &[])));
    // Someone who has the code but not the verifier cannot revoke the grant.
    assert_oauth_error(client.redeem(&code, &[("code_verifier", &"a".repeat(43))]), "invalid_grant");
    client.call_tool(&tokens.access, "greet").assert_status(200);

    assert!(assert_oauth_error(client.redeem(&code, &[]), "invalid_grant").contains("used before"));
    client.call_tool(&tokens.access, "greet").assert_status(401);
    assert_oauth_error(client.try_refresh(&tokens, &[]), "invalid_grant");
    assert_eq!(
        fixture.app.admin().get("/api/audit/list?action=grant.reuse").column("detail"),
        ["its code was used twice"]
    );
}

#[test]
fn code_sent_to_two_servers_concurrently_is_redeemed_once() {
    let fixture = Fixture::start();
    let client = fixture.new_client();
    let second = fixture.app.second_server();
    let code = client.get_code("mcp:run");
    let id = &client.id;
    let fields =
        [("grant_type", "authorization_code"), ("client_id", id), ("code", &code), ("code_verifier", VERIFIER)];
    let statuses = std::thread::scope(|scope| {
        let apps = [&fixture.app, &second, &fixture.app, &second];
        apps.map(|app| scope.spawn(move || super::post_form(app, "token", &fields).status))
            .map(|thread| thread.join().unwrap())
    });
    assert_eq!(statuses.iter().filter(|status| **status == 200).count(), 1, "{statuses:?}");
    // The other three requests count as reuse, which revokes the grant that the first one got.
    assert!(list_tokens(&fixture.app.admin()).is_empty());
}

#[test]
fn access_token_is_rejected_everywhere_except_at_its_service() {
    let fixture = Fixture::start();
    let app = &fixture.app;
    let client = fixture.new_client();
    let token = client.connect("mcp:write mcp:run").access;
    let bearer = app.client(&token);
    let message = "works only at the service mcp";
    Client::new(&app.service_url("other"), &token).get("/mcp").assert_status(401).assert_contains(message);
    // An ordinary token with the scope `mcp:run` works at that service, so the scopes did not cause the denial.
    Client::new(&app.service_url("other"), &app.admin().scoped_token(&["mcp:run"]).token)
        .get("/mcp")
        .assert_status(200);
    bearer.check("mcp:run:greet").assert_status(401).assert_contains(message);
    for path in ["/api/tokens/list/scopes", "/api/users/whoami", "/api/w/main/users/whoami", "/api/workspaces/list"] {
        bearer.get(path).assert_status(401).assert_contains(message);
    }
    bearer.try_create_token(json!({ "scopes": ["mcp:run"] })).assert_status(401);
    let forward = |service: &str| {
        let request = bearer.request("GET", &format!("/api/auth/forward{service}"));
        request.header("x-forwarded-method", "GET").header("x-forwarded-uri", "/mcp").send().status
    };
    assert_eq!([forward("/mcp"), forward("/other"), forward("")], [200, 401, 401]);
    let introspected = app.admin().request("POST", "/api/auth/introspect").form(&[("token", &token)]).send();
    assert_eq!(introspected.assert_status(200).json(), json!({ "active": false }));

    let is_allowed = |probe| app.admin().act_on(&bearer, "test", probe).assert_status(200).json()["allowed"] == true;
    assert!(is_allowed(json!({ "scope": "mcp:run:greet" })) && is_allowed(json!({ "url": "/mcp", "service": "mcp" })));
    assert!(
        !is_allowed(json!({ "url": "/mcp", "service": "other" }))
            && !is_allowed(json!({ "url": "/api/tokens/list/scopes" }))
    );

    let other_token = OAuthClient::register(app, "other").connect("mcp:run").access;
    client.call_tool(&other_token, "greet").assert_status(401).assert_contains("works only at the service other");
}
