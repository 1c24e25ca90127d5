//! Revoking everything that a user has, and offboarding.

use std::sync::atomic::{AtomicUsize, Ordering};

use serde_json::json;

use crate::commands::as_user;
use crate::grants::{OAuthClient, signed_in_browser};
use crate::support::{Browser, Client, PASSWORD, TestApp, wait_until};
use crate::teams::{audit_column, find_link};
use crate::workspace::{BlockingScript, start_job};

const REVOKE_ALL: &str = "/api/admin/users/revoke_all/member";

fn status(token: &Client) -> u16 {
    token.check("workspaces:read").status
}

#[test]
fn every_kind_of_credential_ends_on_every_server_and_stays_ended() {
    let app = TestApp::builder()
        .policy("[services.mcp]\npreset = 'mcp'\nupstream = 'http://127.0.0.1:1'\nlisten = '127.0.0.1:0'")
        .start();
    let other_server = app.second_server();
    let admin = app.admin();
    let bystander = app.add_user("other@example.test", &["--admin"]);
    let bystanders_token = bystander.create_token(json!({}));
    let old_secret = admin.create_token(json!({}));
    let replacement = admin.rotate(&old_secret, 3600);
    let script = BlockingScript::new(&app);
    start_job(&admin, BlockingScript::PATH);
    let job_token = app.client(&script.wm_token());
    let client = OAuthClient::register(&app, "mcp");
    let grant = client.connect("mcp:read");
    let browser = signed_in_browser(&app, &admin.email);
    let links = [
        admin.post("/api/admin/users/invite", json!({ "email": "thief@example.test", "is_admin": true })),
        bystander.post("/api/admin/users/reset_link/admin", json!({})),
    ];
    let credentials = [&old_secret, &replacement, &job_token, &admin].map(|token| other_server.client(&token.token));
    assert_eq!(credentials.each_ref().map(status), [200; 4]);

    let route = "/api/admin/users/revoke_all/admin";
    bystanders_token.post(route, json!({})).assert_status(200).assert_contains("Revoked 3 tokens and 3 sessions");
    assert_eq!(credentials.each_ref().map(status), [401; 4]);
    Client::new(&app.service_url("mcp"), &grant.access).get("/mcp").assert_status(401);
    client.try_refresh(&grant, &[]).assert_status(400);
    assert!(!browser.is_signed_in());
    for link in links {
        browser.open(&find_link(&link.assert_status(201).text)).assert_status(404);
    }
    assert_eq!(status(&bystanders_token), 200);
    assert_eq!(audit_column(&bystander, "user.revoke_all", "detail"), ["3 tokens and 3 sessions"]);
    assert_eq!(audit_column(&bystander, "token.revoke", "actor"), ["other"; 3]);
    // The user is not disabled, and starts again with nothing.
    assert_eq!(app.sign_in(&admin.email).get("/api/users/tokens/list").json(), json!([]));
    bystander.post(route, json!({})).assert_status(200).assert_contains("Revoked 0 tokens and 1 session");
}

#[test]
fn no_token_that_is_created_meanwhile_survives() {
    let app = TestApp::start();
    let other_server = app.second_server();
    let admin = app.admin();
    let member = app.add_member("member");
    // This many tokens take several transactions.
    app.add_tokens("member", 4500);
    let created = AtomicUsize::new(0);
    let create_until_denied = |mut creator: Client, uses_new_token: bool| {
        loop {
            let response = creator.try_create_token(json!({}));
            if response.status != 201 {
                return response.assert_status(401);
            }
            created.fetch_add(1, Ordering::Relaxed);
            if uses_new_token {
                creator.token = response.text;
            }
        }
    };
    std::thread::scope(|threads| {
        for (server, uses_new_token) in [(&app, true), (&app, false), (&other_server, true), (&other_server, false)] {
            let creator = server.client(&member.token);
            threads.spawn(move || create_until_denied(creator, uses_new_token));
        }
        wait_until("tokens to be created", || created.load(Ordering::Relaxed) > 20);
        admin.post(REVOKE_ALL, json!({})).assert_status(200);
    });
    assert_eq!(admin.get("/api/admin/tokens/list").json(), json!([]));
}

#[test]
fn member_can_revoke_all_of_their_own_but_nobody_elses() {
    let app = TestApp::start();
    let admin = app.admin();
    let member = app.add_member("member");
    let token = member.create_token(json!({ "rate_limit": { "requests": 1, "seconds": 86400 } }));
    member.post("/api/admin/users/revoke_all/admin", json!({})).assert_status(403);
    member.scoped_token(&["users:read"]).post("/api/users/revoke_all", json!({})).assert_status(403);
    admin.post("/api/admin/users/revoke_all/nobody", json!({})).assert_status(404);
    assert_eq!([status(&token), status(&token)], [200, 429]);
    assert_eq!(as_user(&token, &["revoke-all"]).run().assert_success().stdout, "Revoked 2 tokens and 1 session\n");
    assert_eq!([status(&token), status(&member), status(&admin)], [401, 401, 200]);
}

#[test]
fn new_password_revokes_the_tokens_only_if_asked() {
    let app = TestApp::start();
    let admin = app.admin();
    let email = app.add_member("member").email;
    let change = |choice: &[(&str, &str)]| {
        let browser = signed_in_browser(&app, &email);
        let fields = [&[("current", PASSWORD), ("password", PASSWORD), ("repeated", PASSWORD)], choice].concat();
        browser
            .submit("/account/security?confirm=password&target=change", "change_password", &fields)
            .assert_status(303);
        assert!(browser.is_signed_in());
    };
    let reset = |choice: &[(&str, &str)]| {
        let browser = Browser::new(&app);
        let link = find_link(&admin.post("/api/admin/users/reset_link/member", json!({})).text);
        let fields = [&[("password", PASSWORD), ("repeated", PASSWORD)], choice].concat();
        browser.submit(&link, "redeem_link", &fields).assert_status(303);
        assert!(browser.is_signed_in());
    };
    let reset_by_command = |choice: &[(&str, &str)]| {
        let flags: &[&str] = if choice.is_empty() { &[] } else { &["--revoke-all"] };
        app.cli(&["admin", "reset-password", &email, "--password-stdin"])
            .args(flags)
            .stdin(PASSWORD)
            .run()
            .assert_success();
    };
    for set_password in [&change as &dyn Fn(&[(&str, &str)]), &reset, &reset_by_command] {
        let token = app.sign_in(&email).create_token(json!({}));
        set_password(&[]);
        assert_eq!(status(&token), 200);
        set_password(&[("revoke_all", "on")]);
        assert_eq!(status(&token), 401);
    }
}

#[test]
fn offboarding_disables_the_user_and_enabling_them_brings_nothing_back() {
    let app = TestApp::start();
    let admin = app.admin();
    let email = app.add_member("member").email;
    let by_api = || drop(admin.post("/api/admin/users/offboard/member", json!({})).assert_status(200));
    let by_command = || drop(app.cli(&["admin", "offboard-user", &email]).run().assert_success());
    for offboard in [&by_api as &dyn Fn(), &by_command] {
        let token = app.sign_in(&email).create_token(json!({}));
        offboard();
        app.anonymous().post("/api/auth/login", json!({ "email": email, "password": PASSWORD })).assert_status(400);
        admin.post("/api/admin/users/enable/member", json!({})).assert_status(200);
        assert_eq!(status(&token), 401);
    }
    let token = admin.create_token(json!({}));
    admin.post("/api/admin/users/offboard/admin", json!({})).assert_status(409).assert_contains("last admin");
    assert_eq!(status(&token), 200);
    app.cli(&["admin", "revoke-all", "admin"]).run().assert_success();
    assert_eq!(status(&token), 401);
}
