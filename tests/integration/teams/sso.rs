//! Signing in through an identity provider.

use serde_json::{Value, json};

use super::identity_provider::{CLIENT_SECRET, IdentityProvider, merge_json};
use super::{add_group, audit_column, find_link, invite};
use crate::support::{Browser, Cli, Client, PASSWORD, TestApp};

pub(super) const ALLOW_STAFF: [&str; 2] = ["--oidc-allow-group", "staff"];

pub(super) fn staff(name: &str) -> Value {
    json!({ "email": format!("{name}@example.test"), "groups": ["staff"] })
}

/// Returns a full-access token for a user who has no password to sign in with.
pub(super) fn token_for(app: &TestApp, name: &str) -> Client {
    let session = app.cli(&["admin", "sign-in", name, "--token"]).run().assert_success().stdout;
    app.client(session.trim()).create_token(json!({}))
}

#[track_caller]
fn assert_signed_in_as(browser: &Browser, name: &str) {
    browser.open("/").assert_status(200).assert_contains(&format!("Welcome, {name}<"));
}

fn usernames(app: &TestApp) -> Vec<String> {
    let mut names = app.admin().get("/api/admin/users/list").column("username");
    names.sort();
    names
}

#[test]
fn account_is_identified_by_issuer_and_subject_rather_than_email() {
    let provider = IdentityProvider::start();
    let app = provider.app_builder(&ALLOW_STAFF).start();
    provider.sign_in(&app, "1", staff("first")).1.assert_status(303);
    let (browser, _) = provider.sign_in(&app, "1", staff("renamed"));
    assert_signed_in_as(&browser, "first");
    browser.open("/admin/users").assert_status(403);
    assert_eq!(usernames(&app), ["admin", "first"]);
    app.anonymous()
        .post("/api/auth/login", json!({ "email": "first@example.test", "password": "" }))
        .assert_status(400);

    // The same subject and email address at another issuer are a different identity.
    let other = IdentityProvider::start();
    let builder = other.app_builder(&ALLOW_STAFF).sharing_store(&app);
    let mut app = app;
    app.stop(rustix::process::Signal::TERM);
    other.sign_in(&builder.start(), "1", staff("first")).1.assert_status(403);
    assert!(!app.logs().contains(CLIENT_SECRET));
}

#[test]
fn sign_in_requires_an_allowed_group_a_verified_domain_or_an_invitation() {
    let provider = IdentityProvider::start();
    let mut closed = provider.app_builder(&[]).start();
    let verified = |email: &str| json!({ "email": email, "email_verified": true });
    provider
        .sign_in(&closed, "0", merge_json(staff("a"), &verified("a@corp.test")))
        .1
        .assert_status(403)
        .assert_contains("not in a group or email domain");
    closed.stop(rustix::process::Signal::TERM);

    let app = provider.app_builder(&ALLOW_STAFF).args(&["--oidc-allow-domain", "corp.test"]).start();
    let by_link = invite(&app.admin(), "f@example.test");
    let _by_email = invite(&app.admin(), "g@example.test");
    for (subject, claims, status) in [
        ("a", staff("a"), 303),
        ("b", verified("b@corp.test"), 303),
        ("c", json!({ "email": "c@corp.test" }), 403),
        ("d", json!({ "email": "d@corp.test.example", "email_verified": true, "groups": ["staff2"] }), 403),
        ("e", json!({ "groups": ["staff"] }), 403),
        ("f", json!({ "email": "f@example.test" }), 403),
        // Even a user in an allowed group cannot take the email address that someone else was invited with.
        ("f", staff("f"), 403),
        ("g", verified("G@example.test"), 303),
    ] {
        assert_eq!(provider.sign_in(&app, subject, claims).1.status, status, "{subject}");
    }
    // An invitation's link admits one identity, whatever its email address.
    let start = format!("/login/oidc?{}", by_link.split_once('?').unwrap().1);
    for (subject, status) in [("f", 303), ("h", 404)] {
        let browser = Browser::new(&app);
        browser
            .open(&provider.authorize(&browser, &start, subject, json!({ "email": "own@example.test" })))
            .assert_status(status);
    }
    provider.sign_in(&app, "f", json!({})).1.assert_status(303);
    assert_eq!(usernames(&app), ["a", "admin", "b", "f", "g"]);
    // The five failures are the cases with status 403 above.
    assert_eq!(audit_column(&app.admin(), "auth.sign_in_failed", "detail").len(), 5);

    // The ID token does not say that the address is verified, but the userinfo endpoint does.
    provider.state().userinfo = verified("i@corp.test");
    provider.sign_in(&app, "i", json!({ "email": "i@corp.test" })).1.assert_status(303);
}

#[test]
fn matching_email_does_not_sign_in_but_the_owner_or_an_admin_can_link_the_account() {
    let provider = IdentityProvider::start();
    let app = provider.app_builder(&ALLOW_STAFF).start();
    let admin = app.admin();
    let member = app.add_member("member");
    let claims = |name| merge_json(staff(name), &json!({ "email_verified": true }));
    let browser_of = |subject| provider.sign_in(&app, subject, claims("anything")).0;
    provider
        .sign_in(&app, "1", claims("admin"))
        .1
        .assert_status(403)
        .assert_contains("it is not linked to single sign-on");
    admin.create_token(json!({})).post("/api/admin/users/link/admin", json!({ "subject": "1" })).assert_status(403);
    admin.post("/api/admin/users/link/admin", json!({ "subject": "1" })).assert_status(200);
    admin.post("/api/admin/users/link/member", json!({ "subject": "1" })).assert_status(409);
    assert_signed_in_as(&browser_of("1"), "admin");

    let browser = Browser::new(&app);
    browser.submit_password(&member.email);
    // Another site can send the browser to this URL, but cannot know the `link` value that the page contains.
    browser.open("/login/oidc?link=1").assert_status(403);
    let page = browser.open("/account/security").text;
    let start = page.split('"').find(|value| value.starts_with("/login/oidc?link=")).unwrap();
    browser.open(&provider.authorize(&browser, start, "1", claims("x"))).assert_status(409);
    browser.open(&provider.authorize(&browser, start, "2", claims("x"))).assert_status(303);
    assert_signed_in_as(&browser_of("2"), "member");

    admin.delete("/api/admin/users/unlink/member").assert_status(200);
    assert!(!browser.is_signed_in());
    provider.sign_in(&app, "2", claims("member")).1.assert_status(403);
}

#[test]
fn invalid_id_token_is_rejected() {
    let provider = IdentityProvider::start();
    let app = provider.app_builder(&ALLOW_STAFF).start();
    for fault in [
        json!({ "nonce": "another" }),
        json!({ "nonce": null }),
        json!({ "aud": "another" }),
        json!({ "aud": ["scopekey", "another"] }),
        json!({ "azp": "another" }),
        json!({ "aud": ["scopekey", "another"], "azp": "another" }),
        json!({ "aud": "another", "azp": "scopekey" }),
        json!({ "iss": "http://127.0.0.1:1" }),
        json!({ "exp": 1_000_000_000 }),
    ] {
        // `merge_json` would drop a null here, and the provider needs the null to remove its default claim.
        let claims = Value::Object(
            staff("a")
                .as_object()
                .into_iter()
                .chain(fault.as_object())
                .flatten()
                .map(|(name, value)| (name.clone(), value.clone()))
                .collect(),
        );
        assert_eq!(provider.sign_in(&app, "1", claims).1.status, 403, "{fault}");
    }
    // `None` is EdDSA, but with a key that the provider has not published.
    for algorithm in [Some("none"), Some("HS256"), None] {
        provider.state().algorithm = algorithm;
        provider.state().signing_key = 9;
        provider.sign_in(&app, "1", staff("a")).1.assert_status(403).assert_contains("not valid");
    }
    assert_eq!(usernames(&app), ["admin"]);

    // The provider publishes a new key while the server still has the old one cached.
    provider.state().published_key = 9;
    provider.sign_in(&app, "1", staff("a")).1.assert_status(303);
}

#[test]
fn callback_works_only_once_and_only_in_the_browser_that_started_the_sign_in() {
    let provider = IdentityProvider::start();
    let app = provider.app_builder(&ALLOW_STAFF).start();
    let own = Browser::new(&app);
    let other = Browser::new(&app);
    // `next` names another site, so the sign-in must end at `/` instead.
    let callback = provider.authorize(&own, "/login/oidc?next=//example.test/", "1", staff("a"));
    other.open(&callback).assert_status(400).assert_contains("started in another browser");
    let other_callback = provider.authorize(&other, "/login/oidc", "2", staff("b"));
    other.open(&callback).assert_status(400);
    own.open(&format!("{callback}&iss=http://127.0.0.1:1")).assert_status(400);
    own.open(&format!("{callback}&error=access_denied&error_description=%3Cb%3E"))
        .assert_status(403)
        .assert_contains("&lt;b&gt;");
    assert_eq!(own.open(&callback).assert_status(303).header("location"), "/");
    own.open(&callback).assert_status(400);

    // Another user's code, combined with this browser's own state, fails the PKCE check.
    let stolen = provider.authorize(&own, "/login/oidc?next=/account/security", "1", staff("a"));
    other
        .open(&format!("{}&{}", stolen.split_once('&').unwrap().0, other_callback.split_once('&').unwrap().1))
        .assert_status(400);
    assert!(!other.is_signed_in());
    let callback = provider.authorize(&own, "/login/oidc?next=/account/security", "1", staff("a"));
    assert_eq!(own.open(&callback).header("location"), "/account/security");
}

#[test]
fn groups_fall_back_to_userinfo_and_a_group_overage_is_explained() {
    let provider = IdentityProvider::start();
    let app = provider.app_builder(&ALLOW_STAFF).start();
    // Entra sends this claim in place of the groups when a user has too many to list, and calls that an overage.
    let overage = json!({ "email": "a@example.test", "_claim_names": { "groups": "src1" } });
    provider.sign_in(&app, "1", overage).1.assert_status(403).assert_contains("group overage");
    provider.state().userinfo = merge_json(staff("a"), &json!({ "sub": "a different user" }));
    provider.sign_in(&app, "1", json!({})).1.assert_status(502);
    provider.state().userinfo = staff("a");
    provider.sign_in(&app, "1", json!({})).1.assert_status(303);
}

#[test]
fn provider_groups_sync_at_each_sign_in_and_keep_members_added_by_an_admin() {
    let provider = IdentityProvider::start();
    let app = provider.app_builder(&ALLOW_STAFF).start();
    let admin = app.admin();
    for group in ["fed", "kept"] {
        add_group(&admin, group, &[&format!("scripts:read:f/{group}/*")], &[]);
        admin
            .post(&format!("/api/admin/groups/update_provider_group/{group}"), json!({ "provider_group": "/SRE" }))
            .assert_status(200);
    }
    // This group has the name of a provider group but is not linked to it, so it must get no members.
    add_group(&admin, "staff", &["scripts:read:f/staff/*"], &[]);
    provider.sign_in(&app, "1", json!({ "email": "a@example.test", "groups": ["staff", "/SRE"] })).1.assert_status(303);
    let token = token_for(&app, "a");
    let statuses = || ["fed", "kept", "staff"].map(|group| token.check(&format!("scripts:read:f/{group}/a")).status);
    assert_eq!(statuses(), [200, 200, 403]);
    admin.post("/api/admin/groups/add/kept/a", json!({})).assert_status(200);
    provider.sign_in(&app, "1", staff("a")).1.assert_status(303);
    assert_eq!(statuses(), [403, 200, 403]);
}

#[test]
fn cli_can_still_sign_in_a_user_when_passwords_are_disabled() {
    let provider = IdentityProvider::start();
    let app = provider.app_builder(&["--no-passwords"]).start();
    let browser = Browser::new(&app);
    let email = "admin@example.test";
    let setup_url = format!("/login/oidc?{}", find_link(&app.stdout()).split_once('?').unwrap().1);
    browser.open(&provider.authorize(&browser, &setup_url, "1", staff("admin"))).assert_status(303);
    browser.open("/admin/users").assert_status(200);

    app.cli(&["admin", "reset-password", email, "--password-stdin"]).stdin(PASSWORD).run().assert_success();
    app.anonymous()
        .post("/api/auth/login", json!({ "email": email, "password": PASSWORD }))
        .assert_status(403)
        .assert_contains("turned off");
    let browser = Browser::new(&app);
    assert!(!browser.open("/login").assert_contains("/login/oidc").text.contains("type=\"password\""));

    provider.state().forced_response = Some((503, String::new()));
    let link =
        find_link(&app.cli(&["admin", "sign-in", email, "--public-url", &app.base_url]).run().assert_success().stdout);
    browser.submit(&link, "redeem_sign_in_link", &[]).assert_status(303);
    assert!(browser.is_signed_in());
    browser.open(&link).assert_status(404);
    let token = app.cli(&["admin", "sign-in", email, "--token"]).run().assert_success().stdout;
    invite(&app.client(token.trim()), "new@example.test");
}

#[test]
fn setup_link_makes_a_member_an_admin_only_once() {
    let provider = IdentityProvider::start();
    let app = provider.app_builder(&ALLOW_STAFF).start();
    let members = ["a", "b"].map(|name| (name, provider.sign_in(&app, name, staff(name)).0));
    let setup_url = format!("/login/oidc?{}", find_link(&app.stdout()).split_once('?').unwrap().1);
    let statuses = members.map(|(name, browser)| {
        browser.open(&provider.authorize(&browser, "/login/oidc?code=wrong", name, staff(name))).assert_status(303);
        browser.open("/admin/users").assert_status(403);
        browser.open(&provider.authorize(&browser, &setup_url, name, staff(name))).assert_status(303);
        browser.open("/admin/users").status
    });
    assert_eq!(statuses, [200, 403]);
}

#[test]
fn provider_outage_affects_only_single_sign_on() {
    let provider = IdentityProvider::start();
    provider.state().forced_response = Some((503, String::new()));
    let app = provider.app_builder(&ALLOW_STAFF).start();
    app.anonymous().get("/login/oidc").assert_status(502).assert_contains("identity provider cannot be used");
    app.admin().check("scripts:read").assert_status(200);
    provider.state().forced_response = None;
    provider.sign_in(&app, "1", staff("a")).1.assert_status(303);
}

#[test]
fn sso_is_hidden_when_unconfigured_and_a_partial_configuration_fails_startup() {
    let app = TestApp::start();
    let browser = Browser::new(&app);
    let email = app.admin().email;
    assert!(!browser.open("/login").text.contains("oidc"));
    browser.open("/login/oidc").assert_status(404);
    browser.submit_password(&email);
    let page = browser.open("/account/security").assert_status(200).text;
    // "ingle" matches the word with a capital or a small first letter.
    assert!(!page.contains("ingle sign-on") && !page.contains("/admin/notices"));

    let folder = tempfile::tempdir().unwrap();
    for (flags, cause) in [
        ("--oidc-issuer http://id.example.test --oidc-client-id a", "loopback"),
        ("--oidc-issuer http://127.0.0.1:1", "--oidc-client-id"),
        ("--oidc-issuer http://127.0.0.1:1 --oidc-client-id a", "SCOPEKEY_OIDC_CLIENT_SECRET"),
        ("--oidc-allow-group staff", "--oidc-issuer"),
        ("--no-passwords", "nobody could sign in"),
    ] {
        let serve = Cli::new(&["serve", "--listen", "127.0.0.1:0"]).env("SCOPEKEY_DATA_DIR", folder.path());
        serve.args(&Vec::from_iter(flags.split(' '))).run().assert_failure(cause);
    }
}

#[test]
fn long_next_url_and_device_code_survive_the_provider_redirect() {
    let provider = IdentityProvider::start();
    let app = provider.app_builder(&["--oidc-allow-group", "staff"]).start();
    let form =
        app.anonymous().request("POST", "/api/oauth/device_authorization").form(&[("client_id", "scopekey-cli")]);
    let code = form.send().assert_status(200).json()["user_code"].as_str().unwrap().to_owned();
    // This URL is just under the limit of 3,000 bytes.
    let long = format!("/oauth/authorize?state={}", "%2F".repeat(990));
    for (page, expected) in
        [(long, "client_id is missing"), (format!("/device?user_code={code}"), "Authorize the command line?")]
    {
        let browser = Browser::new(&app);
        let next = String::from_iter(form_urlencoded::byte_serialize(page.as_bytes()));
        let callback = provider.authorize(&browser, &format!("/login/oidc?next={next}"), "1", staff("a"));
        assert!(browser.cookie_header().split("; ").all(|cookie| cookie.len() <= 4096));
        assert_eq!(browser.open(&callback).assert_status(303).header("location"), page);
        browser.open(&page).assert_contains(expected);
    }
}

#[test]
fn next_url_that_is_too_long_is_dropped_with_a_message() {
    let provider = IdentityProvider::start();
    let app = provider.app_builder(&["--oidc-allow-group", "staff"]).start();
    let browser = Browser::new(&app);
    let start = format!("/login/oidc?next=/account?label={}", "a".repeat(3000));
    let callback = provider.authorize(&browser, &start, "1", staff("a"));
    assert_eq!(browser.open(&callback).assert_status(303).header("location"), "/");
    browser.open("/").assert_status(200).assert_contains("too long to remember");
}
