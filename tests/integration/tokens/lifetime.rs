//! The `--max-token-lifetime` flag.

use serde_json::json;

use crate::support::{Client, DAY, TestApp, from_now, unix_seconds};

const MAX_LIFETIME_FLAG: [&str; 2] = ["--max-token-lifetime", "90d"];

/// Asserts that the token that `create` returns expires 90 days after its creation.
#[track_caller]
fn assert_max_lifetime(owner: &Client, create: impl FnOnce() -> Client) -> Client {
    let earliest = unix_seconds(from_now(90 * DAY));
    let token = create();
    let expiry = unix_seconds(owner.describe(&token)["expiration"].take());
    assert!((earliest..=unix_seconds(from_now(90 * DAY))).contains(&expiry));
    token
}

#[test]
fn later_expiration_is_rejected_and_a_missing_one_gets_the_maximum() {
    let app = TestApp::with_args(&MAX_LIFETIME_FLAG);
    let admin = app.admin();
    admin.try_create_token(json!({ "expiration": from_now(91 * DAY) })).assert_status(400).assert_contains("90 days");
    let shorter = from_now(89 * DAY);
    assert_eq!(admin.describe(&admin.create_token(json!({ "expiration": shorter })))["expiration"], shorter);

    let token = assert_max_lifetime(&admin, || admin.create_token(json!({ "expiration": null })));
    let expiry = admin.describe(&token)["expiration"].take();
    assert_eq!(admin.describe(&token.create_token(json!({})))["expiration"], expiry);
    assert_eq!(admin.describe(&token.rotate(&token, 0))["expiration"], expiry);
}

#[test]
fn maximum_applies_to_children_and_replacements_of_a_token_that_predates_it() {
    let uncapped = TestApp::start();
    let secret = uncapped.admin().create_token(json!({})).token;
    let session = uncapped.admin();
    let app = TestApp::builder().sharing_store(&uncapped).args(&MAX_LIFETIME_FLAG).start();
    let old = app.client(&secret);
    let admin = app.client(&session.token);

    old.try_create_token(json!({ "expiration": "2999-01-01" })).assert_status(400);
    assert_max_lifetime(&admin, || old.create_token(json!({})));
    assert_max_lifetime(&admin, || old.rotate(&old, 0));
}

#[test]
fn maximum_applies_to_tokens_created_with_the_cli() {
    let app = TestApp::with_args(&MAX_LIFETIME_FLAG);
    let admin = app.admin();
    let create = |flags: &[&str]| {
        app.cli(&["user", "create-token", "--base-url", &app.base_url, "--token", &admin.token]).args(flags).run()
    };
    create(&["--expires", "91d"]).assert_failure("90 days");
    for flags in [&[][..], &["--expires", "90d"]] {
        assert_max_lifetime(&admin, || app.client(create(flags).assert_success().stdout.trim()));
    }
}
