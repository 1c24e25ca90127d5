//! Users who lose access at the identity provider, as detected by `--oidc-recheck` or at sign-in.

use serde_json::json;

use super::audit_column;
use super::identity_provider::IdentityProvider;
use super::sso::{ALLOW_STAFF, staff, token_for};
use crate::support::{Client, TestApp, wait_until};

/// Starts a server that re-checks every second, and returns it with a token of the user whose subject is 1.
fn start_with_recheck(provider: &IdentityProvider) -> (TestApp, Client) {
    let app = provider.app_builder(&ALLOW_STAFF).args(&["--oidc-recheck", "1s"]).start();
    provider.sign_in(&app, "1", staff("a")).1.assert_status(303);
    let token = token_for(&app, "a");
    (app, token)
}

fn works(token: &Client) -> bool {
    token.get("/api/users/whoami").status == 200
}

/// Waits for two re-checks, because the second request shows that the first response has been processed.
fn wait_for_recheck(provider: &IdentityProvider) {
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
fn log_counts_users_who_signed_in_before_rechecks_were_enabled() {
    let provider = IdentityProvider::start();
    let mut before = provider.app_builder(&ALLOW_STAFF).start();
    provider.sign_in(&before, "1", staff("a")).1.assert_status(303);
    before.stop(rustix::process::Signal::TERM);
    let app = provider.app_builder(&["--oidc-recheck", "1h"]).sharing_store(&before).start();
    wait_until("the warning", || {
        app.logs().lines().any(|line| line.contains("not re-checked") && line.contains("count=1"))
    });
}
