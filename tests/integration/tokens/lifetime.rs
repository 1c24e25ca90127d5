//! The `--max-token-lifetime` flag.

use serde_json::json;

use crate::support::{Client, DAY, TestApp, from_now, seconds_of};

const CAP: [&str; 2] = ["--max-token-lifetime", "90d"];

/// Asserts that the token that `create` returns expires 90 days after its creation.
#[track_caller]
fn gets_the_cap(owner: &Client, create: impl FnOnce() -> Client) -> Client {
    let earliest = seconds_of(from_now(90 * DAY));
    let token = create();
    let expiry = seconds_of(owner.describe(&token)["expiration"].take());
    assert!((earliest..=seconds_of(from_now(90 * DAY))).contains(&expiry));
    token
}

#[test]
fn later_expiration_is_rejected_and_a_missing_one_gets_the_maximum() {
    let app = TestApp::with_args(&CAP);
    let admin = app.admin();
    admin.try_create(json!({ "expiration": from_now(91 * DAY) })).is(400).says("90 days");
    let shorter = from_now(89 * DAY);
    assert_eq!(admin.describe(&admin.create(json!({ "expiration": shorter })))["expiration"], shorter);

    let token = gets_the_cap(&admin, || admin.create(json!({ "expiration": null })));
    let expiry = admin.describe(&token)["expiration"].take();
    assert_eq!(admin.describe(&token.create(json!({})))["expiration"], expiry);
    assert_eq!(admin.describe(&token.rotate(&token, 0))["expiration"], expiry);
}

#[test]
fn maximum_applies_to_children_and_replacements_of_a_token_that_predates_it() {
    let uncapped = TestApp::start();
    let secret = uncapped.admin().create(json!({})).token;
    let session = uncapped.admin();
    let app = TestApp::builder().sharing(&uncapped).args(&CAP).start();
    let old = app.client(&secret);
    let admin = app.client(&session.token);

    old.try_create(json!({ "expiration": "2999-01-01" })).is(400);
    gets_the_cap(&admin, || old.create(json!({})));
    gets_the_cap(&admin, || old.rotate(&old, 0));
}

#[test]
fn maximum_applies_to_tokens_created_with_the_cli() {
    let app = TestApp::with_args(&CAP);
    let admin = app.admin();
    let create = |flags: &[&str]| {
        app.cli(&["user", "create-token", "--base-url", &app.base_url, "--token", &admin.token]).args(flags).run()
    };
    create(&["--expires", "91d"]).fails("90 days");
    for flags in [&[][..], &["--expires", "90d"]] {
        gets_the_cap(&admin, || app.client(create(flags).succeeds().stdout.trim()));
    }
}
