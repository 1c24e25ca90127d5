//! Users who lose access at the identity provider, as detected by a re-check or at sign-in.

use serde_json::json;

use super::audit_column;
use super::identity_provider::IdentityProvider;
use super::mail::MailServer;
use super::sso::{ALLOW_STAFF, staff, token_for};
use crate::raw_http::free_port;
use crate::support::{Browser, Client, DAY, TestApp, wait_until};

/// Starts a server that re-checks every second, and returns it with a token of the user whose subject is 1.
fn start_with_recheck(provider: &IdentityProvider) -> (TestApp, Client) {
    let app = provider.app_builder(&ALLOW_STAFF).args(&["--oidc-recheck", "1s"]).start();
    provider.sign_in(&app, "1", staff("a")).1.assert_status(303);
    let token = token_for(&app, "a");
    (app, token)
}

/// Starts a server that re-checks every second and sends mail, and returns it with the admin's browser.
fn start_with_mail(provider: &IdentityProvider) -> (TestApp, MailServer, Browser) {
    let port = free_port();
    let mail = MailServer::start(port, &[]);
    let flags = ["--oidc-recheck", "1s", "--smtp-url", &format!("smtp://127.0.0.1:{port}")];
    let app = provider.app_builder(&ALLOW_STAFF).args(&flags).start();
    let browser = Browser::new(&app);
    browser.submit_password(&app.admin().email);
    (app, mail, browser)
}

pub(super) fn works(token: &Client) -> bool {
    token.get("/api/users/whoami").status == 200
}

/// Waits for two re-checks, because the second request shows that the first response has been processed.
pub(super) fn wait_for_recheck(provider: &IdentityProvider) {
    let before = provider.state().token_requests;
    wait_until("two re-checks", || provider.state().token_requests >= before + 2);
}

#[test]
fn tokens_stop_working_when_the_provider_revokes_the_grant() {
    let provider = IdentityProvider::start();
    let (app, token) = start_with_recheck(&provider);
    wait_for_recheck(&provider);
    // The provider's refresh token is stored encrypted, so re-checks must keep working after the key is rotated.
    app.cli(&["admin", "rotate-key"]).run().assert_success();
    wait_for_recheck(&provider);
    assert!(works(&token));
    let stored = app.dump_database();
    let refresh_token = provider.state().refresh_tokens.keys().next().unwrap().clone();
    assert!(!stored.contains(&refresh_token) && !stored.contains(&hex::encode(&refresh_token)));

    // The provider then responds to the refresh token with `invalid_grant`.
    provider.state().users.clear();
    wait_until("the token to stop", || !works(&token));
    assert_eq!(audit_column(&app.admin(), "user.disable", "target"), ["a"]);
    provider.sign_in(&app, "1", staff("a")).1.assert_status(303);
    assert!(works(&token));
}

#[test]
fn tokens_stop_working_while_the_user_is_not_in_the_allowed_group() {
    let provider = IdentityProvider::start();
    let (_app, token) = start_with_recheck(&provider);
    provider.state().users.insert("1".to_owned(), json!({ "email": "a@example.test" }));
    wait_until("the token to stop", || !works(&token));
    provider.state().users.insert("1".to_owned(), staff("a"));
    wait_until("the token to work again", || works(&token));
}

#[test]
fn provider_failures_do_not_disable_the_user() {
    let provider = IdentityProvider::start();
    let (app, token) = start_with_recheck(&provider);
    let error = |code: &str| json!({ "error": code }).to_string();
    for response in [
        (503, String::new()),
        (500, error("invalid_grant")),
        (401, error("invalid_client")),
        (400, error("Invalid client secret")),
        (400, json!({ "error": "invalid_grant", "error_codes": [70043] }).to_string()),
        (429, error("slow_down")),
        (200, "<html>Maintenance</html>".to_owned()),
    ] {
        provider.state().forced_response = Some(response.clone());
        wait_for_recheck(&provider);
        assert!(works(&token), "{response:?}");
    }
    provider.state().forced_response = None;
    // Entra sends this claim in place of the groups when a user has too many to list.
    provider.state().users.insert("1".to_owned(), json!({ "_claim_names": { "groups": "src1" } }));
    wait_for_recheck(&provider);
    assert!(works(&token) && app.logs().contains("cannot re-check"));
}

#[test]
fn sign_in_detects_lost_access_and_does_not_enable_a_user_disabled_by_an_admin() {
    let provider = IdentityProvider::start();
    let app = provider.app_builder(&ALLOW_STAFF).start();
    provider.sign_in(&app, "1", staff("a")).1.assert_status(303);
    let token = token_for(&app, "a");
    provider.sign_in(&app, "1", json!({ "groups": [] })).1.assert_status(403);
    assert!(!works(&token));

    provider.sign_in(&app, "1", staff("a")).1.assert_status(303);
    app.admin().post("/api/admin/users/disable/a", json!({})).assert_status(200);
    provider.sign_in(&app, "1", json!({ "groups": [] })).1.assert_status(403);
    provider.sign_in(&app, "1", staff("a")).1.assert_status(403).assert_contains("disabled");
    assert!(!works(&token));
}

#[test]
fn user_is_suspended_by_each_way_of_ending_a_grant_and_comes_back_with_the_same_refresh_token() {
    let provider = IdentityProvider::start();
    let (app, token) = start_with_recheck(&provider);
    for refusal in [
        (403, json!({ "error": "access_denied" })),
        (400, json!({ "error": "invalid_request", "error_description": "Errors.User.NotActive" })),
        (400, json!({ "error": "Refresh token is invalid or expired" })),
    ] {
        provider.state().refresh_errors.insert("1".to_owned(), refusal);
        wait_until("the token to stop", || !works(&token));
        provider.state().refresh_errors.clear();
        wait_until("the token to work again", || works(&token));
    }
    assert!(audit_column(&app.admin(), "user.disable", "detail")[1].contains("Errors.User.NotActive"));
}

#[test]
fn userinfo_that_has_lost_its_claims_is_an_outage_but_one_that_has_lost_the_group_is_not() {
    let provider = IdentityProvider::start();
    provider.state().userinfo = staff("a");
    let (_app, token) = start_with_recheck(&provider);
    provider.state().users.insert("1".to_owned(), json!({ "email": "a@example.test" }));
    provider.state().userinfo = json!({});
    wait_for_recheck(&provider);
    assert!(works(&token));
    provider.state().userinfo = json!({ "email": "a@example.test" });
    wait_until("the token to stop", || !works(&token));
}

#[test]
#[ignore = "needs aiosmtpd"]
fn nobody_is_suspended_when_most_of_a_team_fails_and_the_admins_are_told_once() {
    let provider = IdentityProvider::start();
    let (app, mail, browser) = start_with_mail(&provider);
    let _second_server = app.second_server();
    let admin = app.admin();
    let names = ["a", "b", "c", "d", "e"];
    let tokens = names.map(|name| {
        provider.sign_in(&app, name, staff(name)).1.assert_status(303);
        token_for(&app, name)
    });
    let ended = |name: &str| (name.to_owned(), (400, json!({ "error": "invalid_grant" })));
    let set_errors = |names: &[&str]| provider.state().refresh_errors = names.iter().copied().map(ended).collect();

    set_errors(&names[..4]);
    wait_until("the banner", || browser.open("/admin/users").text.contains("4 of 5 re-checks failed"));
    let before = provider.state().token_requests;
    wait_until("two more rounds", || provider.state().token_requests > before + 2 * names.len());
    assert!(tokens.iter().all(works));
    assert_eq!(audit_column(&admin, "sso.fail", "detail").len(), 1);
    assert_eq!(mail.recipients_of("cannot confirm most people"), json!([admin.email]));

    set_errors(&names[..2]);
    wait_until("the two leavers to be suspended", || tokens.each_ref().map(works) == [false, false, true, true, true]);
    assert!(!browser.open("/admin/users").text.contains("re-checks failed"));
}

/// Moves the times that count toward a suspension into the past.
fn let_days_pass(app: &TestApp, days: i64) {
    let shift = |column: &str| format!("{column} = {column} - {}", days * DAY * 1000);
    app.sql(&format!(
        "UPDATE identities SET {}",
        ["unconfirmed_since", "warned_at", "checked_at"].map(shift).join(", ")
    ));
}

fn wait_for_rounds(app: &TestApp) {
    let count = || app.logs().matches("re-checked people").count();
    let before = count();
    wait_until("two rounds", || count() >= before + 2);
}

#[test]
#[ignore = "needs aiosmtpd"]
fn unconfirmed_user_is_warned_after_7_days_and_suspended_after_14_until_they_sign_in() {
    let provider = IdentityProvider::start();
    let (app, mail, admin) = start_with_mail(&provider);
    let [(browser, leaver), (_, stayer)] =
        ["a", "b"].map(|name| (provider.sign_in(&app, name, staff(name)).0, token_for(&app, name)));
    // Dex responds like this for a user whom its directory no longer has.
    provider.state().refresh_errors.insert("a".to_owned(), (500, json!({ "error": "invalid_request" })));
    wait_for_rounds(&app);
    admin.open("/admin/users/a").assert_contains("they will be disabled on").assert_contains("responded with 500");
    for (days, is_warned) in [(6, false), (1, true), (6, true)] {
        let_days_pass(&app, days);
        wait_for_rounds(&app);
        assert_eq!(browser.open("/account").assert_status(200).text.contains("will be suspended"), is_warned);
    }
    assert_eq!(mail.recipients_of("Sign in to keep the tokens"), json!(["a@example.test"]));
    assert!(works(&leaver));

    let_days_pass(&app, 1);
    wait_until("the token to stop", || !works(&leaver));
    assert_eq!(mail.recipients_of("are suspended"), json!(["a@example.test"]));
    assert!(works(&stayer));
    provider.sign_in(&app, "a", staff("a")).1.assert_status(303);
    assert!(works(&leaver));
}

#[test]
fn time_without_rechecks_does_not_count_and_nobody_is_suspended_without_a_warning() {
    let provider = IdentityProvider::start();
    let mut before = provider.app_builder(&ALLOW_STAFF).args(&["--oidc-recheck", "never"]).start();
    provider.sign_in(&before, "1", staff("a")).1.assert_status(303);
    assert!(!provider.state().requested_scopes[0].contains("offline_access"));
    let_days_pass(&before, 100);
    before.stop(rustix::process::Signal::TERM);

    let app = provider.app_builder(&ALLOW_STAFF).args(&["--oidc-recheck", "1s"]).sharing_store(&before).start();
    let token = token_for(&app, "a");
    // The user has no refresh token. The first round starts the count, and the next is too late for a warning on time.
    for days in [100, 7] {
        wait_for_rounds(&app);
        assert!(works(&token));
        let_days_pass(&app, days);
    }
    wait_until("the token to stop", || !works(&token));
    assert!(audit_column(&app.admin(), "user.disable", "detail")[0].contains("not confirmed them for 14 days"));

    app.admin().post("/api/admin/users/enable/a", json!({})).assert_status(200);
    wait_for_rounds(&app);
    assert!(works(&token));
}

#[test]
fn people_who_have_not_signed_in_since_the_provider_lost_its_tokens_stay_protected() {
    let provider = IdentityProvider::start();
    let app = provider.app_builder(&ALLOW_STAFF).args(&["--oidc-recheck", "1s"]).start();
    let names = ["a", "b", "c", "d"];
    let tokens = names.map(|name| (provider.sign_in(&app, name, staff(name)), token_for(&app, name)).1);
    wait_for_rounds(&app);
    provider.state().refresh_tokens.clear();
    wait_for_rounds(&app);
    for name in &names[..3] {
        provider.sign_in(&app, name, staff(name)).1.assert_status(303);
    }
    // Someone who has signed in since is judged as usual.
    provider.state().users.remove("a");
    wait_for_rounds(&app);
    assert_eq!(tokens.each_ref().map(works), [false, true, true, true]);
}

#[test]
fn account_that_is_linked_to_a_previous_issuer_is_unconfirmed() {
    let (mut before, token) = start_with_recheck(&IdentityProvider::start());
    before.stop(rustix::process::Signal::TERM);
    let app = IdentityProvider::start().app_builder(&["--oidc-recheck", "1s"]).sharing_store(&before).start();
    let token = app.client(&token.token);
    for _ in 0..2 {
        wait_for_rounds(&app);
        assert!(works(&token));
        let_days_pass(&app, 7);
    }
    wait_until("the token to stop", || !works(&token));
}
