//! Redeeming a code, and what the token is good for.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde_json::json;

use super::rig::{Editor, Rig, Tokens, VERIFIER};
use super::{listed, refused, text};
use crate::support::Client;

#[test]
fn a_code_gives_a_short_lived_token_and_no_secret_is_kept_or_logged() {
    let rig = Rig::of(crate::support::TestApp::builder().args(&["--log-level", "debug"]));
    let editor = rig.editor();
    let code = editor.code("mcp:run");
    let answer = editor.redeem(&code, &[("resource", &editor.service_url)]);
    assert_eq!(answer.header("cache-control"), "no-store");
    assert_eq!(answer.json()["token_type"], "Bearer");
    assert!((3500..=3600).contains(&answer.json()["expires_in"].as_i64().unwrap()));
    let tokens = Tokens::of(answer);
    editor.call(&tokens.access, "greet").is(200);
    let sent_on = rig.received.lock().pop().unwrap();
    assert_eq!(sent_on.values("x-auth-token-prefix"), [text(&listed(&rig.app.admin())[0]["token_prefix"])]);
    assert!(sent_on.values("authorization").is_empty());
    for secret in [&code, &tokens.access[10..], &tokens.refresh[10..22], &tokens.refresh[22..]] {
        assert!(!rig.app.stored_text().contains(secret) && !rig.app.logs().contains(secret));
    }
}

#[test]
fn a_code_needs_its_own_client_redirect_verifier_and_resource() {
    let rig = Rig::start();
    let editor = rig.editor();
    let other = rig.editor();
    let code = editor.code("mcp:run");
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
        ("resource", &rig.app.service_url("other"), "invalid_target"),
    ] {
        refused(editor.redeem(&code, &[(name, value)]), error);
    }
    let by_basic = |id: &str| {
        let request = rig.app.anonymous().request("POST", "/api/oauth/token");
        let request = request.header("authorization", &format!("Basic {}", STANDARD.encode(format!("{id}:"))));
        request.form(&[("grant_type", "authorization_code"), ("code", &code), ("code_verifier", VERIFIER)]).send()
    };
    assert!(by_basic("nobody").is(401).header("www-authenticate").starts_with("Basic"));
    by_basic(&editor.id).is(200);
}

#[test]
fn a_code_ends_with_time_and_with_the_sign_in_that_allowed_it() {
    let rig = Rig::start();
    let editor = rig.editor();
    let old = editor.code("mcp:run");
    rig.app.sql("UPDATE authorization_codes SET expires_at = expires_at - 301000");
    refused(editor.redeem(&old, &[]), "invalid_grant");

    let code = editor.code("mcp:run");
    let sign_in = editor.browser.cookie("sign_in").unwrap();
    rig.app.admin().delete(&format!("/api/users/sign_ins/delete/{}", &sign_in[..10])).is(200);
    refused(editor.redeem(&code, &[]), "invalid_grant");
    assert!(listed(&rig.app.admin()).is_empty());
}

#[test]
fn a_code_used_twice_ends_its_grant() {
    let rig = Rig::start();
    let editor = rig.editor();
    let code = editor.code("mcp:run");
    let tokens = editor.refresh(&Tokens::of(editor.redeem(&code, &[])));
    // Someone who has only seen the code cannot do that.
    refused(editor.redeem(&code, &[("code_verifier", &"a".repeat(43))]), "invalid_grant");
    editor.call(&tokens.access, "greet").is(200);

    assert!(refused(editor.redeem(&code, &[]), "invalid_grant").contains("used before"));
    editor.call(&tokens.access, "greet").is(401);
    refused(editor.try_refresh(&tokens, &[]), "invalid_grant");
    assert_eq!(rig.app.admin().get("/api/audit/list?action=grant.reuse").column("detail"), ["its code was used twice"]);
}

#[test]
fn a_code_that_two_servers_get_at_once_is_redeemed_once() {
    let rig = Rig::start();
    let editor = rig.editor();
    let second = rig.app.second_server();
    let code = editor.code("mcp:run");
    let id = &editor.id;
    let fields =
        [("grant_type", "authorization_code"), ("client_id", id), ("code", &code), ("code_verifier", VERIFIER)];
    let statuses = std::thread::scope(|scope| {
        let apps = [&rig.app, &second, &rig.app, &second];
        apps.map(|app| scope.spawn(move || super::post_form(app, "token", &fields).status))
            .map(|each| each.join().unwrap())
    });
    assert_eq!(statuses.iter().filter(|status| **status == 200).count(), 1, "{statuses:?}");
    assert!(listed(&rig.app.admin()).is_empty());
}

#[test]
fn a_token_is_useless_at_every_other_door() {
    let rig = Rig::start();
    let app = &rig.app;
    let editor = rig.editor();
    let token = editor.connect("mcp:write mcp:run").access;
    let bearer = app.client(&token);
    let refusal = "works only at the service mcp";
    Client::new(&app.service_url("other"), &token).get("/mcp").is(401).says(refusal);
    Client::new(&app.service_url("other"), &app.admin().scoped(&["mcp:run"]).token).get("/mcp").is(200);
    bearer.check("mcp:run:greet").is(401).says(refusal);
    for path in ["/api/tokens/list/scopes", "/api/users/whoami", "/api/w/main/users/whoami", "/api/workspaces/list"] {
        bearer.get(path).is(401).says(refusal);
    }
    bearer.try_create(json!({ "scopes": ["mcp:run"] })).is(401);
    let forward = |service: &str| {
        let request = bearer.request("GET", &format!("/api/auth/forward{service}"));
        request.header("x-forwarded-method", "GET").header("x-forwarded-uri", "/mcp").send().status
    };
    assert_eq!([forward("/mcp"), forward("/other"), forward("")], [200, 401, 401]);
    let introspected = app.admin().request("POST", "/api/auth/introspect").form(&[("token", &token)]).send();
    assert_eq!(introspected.is(200).json(), json!({ "active": false }));

    let is_allowed = |probe| app.admin().act_on(&bearer, "test", probe).is(200).json()["allowed"] == true;
    assert!(is_allowed(json!({ "scope": "mcp:run:greet" })) && is_allowed(json!({ "url": "/mcp", "service": "mcp" })));
    assert!(
        !is_allowed(json!({ "url": "/mcp", "service": "other" }))
            && !is_allowed(json!({ "url": "/api/tokens/list/scopes" }))
    );

    let elsewhere = Editor::register(app, "other").connect("mcp:run").access;
    editor.call(&elsewhere, "greet").is(401).says("works only at the service other");
}
