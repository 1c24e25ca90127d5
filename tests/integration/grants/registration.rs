//! Dynamic registration, and its bounds.

use serde_json::json;

use super::refused;
use super::rig::{Editor, REDIRECT, Rig, register};
use crate::support::wait_until;

#[test]
fn a_client_registers_as_a_public_one_whatever_it_asks_for() {
    let rig = Rig::start();
    let asked = json!({
        "redirect_uris": [REDIRECT, "editor://back"], "token_endpoint_auth_method": "client_secret_post",
        "logo_uri": "https://client.example.test/a.png", "client_name": null,
    });
    let client = register(&rig.app, asked).is(201).json();
    assert_eq!(client["token_endpoint_auth_method"], "none");
    assert_eq!(client["client_name"], "Unnamed client");
    assert_eq!(client["redirect_uris"], json!([REDIRECT, "editor://back"]));
    assert!(client.get("client_secret").is_none());
}

#[test]
fn bad_metadata_is_refused_with_its_cause() {
    let rig = Rig::start();
    for uris in
        [json!([]), json!(["javascript:alert(1)"]), json!(["http://client.example.test/"]), json!(vec![REDIRECT; 11])]
    {
        refused(register(&rig.app, json!({ "redirect_uris": uris })), "invalid_redirect_uri");
    }
    for (name, value) in [
        ("client_name", json!("a".repeat(101))),
        ("client_name", json!("Editor\u{202e}")),
        ("client_name", json!("a\0b")),
        ("client_name", json!(rig.app.admin().token)),
        ("client_name", json!(1)),
        ("grant_types", json!(["client_credentials"])),
        ("response_types", json!(["token"])),
    ] {
        refused(register(&rig.app, json!({ "redirect_uris": [REDIRECT], name: value })), "invalid_client_metadata");
    }
    refused(register(&rig.app, json!([])), "invalid_client_metadata");
    assert_eq!(rig.app.sql("SELECT COUNT(*) FROM oauth_clients"), "0");
}

#[test]
fn one_address_can_register_only_so_fast() {
    let rig = Rig::start();
    let mut answers = (0..1000).map(|_| register(&rig.app, json!({ "redirect_uris": [REDIRECT] })));
    let throttled = answers.find(|answer| answer.status != 201).unwrap().is(429);
    assert_eq!(throttled.json()["error"], "temporarily_unavailable");
    assert_ne!(throttled.header("retry-after"), "");
}

#[test]
fn past_the_limit_the_oldest_unused_client_makes_room() {
    let rig = Rig::start();
    let used = rig.editor();
    let tokens = used.connect("mcp:run");
    rig.app.sql(
        "WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 10000)
         INSERT INTO oauth_clients (id, name, redirect_uris, created_at)
         SELECT 'c' || i, 'Flood', 'editor://back', created_at + i - 20000 FROM n, oauth_clients",
    );
    rig.editor().connect("mcp:run");
    assert_eq!(rig.app.sql("SELECT COUNT(*) FROM oauth_clients"), "10001");
    assert_eq!(rig.app.sql("SELECT id FROM oauth_clients WHERE id IN ('c1', 'c2')"), "c2");
    used.refresh(&tokens);
}

#[test]
fn clients_with_no_use_are_pruned_and_told_so() {
    let mut rig = Rig::start();
    let unused = rig.editor();
    let ended = rig.editor();
    let connected = rig.editor();
    let old_tokens = ended.connect("mcp:run");
    rig.app.admin().revoke(&rig.app.client(&old_tokens.access)).is(200);
    let tokens = connected.connect("mcp:run");
    let ids = [unused.id, ended.id, connected.id];
    rig.app.sql("UPDATE oauth_clients SET created_at = 1, used_at = used_at / used_at");
    rig.app.restart();
    wait_until("the pruning", || rig.app.sql("SELECT id FROM oauth_clients") == ids[2]);
    assert_eq!(rig.app.sql("SELECT COUNT(*) FROM refresh_tokens"), "1");

    let [unused, ended, connected] = ids.map(|id| Editor::with_id(&rig.app, &id));
    unused.browser.open(&unused.page(&[])).is(400).says("register again");
    refused(ended.try_refresh(&old_tokens, &[]), "invalid_client");
    connected.refresh(&tokens);
}
