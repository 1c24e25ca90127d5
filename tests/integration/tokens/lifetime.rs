//! `--max-token-lifetime`

use serde_json::json;

use crate::support::{Client, DAY, TestApp, from_now, seconds_of};

const CAP: [&str; 2] = ["--max-token-lifetime", "90d"];

/// Asserts that the token which `make` gives expires 90 days after it is made.
#[track_caller]
fn gets_the_cap(owner: &Client, make: impl FnOnce() -> Client) -> Client {
    let earliest = seconds_of(from_now(90 * DAY));
    let token = make();
    let expiry = seconds_of(owner.describe(&token)["expiration"].take());
    assert!((earliest..=seconds_of(from_now(90 * DAY))).contains(&expiry));
    token
}

#[test]
fn a_longer_expiry_is_refused_and_none_gets_the_cap() {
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
fn a_token_from_before_the_cap_passes_none_of_its_life_on() {
    let uncapped = TestApp::start();
    let secret = uncapped.admin().create(json!({})).token;
    let sign_in = uncapped.admin();
    let app = TestApp::builder().sharing(&uncapped).args(&CAP).start();
    let old = app.client(&secret);
    let admin = app.client(&sign_in.token);

    old.try_create(json!({ "expiration": "2999-01-01" })).is(400);
    gets_the_cap(&admin, || old.create(json!({})));
    gets_the_cap(&admin, || old.rotate(&old, 0));
}

#[test]
fn the_command_line_is_held_to_it() {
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
