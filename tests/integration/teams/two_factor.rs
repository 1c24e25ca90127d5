//! Two-factor authentication, for every way of signing in with a password.

use serde_json::json;

use super::{TotpApp, audit_column, find_link, invite};
use crate::support::{Browser, Cli, PASSWORD, Response, TestApp, User, server_function};

const PAGE: &str = "/login/second-factor";

fn log_in(app: &TestApp, user: &User, code: &str) -> Response {
    app.anonymous().post("/api/auth/login", json!({ "email": user.email, "password": PASSWORD, "code": code }))
}

fn require_two_factor(admin: &User, required: bool) {
    admin.post("/api/admin/second_factor/require", json!({ "required": required })).assert_status(200);
}

#[test]
fn api_sign_in_requires_a_code_and_accepts_each_code_once() {
    let app = TestApp::start();
    let user = app.admin();
    let other_session = app.sign_in("admin@example.test");
    let phone = TotpApp::enroll(&user);
    other_session.get("/api/users/whoami").assert_status(401);

    app.anonymous()
        .post("/api/auth/login", json!({ "email": user.email, "password": PASSWORD }))
        .assert_status(401)
        .assert_contains("code");
    // Enrolling used this code.
    log_in(&app, &user, &phone.last_code()).assert_contains("has already been used");
    let code = phone.next_code();
    // With a wrong password, the response must not reveal that the account has 2FA, and the code must not be used up.
    let guess = json!({ "email": user.email, "password": "a wrong guess", "code": code });
    assert!(!app.anonymous().post("/api/auth/login", guess).assert_status(400).text.contains("code"));
    let statuses: Vec<u16> = std::thread::scope(|scope| {
        let attempts = [(); 3].map(|()| scope.spawn(|| log_in(&app, &user, &code).status));
        attempts.map(|attempt| attempt.join().unwrap()).into()
    });
    assert_eq!(statuses.iter().filter(|&&status| status == 200).count(), 1, "{statuses:?}");

    log_in(&app, &user, &phone.recovery_codes[0].to_uppercase()).assert_status(200);
    log_in(&app, &user, &phone.recovery_codes[0]).assert_status(400);
    assert_eq!(
        user.get("/api/users/second_factor/get").json(),
        json!({ "enabled": true, "required": false, "recovery_codes_left": 9 })
    );
    let stored = app.dump_database() + &app.logs();
    for secret in [&phone.secret, &phone.recovery_codes[1], &phone.recovery_codes[1].replace('-', "")] {
        assert!(!stored.contains(secret) && !stored.contains(&hex::encode(secret)));
    }
}

#[test]
fn code_guessing_is_throttled_per_account_but_a_recovery_code_still_works() {
    let mut app = TestApp::start();
    let user = app.admin();
    let phone = TotpApp::enroll(&user);
    for _ in 0..5 {
        user.post("/api/users/second_factor/disable", json!({ "code": "wrong" })).assert_status(400);
    }
    // The lockout must survive a restart.
    app.restart();
    let code = phone.next_code();
    assert_ne!(log_in(&app, &user, &code).assert_status(429).header("retry-after"), "");
    log_in(&app, &user, &phone.recovery_codes[0]).assert_status(200);
    // Signing in with a recovery code has ended the lockout.
    log_in(&app, &user, &code).assert_status(200);
}

#[test]
fn sign_in_page_gives_no_session_for_the_password_alone() {
    let app = TestApp::start();
    let user = app.admin();
    let phone = TotpApp::enroll(&user);
    let browser = Browser::new(&app);
    assert_eq!(browser.submit_password(&user.email).header("location"), PAGE);
    // The ticket identifies the user between the two steps. It must work neither as a token nor as an invitation.
    let ticket = browser.cookie("ticket").unwrap();
    assert!(!browser.is_signed_in());
    app.client(&ticket).get("/api/users/whoami").assert_status(401);
    browser.open(&format!("/join?code={ticket}")).assert_status(404);

    // The enrollment form is not offered to a user who already has 2FA, and posting it must not work either.
    // The form's server function is therefore read from the page of another user, who has no 2FA.
    let other = app.add_member("other");
    require_two_factor(&user, true);
    let other_browser = Browser::new(&app);
    other_browser.submit_password(&other.email);
    let enroll = server_function(other_browser.open(PAGE), "enroll_and_sign_in");
    let new_phone = TotpApp::with_secret(&"A".repeat(32));
    // Try to replace the first user's authenticator with only their password.
    browser.post(PAGE, &enroll, &[("secret", &new_phone.secret), ("code", &new_phone.next_code())]);
    browser.submit(PAGE, "submit_two_factor_code", &[("code", "000000")]).assert_contains("That code is wrong");
    assert!(!browser.is_signed_in());

    browser.submit(PAGE, "submit_two_factor_code", &[("code", &phone.next_code())]).assert_status(303);
    assert!(browser.is_signed_in());
}

#[test]
fn password_reset_does_not_bypass_two_factor() {
    let app = TestApp::start();
    let admin = app.admin();
    let member = app.add_member("member");
    let phone = TotpApp::enroll(&member);
    let browser = Browser::new(&app);
    let link = find_link(&admin.post("/api/admin/users/reset_link/member", json!({})).text);
    let reset = |code: &str| {
        let fields = [("password", "another long password"), ("repeated", "another long password"), ("code", code)];
        browser.submit(&link, "redeem_link", &fields)
    };
    reset("").assert_contains("Enter the code");
    reset("000000").assert_contains("That code is wrong");
    assert!(!browser.is_signed_in());
    // The failed resets have left the old password unchanged.
    log_in(&app, &member, &phone.recovery_codes[0]).assert_status(200);
    reset(&phone.next_code()).assert_status(303);
    assert!(browser.is_signed_in());

    app.cli(&["admin", "reset-password", &member.email, "--password-stdin"]).stdin(PASSWORD).run().assert_success();
    log_in(&app, &member, "").assert_status(401).assert_contains("code");
}

#[test]
fn cli_login_requires_the_code_flag() {
    let app = TestApp::start();
    let home = tempfile::tempdir().unwrap();
    let user = app.admin();
    let phone = TotpApp::enroll(&user);
    let log_in = || {
        let cli = Cli::new(&["user", "login", "--base-url", &app.base_url, "--email", &user.email, "--password-stdin"]);
        cli.env("HOME", home.path()).stdin(PASSWORD)
    };
    log_in().run().assert_failure("--code");
    log_in().args(&["--code", &phone.next_code()]).run().assert_success();
}

#[test]
fn changing_two_factor_settings_requires_a_code_and_a_session() {
    let app = TestApp::start();
    let user = app.admin();
    let phone = TotpApp::enroll(&user);
    let other = TotpApp::with_secret(&"A".repeat(32));
    let mut replacement = json!({ "password": PASSWORD, "secret": other.secret, "code": other.next_code() });
    user.post("/api/users/second_factor/enable", replacement.clone())
        .assert_status(400)
        .assert_contains("Enter the code");
    replacement["current_code"] = json!(phone.recovery_codes[0]);
    user.create_token(json!({})).post("/api/users/second_factor/enable", replacement.clone()).assert_status(403);
    let codes = user.post("/api/users/second_factor/enable", replacement).assert_status(200).json();
    log_in(&app, &user, &phone.recovery_codes[1]).assert_status(400);

    let newer = user.post("/api/users/second_factor/new_codes", json!({ "code": codes[0] })).assert_status(200).json();
    user.post("/api/users/second_factor/disable", json!({ "code": codes[1] })).assert_status(400);
    require_two_factor(&user, true);
    user.post("/api/users/second_factor/disable", json!({ "code": newer[0] })).assert_status(409);
    require_two_factor(&user, false);
    user.post("/api/users/second_factor/disable", json!({ "code": newer[0] })).assert_status(200);
    // The password alone is enough again.
    app.sign_in(&user.email);
}

#[test]
fn existing_and_invited_users_must_enroll_first_when_two_factor_is_required() {
    let app = TestApp::start();
    let admin = app.admin();
    let member = app.add_member("member");
    let token = member.create_token(json!({}));
    require_two_factor(&admin, true);
    member.get("/api/users/whoami").assert_status(401);
    token.get("/api/users/whoami").assert_status(200);
    log_in(&app, &member, "").assert_status(403).assert_contains("Sign in with a browser");

    let member_browser = Browser::new(&app);
    let invitee_browser = Browser::new(&app);
    member_browser.submit_password(&member.email);
    let password = [("password", PASSWORD), ("repeated", PASSWORD)];
    invitee_browser.submit(&invite(&admin, "new@example.test"), "redeem_link", &password).assert_status(303);
    for browser in [member_browser, invitee_browser] {
        assert!(!browser.is_signed_in());
        let phone = TotpApp::with_secret(&"B".repeat(32));
        let fields = [("secret", &*phone.secret), ("code", &phone.next_code())];
        browser.submit(PAGE, "enroll_and_sign_in", &fields).assert_contains("Your recovery codes");
        assert!(browser.is_signed_in());
    }
}

#[test]
fn admin_can_reset_two_factor_through_the_api_or_cli() {
    let app = TestApp::start();
    let admin = app.admin();
    let member = app.add_member("member");
    let _phones = [TotpApp::enroll(&admin), TotpApp::enroll(&member)];
    admin.create_token(json!({})).post("/api/admin/second_factor/reset/member", json!({})).assert_status(403);
    admin.post("/api/admin/second_factor/reset/member", json!({})).assert_status(200);
    member.get("/api/users/whoami").assert_status(401);
    // The password alone is enough again.
    app.sign_in(&member.email);
    app.cli(&["admin", "reset-second-factor", &admin.email]).run().assert_success();
    assert_eq!(audit_column(&app.sign_in(&admin.email), "second_factor.reset", "target"), ["admin", "member"]);
}
