//! `--oidc-recheck`, and sign-ins by those who have left.

use serde_json::json;

use super::audited;
use super::identity_provider::Provider;
use super::sso::{STAFF, staff, token_of};
use crate::support::{Client, TestApp, wait_until};

/// With a token of someone whose subject is 1.
fn rechecking(provider: &Provider) -> (TestApp, Client) {
    let app = provider.server(&STAFF).args(&["--oidc-recheck", "1s"]).start();
    provider.sign_in(&app, "1", staff("a")).1.is(303);
    let token = token_of(&app, "a");
    (app, token)
}

fn works(token: &Client) -> bool {
    token.get("/api/users/whoami").status == 200
}

/// The second request shows that the answer to the first has been acted on.
fn await_recheck(provider: &Provider) {
    let before = provider.state().token_requests;
    wait_until("two re-checks", || provider.state().token_requests >= before + 2);
}

#[test]
fn tokens_stop_when_the_provider_ends_the_grant() {
    let provider = Provider::start();
    let (app, token) = rechecking(&provider);
    await_recheck(&provider);
    app.cli(&["admin", "rotate-key"]).run().succeeds();
    await_recheck(&provider);
    assert!(works(&token));
    let kept = app.stored_text();
    let refresh_token = provider.state().refresh_tokens.keys().next().unwrap().clone();
    assert!(!kept.contains(&refresh_token) && !kept.contains(&hex::encode(&refresh_token)));

    provider.state().people.clear();
    wait_until("the token to stop", || !works(&token));
    assert_eq!(audited(&app.admin(), "user.disable", "target"), ["a"]);
    provider.sign_in(&app, "1", staff("a")).1.is(303);
    assert!(works(&token));
}

#[test]
fn tokens_stop_while_the_allowed_group_is_lost() {
    let provider = Provider::start();
    let (_app, token) = rechecking(&provider);
    provider.state().people.insert("1".to_owned(), json!({ "email": "a@example.test" }));
    wait_until("the token to stop", || !works(&token));
    provider.state().people.insert("1".to_owned(), staff("a"));
    wait_until("the token to work again", || works(&token));
}

#[test]
fn no_trouble_of_the_providers_counts_as_leaving() {
    let provider = Provider::start();
    let (app, token) = rechecking(&provider);
    let error = |code: &str| json!({ "error": code }).to_string();
    for trouble in [
        (503, String::new()),
        (500, error("invalid_grant")),
        (401, error("invalid_client")),
        (429, error("slow_down")),
        (200, "<html>Maintenance</html>".to_owned()),
    ] {
        provider.state().trouble = Some(trouble.clone());
        await_recheck(&provider);
        assert!(works(&token), "{trouble:?}");
    }
    provider.state().trouble = None;
    provider.state().people.insert("1".to_owned(), json!({ "_claim_names": { "groups": "src1" } }));
    await_recheck(&provider);
    assert!(works(&token) && app.logs().contains("cannot re-check"));
}

#[test]
fn a_sign_in_shows_that_someone_has_left_and_does_not_undo_an_admins_word() {
    let provider = Provider::start();
    let app = provider.server(&STAFF).start();
    provider.sign_in(&app, "1", staff("a")).1.is(303);
    let token = token_of(&app, "a");
    provider.sign_in(&app, "1", json!({ "groups": [] })).1.is(403);
    assert!(!works(&token));

    provider.sign_in(&app, "1", staff("a")).1.is(303);
    app.admin().post("/api/admin/users/disable/a", json!({})).is(200);
    provider.sign_in(&app, "1", json!({ "groups": [] })).1.is(403);
    provider.sign_in(&app, "1", staff("a")).1.is(403).says("disabled");
    assert!(!works(&token));
}

#[test]
fn the_log_counts_those_who_signed_in_before_re_checks_began() {
    let provider = Provider::start();
    let mut before = provider.server(&STAFF).start();
    provider.sign_in(&before, "1", staff("a")).1.is(303);
    before.stop(rustix::process::Signal::TERM);
    let app = provider.server(&["--oidc-recheck", "1h"]).sharing(&before).start();
    wait_until("the warning", || {
        app.logs().lines().any(|line| line.contains("not re-checked") && line.contains("count=1"))
    });
}
