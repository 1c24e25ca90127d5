//! Two-factor authentication, for every way of signing in with a password.

use serde_json::json;

use super::{Authenticator, audited, invite, link_in};
use crate::support::{Browser, Cli, PASSWORD, Response, TestApp, User, function};

const PAGE: &str = "/login/second-factor";

fn log_in(app: &TestApp, user: &User, code: &str) -> Response {
    app.anonymous().post("/api/auth/login", json!({ "email": user.email, "password": PASSWORD, "code": code }))
}

fn require(admin: &User, required: bool) {
    admin.post("/api/admin/second_factor/require", json!({ "required": required })).is(200);
}

#[test]
fn api_sign_in_requires_a_code_and_accepts_each_code_once() {
    let app = TestApp::start();
    let user = app.admin();
    let other_session = app.sign_in("admin@example.test");
    let phone = Authenticator::enrol(&user);
    other_session.get("/api/users/whoami").is(401);

    app.anonymous().post("/api/auth/login", json!({ "email": user.email, "password": PASSWORD })).is(401).says("code");
    log_in(&app, &user, &phone.last_code()).says("has been used");
    let code = phone.next_code();
    let guess = json!({ "email": user.email, "password": "a wrong guess", "code": code });
    assert!(!app.anonymous().post("/api/auth/login", guess).is(400).text.contains("code"));
    let statuses: Vec<u16> = std::thread::scope(|scope| {
        let attempts = [(); 3].map(|()| scope.spawn(|| log_in(&app, &user, &code).status));
        attempts.map(|attempt| attempt.join().unwrap()).into()
    });
    assert_eq!(statuses.iter().filter(|&&status| status == 200).count(), 1, "{statuses:?}");

    log_in(&app, &user, &phone.recovery_codes[0].to_uppercase()).is(200);
    log_in(&app, &user, &phone.recovery_codes[0]).is(400);
    assert_eq!(
        user.get("/api/users/second_factor/get").json(),
        json!({ "enabled": true, "required": false, "recovery_codes_left": 9 })
    );
    let stored = app.stored_text() + &app.logs();
    for secret in [&phone.secret, &phone.recovery_codes[1], &phone.recovery_codes[1].replace('-', "")] {
        assert!(!stored.contains(secret) && !stored.contains(&hex::encode(secret)));
    }
}

#[test]
fn code_guessing_is_throttled_per_account_but_a_recovery_code_still_works() {
    let mut app = TestApp::start();
    let user = app.admin();
    let phone = Authenticator::enrol(&user);
    for _ in 0..5 {
        user.post("/api/users/second_factor/disable", json!({ "code": "wrong" })).is(400);
    }
    app.restart();
    let code = phone.next_code();
    assert_ne!(log_in(&app, &user, &code).is(429).header("retry-after"), "");
    log_in(&app, &user, &phone.recovery_codes[0]).is(200);
    log_in(&app, &user, &code).is(200);
}

#[test]
fn sign_in_page_gives_no_session_for_the_password_alone() {
    let app = TestApp::start();
    let user = app.admin();
    let phone = Authenticator::enrol(&user);
    let browser = Browser::new(&app);
    assert_eq!(browser.give_password(&user.email).header("location"), PAGE);
    let ticket = browser.cookie("ticket").unwrap();
    assert!(!browser.is_signed_in());
    app.client(&ticket).get("/api/users/whoami").is(401);
    browser.open(&format!("/join?code={ticket}")).is(404);

    // The enrollment form is not offered to a user who already has 2FA, and posting it must not work either.
    let other = app.member("other");
    require(&user, true);
    let other_browser = Browser::new(&app);
    other_browser.give_password(&other.email);
    let enroll = function(other_browser.open(PAGE), "enrol_to_sign_in");
    let new_phone = Authenticator::with_secret(&"A".repeat(32));
    browser.post(PAGE, &enroll, &[("secret", &new_phone.secret), ("code", &new_phone.next_code())]);
    browser.submit(PAGE, "give_code", &[("code", "000000")]).says("That code is wrong");
    assert!(!browser.is_signed_in());

    browser.submit(PAGE, "give_code", &[("code", &phone.next_code())]).is(303);
    assert!(browser.is_signed_in());
}

#[test]
fn password_reset_does_not_bypass_two_factor() {
    let app = TestApp::start();
    let admin = app.admin();
    let member = app.member("member");
    let phone = Authenticator::enrol(&member);
    let browser = Browser::new(&app);
    let link = link_in(&admin.post("/api/admin/users/reset_link/member", json!({})).text);
    let reset = |code: &str| {
        let fields = [("password", "another long password"), ("repeated", "another long password"), ("code", code)];
        browser.submit(&link, "redeem_link", &fields)
    };
    reset("").says("Give the code");
    reset("000000").says("That code is wrong");
    assert!(!browser.is_signed_in());
    log_in(&app, &member, &phone.recovery_codes[0]).is(200);
    reset(&phone.next_code()).is(303);
    assert!(browser.is_signed_in());

    app.cli(&["admin", "reset-password", &member.email, "--password-stdin"]).stdin(PASSWORD).run().succeeds();
    log_in(&app, &member, "").is(401).says("code");
}

#[test]
fn cli_login_requires_the_code_flag() {
    let app = TestApp::start();
    let home = tempfile::tempdir().unwrap();
    let user = app.admin();
    let phone = Authenticator::enrol(&user);
    let log_in = || {
        let cli = Cli::new(&["user", "login", "--base-url", &app.base_url, "--email", &user.email, "--password-stdin"]);
        cli.env("HOME", home.path()).stdin(PASSWORD)
    };
    log_in().run().fails("--code");
    log_in().args(&["--code", &phone.next_code()]).run().succeeds();
}

#[test]
fn changing_two_factor_settings_requires_a_code_and_a_session() {
    let app = TestApp::start();
    let user = app.admin();
    let phone = Authenticator::enrol(&user);
    let other = Authenticator::with_secret(&"A".repeat(32));
    let mut replacement = json!({ "password": PASSWORD, "secret": other.secret, "code": other.next_code() });
    user.post("/api/users/second_factor/enable", replacement.clone()).is(400).says("Give the code");
    replacement["current_code"] = json!(phone.recovery_codes[0]);
    user.create(json!({})).post("/api/users/second_factor/enable", replacement.clone()).is(403);
    let codes = user.post("/api/users/second_factor/enable", replacement).is(200).json();
    log_in(&app, &user, &phone.recovery_codes[1]).is(400);

    let newer = user.post("/api/users/second_factor/new_codes", json!({ "code": codes[0] })).is(200).json();
    user.post("/api/users/second_factor/disable", json!({ "code": codes[1] })).is(400);
    require(&user, true);
    user.post("/api/users/second_factor/disable", json!({ "code": newer[0] })).is(409);
    require(&user, false);
    user.post("/api/users/second_factor/disable", json!({ "code": newer[0] })).is(200);
    app.sign_in(&user.email);
}

#[test]
fn existing_and_invited_users_must_enroll_first_when_two_factor_is_required() {
    let app = TestApp::start();
    let admin = app.admin();
    let member = app.member("member");
    let token = member.create(json!({}));
    require(&admin, true);
    member.get("/api/users/whoami").is(401);
    token.get("/api/users/whoami").is(200);
    log_in(&app, &member, "").is(403).says("Sign in on the page once");

    let member_browser = Browser::new(&app);
    let invitee_browser = Browser::new(&app);
    member_browser.give_password(&member.email);
    let password = [("password", PASSWORD), ("repeated", PASSWORD)];
    invitee_browser.submit(&invite(&admin, "new@example.test"), "redeem_link", &password).is(303);
    for browser in [member_browser, invitee_browser] {
        assert!(!browser.is_signed_in());
        let phone = Authenticator::with_secret(&"B".repeat(32));
        let fields = [("secret", &*phone.secret), ("code", &phone.next_code())];
        browser.submit(PAGE, "enrol_to_sign_in", &fields).says("Your recovery codes");
        assert!(browser.is_signed_in());
    }
}

#[test]
fn admin_can_reset_two_factor_through_the_api_or_cli() {
    let app = TestApp::start();
    let admin = app.admin();
    let member = app.member("member");
    let _phones = [Authenticator::enrol(&admin), Authenticator::enrol(&member)];
    admin.create(json!({})).post("/api/admin/second_factor/reset/member", json!({})).is(403);
    admin.post("/api/admin/second_factor/reset/member", json!({})).is(200);
    member.get("/api/users/whoami").is(401);
    app.sign_in(&member.email);
    app.cli(&["admin", "reset-second-factor", &admin.email]).run().succeeds();
    assert_eq!(audited(&app.sign_in(&admin.email), "second_factor.reset", "target"), ["admin", "member"]);
}
