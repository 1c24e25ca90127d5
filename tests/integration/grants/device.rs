//! The device flow's endpoints and approval page.

use serde_json::{Value, json};

use super::{listed, post_form, refused, signed_in, text};
use crate::support::{Browser, Client, DAY, PASSWORD, Response, TestApp, function};
use crate::teams::Authenticator;

fn begin(app: &TestApp, scope: &str) -> Value {
    post_form(app, "device_authorization", &[("client_id", "scopekey-cli"), ("scope", scope)]).is(200).json()
}

fn poll(app: &TestApp, codes: &Value) -> Response {
    let grant_type = ("grant_type", "urn:ietf:params:oauth:grant-type:device_code");
    post_form(app, "token", &[grant_type, ("client_id", "scopekey-cli"), ("device_code", &text(&codes["device_code"]))])
}

/// Submits the approval page at `link`. `button` is `allow` or `deny`.
#[track_caller]
pub(super) fn answer(browser: &Browser, link: &str, button: &str) {
    let code = link.split_once("user_code=").unwrap().1;
    browser.submit(link, "answer_device", &[("user_code", code), (button, "yes")]).is(303);
}

fn link(codes: &Value) -> String {
    text(&codes["verification_uri_complete"])
}

/// Completes the device flow as the admin, and returns a client that presents the new token.
#[track_caller]
pub(crate) fn log_in_by_device(app: &TestApp, scope: &str) -> Client {
    let codes = begin(app, scope);
    answer(&signed_in(app, &app.admin().email), &link(&codes), "allow");
    app.client(&text(&poll(app, &codes).is(200).json()["access_token"]))
}

#[test]
fn approved_code_gives_one_ordinary_token_on_any_server() {
    let app = TestApp::start();
    let member = app.member("member");
    let second = app.second_server();
    let codes = begin(&app, "");
    let browser = signed_in(&app, &member.email);
    assert_eq!((&codes["expires_in"], &codes["interval"]), (&json!(600), &json!(5)));
    let typed = text(&codes["user_code"]).to_lowercase().replace('-', " ");
    let entered = browser.submit(&text(&codes["verification_uri"]), "enter_code", &[("user_code", &typed)]).is(303);
    assert!(link(&codes).ends_with(entered.header("location")));
    browser.open(&link(&codes)).is(200).says("full access").says("30 days").says(&member.email).says("127.0.0.1");
    refused(poll(&app, &codes), "authorization_pending");

    answer(&browser, &link(&codes), "allow");
    let body = poll(&second, &codes).is(200).json();
    assert!((body["expires_in"].as_i64().unwrap() - 30 * DAY).abs() < 600 && body.get("refresh_token").is_none());
    let token = app.client(&text(&body["access_token"]));
    assert_eq!(token.get("/api/users/whoami").is(200).json()["email"], member.email);
    refused(poll(&app, &codes), "invalid_grant");
    browser.open(&link(&codes)).says("wrong, has expired or has been used");

    assert_eq!(member.describe(&token)["client_id"], "scopekey-cli");
    assert_eq!(
        member.get("/api/audit/list?action=device.allow").column("detail"),
        ["asked for from 127.0.0.1: full access"]
    );
    assert!(!app.stored_text().contains(&text(&codes["device_code"])));
    member.revoke(&token).is(200);
    token.get("/api/users/whoami").is(401);
}

#[test]
fn approval_page_shows_the_requested_access_and_the_token_gets_exactly_that() {
    let app = TestApp::start();
    let browser = signed_in(&app, &app.admin().email);
    let log_in = |scope: &str, expected: &str| {
        let codes = begin(&app, scope);
        browser.open(&link(&codes)).says(expected);
        answer(&browser, &link(&codes), "allow");
        app.client(&text(&poll(&app, &codes).is(200).json()["access_token"]))
    };
    let limited = log_in("scripts:read:f/ops/*", "read scripts in f/ops");
    limited.check("scripts:read:f/ops/a").is(200);
    limited.check("scripts:read:f/other/a").is(403);
    let group = json!({ "name": "team" });
    log_in("", "full access").post("/api/admin/groups/create", group.clone()).is(403);
    let session = log_in("sign_in", "as an admin give anyone any right");
    session.post("/api/admin/groups/create", group).is(201);
    post_form(&app, "revoke", &[("token", &session.token)]).is(200);
    session.get("/api/users/whoami").is(401);

    let request_codes =
        |id: &str, scope: &str| post_form(&app, "device_authorization", &[("client_id", id), ("scope", scope)]);
    for scope in ["sign_in scripts:read", "openid profile", " "] {
        refused(request_codes("scopekey-cli", scope), "invalid_scope");
    }
    refused(request_codes("other", ""), "invalid_client");
}

#[test]
fn revoking_a_leaked_session_keeps_the_leak_warning_for_its_owner() {
    let app = TestApp::start();
    let email = app.admin().email.clone();
    let leaked = app.sign_in(&email);
    let browser = signed_in(&app, &email);
    app.anonymous().post("/api/tokens/leaked", json!({ "token": leaked.token })).is(202);
    post_form(&app, "revoke", &[("token", &leaked.token)]).is(200);
    browser.open("/account").is(200).says("leaked").says(leaked.prefix());
}

#[test]
fn user_code_survives_sign_in_with_password_and_two_factor() {
    let app = TestApp::start();
    let admin = app.admin();
    let codes = begin(&app, "");
    let browser = Browser::new(&app);
    let phone = Authenticator::enrol(&admin);
    let location = |response: Response| response.is(303).header("location").to_owned();
    let login = location(browser.open(&link(&codes)));
    let two_factor = location(browser.submit(&login, "sign_in", &[("email", &admin.email), ("password", PASSWORD)]));
    let page = location(browser.submit(&two_factor, "give_code", &[("code", &phone.next_code())]));
    assert_eq!(format!("{}{page}", app.base_url), link(&codes));
    answer(&browser, &page, "allow");
    poll(&app, &codes).is(200);
}

#[test]
fn approval_page_warns_of_a_request_from_another_ip_address() {
    let app = TestApp::with_args(&["--trusted-proxy", "127.0.0.1"]);
    let request =
        app.anonymous().request("POST", "/api/oauth/device_authorization").header("x-forwarded-for", "192.0.2.7");
    let codes = request.form(&[("client_id", "scopekey-cli")]).send().is(200).json();
    signed_in(&app, &app.admin().email).open(&link(&codes)).says("192.0.2.7").says("another address than this browser");
    assert!(Browser::new(&app).open(&link(&codes)).is(303).header("location").starts_with("/login?next=/device"));
}

#[test]
fn code_gives_no_token_if_denied_or_expired_or_if_its_session_ended() {
    let app = TestApp::start();
    let browser = signed_in(&app, &app.admin().email);
    let denied = begin(&app, "");
    let form = function(browser.open(&link(&denied)), "answer_device");
    answer(&browser, &link(&denied), "deny");
    browser.post("/device", &form, &[("user_code", &text(&denied["user_code"]))]).says("has been used");
    refused(poll(&app, &denied), "access_denied");

    let waiting = begin(&app, "");
    let allowed = begin(&app, "");
    answer(&browser, &link(&allowed), "allow");
    app.sql("UPDATE device_codes SET created_at = created_at - 601000");
    browser.open(&link(&waiting)).says("has expired");
    refused(poll(&app, &waiting), "expired_token");
    refused(poll(&app, &allowed), "expired_token");

    let late = begin(&app, "sign_in");
    answer(&browser, &link(&late), "allow");
    app.admin().delete(&format!("/api/users/sign_ins/delete/{}", &browser.cookie("sign_in").unwrap()[..10])).is(200);
    refused(poll(&app, &late), "access_denied");
    assert!(listed(&app.admin()).is_empty());
}

#[test]
fn polling_too_often_lengthens_the_interval() {
    let app = TestApp::start();
    let codes = begin(&app, "");
    refused(poll(&app, &codes), "authorization_pending");
    // Use a long interval, so that a pause on a slow machine cannot count as having waited.
    app.sql("UPDATE device_codes SET interval_seconds = 200");
    assert_eq!(refused(poll(&app, &codes), "slow_down"), "Ask only every 205 seconds");
    assert_eq!(refused(poll(&app, &codes), "slow_down"), "Ask only every 210 seconds");
    app.sql("UPDATE device_codes SET polled_at = polled_at - 210000");
    refused(poll(&app, &codes), "authorization_pending");
}

#[test]
fn user_code_guesses_are_throttled_and_a_correct_code_does_not_reset_the_count() {
    let app = TestApp::start();
    let codes = begin(&app, "");
    let guesser = signed_in(&app, &app.member("member").email);
    for _ in 0..10 {
        guesser.open(&link(&codes)).is(200).says("Allow");
        guesser.open("/device?user_code=BBBB-BBBB").says("This code is wrong");
    }
    guesser.open(&link(&codes)).is(429).says("Too many wrong codes");
    guesser.submit("/device", "enter_code", &[("user_code", &text(&codes["user_code"]))]).is(429);
    signed_in(&app, &app.admin().email).open(&link(&codes)).is(200).says("Allow");
}

#[test]
fn pending_codes_are_capped_and_rate_limited() {
    let app = TestApp::start();
    begin(&app, "");
    app.sql(
        "WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 9999)
         INSERT INTO device_codes (code_hash, user_code, is_sign_in, address, created_at, interval_seconds)
         SELECT CAST('c' || i AS BYTEA), 'c' || i, is_sign_in, address, created_at - i, 5 FROM n, device_codes"
            .replace("BYTEA", if app.database_url().is_some() { "BYTEA" } else { "BLOB" })
            .as_str(),
    );
    begin(&app, "");
    assert_eq!(app.sql("SELECT COUNT(*) FROM device_codes"), "10000");
    let mut responses = (0..1000).map(|_| post_form(&app, "device_authorization", &[("client_id", "scopekey-cli")]));
    responses.find(|response| response.status != 200).unwrap().is(429);
}
