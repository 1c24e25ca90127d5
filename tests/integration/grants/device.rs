//! The device flow, on the wire and on its page.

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

/// `button` is `allow` or `deny`.
#[track_caller]
pub(super) fn answer(browser: &Browser, link: &str, button: &str) {
    let code = link.split_once("user_code=").unwrap().1;
    browser.submit(link, "answer_device", &[("user_code", code), (button, "yes")]).is(303);
}

fn link(codes: &Value) -> String {
    text(&codes["verification_uri_complete"])
}

/// As the admin.
#[track_caller]
pub(crate) fn log_in_by_device(app: &TestApp, scope: &str) -> Client {
    let codes = begin(app, scope);
    answer(&signed_in(app, &app.admin().email), &link(&codes), "allow");
    app.client(&text(&poll(app, &codes).is(200).json()["access_token"]))
}

#[test]
fn an_allowed_code_gives_one_ordinary_token_on_any_server() {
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
    let granted = poll(&second, &codes).is(200).json();
    assert!((granted["expires_in"].as_i64().unwrap() - 30 * DAY).abs() < 600 && granted.get("refresh_token").is_none());
    let token = app.client(&text(&granted["access_token"]));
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
fn the_page_says_what_is_asked_for_and_that_is_what_is_given() {
    let app = TestApp::start();
    let browser = signed_in(&app, &app.admin().email);
    let log_in = |scope: &str, said: &str| {
        let codes = begin(&app, scope);
        browser.open(&link(&codes)).says(said);
        answer(&browser, &link(&codes), "allow");
        app.client(&text(&poll(&app, &codes).is(200).json()["access_token"]))
    };
    let limited = log_in("scripts:read:f/ops/*", "read scripts in f/ops");
    limited.check("scripts:read:f/ops/a").is(200);
    limited.check("scripts:read:f/other/a").is(403);
    let group = json!({ "name": "team" });
    log_in("", "full access").post("/api/admin/groups/create", group.clone()).is(403);
    let sign_in = log_in("sign_in", "as an admin give anyone any right");
    sign_in.post("/api/admin/groups/create", group).is(201);
    post_form(&app, "revoke", &[("token", &sign_in.token)]).is(200);
    sign_in.get("/api/users/whoami").is(401);

    let ask = |id: &str, scope: &str| post_form(&app, "device_authorization", &[("client_id", id), ("scope", scope)]);
    for scope in ["sign_in scripts:read", "openid profile", " "] {
        refused(ask("scopekey-cli", scope), "invalid_scope");
    }
    refused(ask("other", ""), "invalid_client");
}

#[test]
fn giving_back_a_leaked_sign_in_leaves_its_owners_notice() {
    let app = TestApp::start();
    let email = app.admin().email.clone();
    let leaked = app.sign_in(&email);
    let browser = signed_in(&app, &email);
    app.anonymous().post("/api/tokens/leaked", json!({ "token": leaked.token })).is(202);
    post_form(&app, "revoke", &[("token", &leaked.token)]).is(200);
    browser.open("/account").is(200).says("leaked").says(leaked.prefix());
}

#[test]
fn a_code_comes_through_a_password_and_its_second_factor() {
    let app = TestApp::start();
    let admin = app.admin();
    let codes = begin(&app, "");
    let browser = Browser::new(&app);
    let phone = Authenticator::enrol(&admin);
    let onward = |answer: Response| answer.is(303).header("location").to_owned();
    let login = onward(browser.open(&link(&codes)));
    let second_factor = onward(browser.submit(&login, "sign_in", &[("email", &admin.email), ("password", PASSWORD)]));
    let page = onward(browser.submit(&second_factor, "give_code", &[("code", &phone.next_code())]));
    assert_eq!(format!("{}{page}", app.base_url), link(&codes));
    answer(&browser, &page, "allow");
    poll(&app, &codes).is(200);
}

#[test]
fn the_page_warns_of_a_request_from_elsewhere() {
    let app = TestApp::with_args(&["--trusted-proxy", "127.0.0.1"]);
    let request =
        app.anonymous().request("POST", "/api/oauth/device_authorization").header("x-forwarded-for", "192.0.2.7");
    let codes = request.form(&[("client_id", "scopekey-cli")]).send().is(200).json();
    signed_in(&app, &app.admin().email).open(&link(&codes)).says("192.0.2.7").says("another address than this browser");
    assert!(Browser::new(&app).open(&link(&codes)).is(303).header("location").starts_with("/login?next=/device"));
}

#[test]
fn a_code_that_is_denied_or_expired_or_whose_sign_in_has_ended_gives_nothing() {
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
fn asking_too_often_makes_the_interval_longer() {
    let app = TestApp::start();
    let codes = begin(&app, "");
    refused(poll(&app, &codes), "authorization_pending");
    // So that no pause of the machine's can pass for patience.
    app.sql("UPDATE device_codes SET interval_seconds = 200");
    assert_eq!(refused(poll(&app, &codes), "slow_down"), "Ask only every 205 seconds");
    assert_eq!(refused(poll(&app, &codes), "slow_down"), "Ask only every 210 seconds");
    app.sql("UPDATE device_codes SET polled_at = polled_at - 210000");
    refused(poll(&app, &codes), "authorization_pending");
}

#[test]
fn guesses_are_throttled_and_a_right_one_forgives_none() {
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
fn waiting_codes_are_bounded() {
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
    let mut answers = (0..1000).map(|_| post_form(&app, "device_authorization", &[("client_id", "scopekey-cli")]));
    answers.find(|answer| answer.status != 200).unwrap().is(429);
}
