//! Dynamic client registration and its limits.

use serde_json::json;

use super::assert_oauth_error;
use super::fixture::{Fixture, OAuthClient, REDIRECT, register};
use crate::support::wait_until;

#[test]
fn client_is_registered_as_public_whatever_auth_method_it_requests() {
    let fixture = Fixture::start();
    let metadata = json!({
        "redirect_uris": [REDIRECT, "editor://back"], "token_endpoint_auth_method": "client_secret_post",
        "logo_uri": "https://client.example.test/a.png", "client_name": null,
    });
    let client = register(&fixture.app, metadata).assert_status(201).json();
    assert_eq!(client["token_endpoint_auth_method"], "none");
    assert_eq!(client["client_name"], "Unnamed client");
    assert_eq!(client["redirect_uris"], json!([REDIRECT, "editor://back"]));
    assert!(client.get("client_secret").is_none());
}

#[test]
fn invalid_metadata_is_rejected_with_an_oauth_error() {
    let fixture = Fixture::start();
    for uris in
        [json!([]), json!(["javascript:alert(1)"]), json!(["http://client.example.test/"]), json!(vec![REDIRECT; 11])]
    {
        assert_oauth_error(register(&fixture.app, json!({ "redirect_uris": uris })), "invalid_redirect_uri");
    }
    for (name, value) in [
        ("client_name", json!("a".repeat(101))),
        // This character reverses the text after it, which could disguise a name on the consent page.
        ("client_name", json!("Editor\u{202e}")),
        ("client_name", json!("a\0b")),
        ("client_name", json!(fixture.app.admin().token)),
        ("client_name", json!(1)),
        ("grant_types", json!(["client_credentials"])),
        ("response_types", json!(["token"])),
    ] {
        assert_oauth_error(
            register(&fixture.app, json!({ "redirect_uris": [REDIRECT], name: value })),
            "invalid_client_metadata",
        );
    }
    assert_oauth_error(register(&fixture.app, json!([])), "invalid_client_metadata");
    assert_eq!(fixture.app.sql("SELECT COUNT(*) FROM oauth_clients"), "0");
}

#[test]
fn registration_is_rate_limited_per_ip_address() {
    let fixture = Fixture::start();
    let mut responses = (0..1000).map(|_| register(&fixture.app, json!({ "redirect_uris": [REDIRECT] })));
    let throttled = responses.find(|response| response.status != 201).unwrap().assert_status(429);
    assert_eq!(throttled.json()["error"], "temporarily_unavailable");
    assert_ne!(throttled.header("retry-after"), "");
}

#[test]
fn oldest_unused_client_is_evicted_at_the_limit() {
    let fixture = Fixture::start();
    let used = fixture.new_client();
    let tokens = used.connect("mcp:run");
    // This adds 10,000 unused clients, which is the limit. `c1` is the oldest, and the used client does not count.
    fixture.app.sql(
        "WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 10000)
         INSERT INTO oauth_clients (id, name, redirect_uris, created_at)
         SELECT 'c' || i, 'Flood', 'editor://back', created_at + i - 20000 FROM n, oauth_clients",
    );
    fixture.new_client().connect("mcp:run");
    assert_eq!(fixture.app.sql("SELECT COUNT(*) FROM oauth_clients"), "10001");
    assert_eq!(fixture.app.sql("SELECT id FROM oauth_clients WHERE id IN ('c1', 'c2')"), "c2");
    used.refresh(&tokens);
}

#[test]
fn unused_clients_are_pruned_and_told_to_register_again() {
    let mut fixture = Fixture::start();
    let unused = fixture.new_client();
    let revoked = fixture.new_client();
    let connected = fixture.new_client();
    let old_tokens = revoked.connect("mcp:run");
    fixture.app.admin().revoke(&fixture.app.client(&old_tokens.access)).assert_status(200);
    let tokens = connected.connect("mcp:run");
    let ids = [unused.id, revoked.id, connected.id];
    // `used_at / used_at` sets the time to 1 for a client that was used, and keeps NULL for the unused one.
    fixture.app.sql("UPDATE oauth_clients SET created_at = 1, used_at = used_at / used_at");
    fixture.app.restart();
    wait_until("the pruning", || fixture.app.sql("SELECT id FROM oauth_clients") == ids[2]);
    assert_eq!(fixture.app.sql("SELECT COUNT(*) FROM refresh_tokens"), "1");

    let [unused, revoked, connected] = ids.map(|id| OAuthClient::with_id(&fixture.app, &id));
    unused.browser.open(&unused.consent_url(&[])).assert_status(400).assert_contains("add it again");
    assert_oauth_error(revoked.try_refresh(&old_tokens, &[]), "invalid_client");
    connected.refresh(&tokens);
}
