//! The device flow's endpoints and approval page.

use serde_json::{Value, json};

use super::{assert_oauth_error, list_tokens, post_form, signed_in_browser, text};
use crate::support::{Browser, Client, DAY, PASSWORD, Response, TestApp, server_function};
use crate::teams::TotpApp;

fn start_flow(app: &TestApp, scope: &str) -> Value {
    post_form(app, "device_authorization", &[("client_id", "scopekey-cli"), ("scope", scope)]).assert_status(200).json()
}

fn poll(app: &TestApp, codes: &Value) -> Response {
    let grant_type = ("grant_type", "urn:ietf:params:oauth:grant-type:device_code");
    post_form(app, "token", &[grant_type, ("client_id", "scopekey-cli"), ("device_code", &text(&codes["device_code"]))])
}

/// Submits the approval page at `link`. `button` is `allow` or `deny`.
#[track_caller]
pub(crate) fn submit_approval(browser: &Browser, link: &str, button: &str) {
    let code = link.split_once("user_code=").unwrap().1;
    browser.submit(link, "submit_device_consent", &[("user_code", code), (button, "yes")]).assert_status(303);
}

fn link(codes: &Value) -> String {
    text(&codes["verification_uri_complete"])
}

/// Completes the device flow as the admin, and returns a client that presents the new token.
#[track_caller]
pub(crate) fn log_in_by_device(app: &TestApp, scope: &str) -> Client {
    let codes = start_flow(app, scope);
    submit_approval(&signed_in_browser(app, &app.admin().email), &link(&codes), "allow");
    app.client(&text(&poll(app, &codes).assert_status(200).json()["access_token"]))
}

#[test]
fn approved_code_gives_one_ordinary_token_on_any_server() {
    let app = TestApp::start();
    let member = app.add_member("member");
    let second = app.second_server();
    let codes = start_flow(&app, "");
    let browser = signed_in_browser(&app, &member.email);
    assert_eq!((&codes["expires_in"], &codes["interval"]), (&json!(600), &json!(5)));
    let typed = text(&codes["user_code"]).to_lowercase().replace('-', " ");
    let entered =
        browser.submit(&text(&codes["verification_uri"]), "enter_code", &[("user_code", &typed)]).assert_status(303);
    assert!(link(&codes).ends_with(entered.header("location")));
    browser
        .open(&link(&codes))
        .assert_status(200)
        .assert_contains("full access")
        .assert_contains("30 days")
        .assert_contains(&member.email)
        .assert_contains("127.0.0.1");
    assert_oauth_error(poll(&app, &codes), "authorization_pending");

    submit_approval(&browser, &link(&codes), "allow");
    let body = poll(&second, &codes).assert_status(200).json();
    assert!((body["expires_in"].as_i64().unwrap() - 30 * DAY).abs() < 600 && body.get("refresh_token").is_none());
    let token = app.client(&text(&body["access_token"]));
    assert_eq!(token.get("/api/users/whoami").assert_status(200).json()["email"], member.email);
    assert_oauth_error(poll(&app, &codes), "invalid_grant");
    browser.open(&link(&codes)).assert_contains("wrong, has expired or has already been used");

    assert_eq!(member.describe(&token)["client_id"], "scopekey-cli");
    assert_eq!(
        member.get("/api/audit/list?action=device.allow").column("detail"),
        ["requested from 127.0.0.1: full access"]
    );
    assert!(!app.dump_database().contains(&text(&codes["device_code"])));
    member.revoke(&token).assert_status(200);
    token.get("/api/users/whoami").assert_status(401);
}

#[test]
fn approval_page_shows_the_requested_access_and_the_token_gets_exactly_that() {
    let app = TestApp::start();
    let browser = signed_in_browser(&app, &app.admin().email);
    let log_in = |scope: &str, expected: &str| {
        let codes = start_flow(&app, scope);
        browser.open(&link(&codes)).assert_contains(expected);
        submit_approval(&browser, &link(&codes), "allow");
        app.client(&text(&poll(&app, &codes).assert_status(200).json()["access_token"]))
    };
    let limited = log_in("scripts:read:f/ops/*", "read scripts in the folder f/ops");
    limited.check("scripts:read:f/ops/a").assert_status(200);
    limited.check("scripts:read:f/other/a").assert_status(403);
    // Creating a group needs a session. A token with full access is not enough, so the scope `sign_in` asks for one.
    let group = json!({ "name": "team" });
    log_in("", "full access").post("/api/admin/groups/create", group.clone()).assert_status(403);
    let session = log_in("sign_in", "granting any permission to anyone");
    session.post("/api/admin/groups/create", group).assert_status(201);
    post_form(&app, "revoke", &[("token", &session.token)]).assert_status(200);
    session.get("/api/users/whoami").assert_status(401);

    let request_codes =
        |id: &str, scope: &str| post_form(&app, "device_authorization", &[("client_id", id), ("scope", scope)]);
    for scope in ["sign_in scripts:read", "openid profile", " "] {
        assert_oauth_error(request_codes("scopekey-cli", scope), "invalid_scope");
    }
    assert_oauth_error(request_codes("other", ""), "invalid_client");
}

#[test]
fn revoking_a_leaked_session_keeps_the_leak_warning_for_its_owner() {
    let app = TestApp::start();
    let email = app.admin().email.clone();
    let leaked = app.sign_in(&email);
    let browser = signed_in_browser(&app, &email);
    app.anonymous().post("/api/tokens/leaked", json!({ "token": leaked.token })).assert_status(202);
    post_form(&app, "revoke", &[("token", &leaked.token)]).assert_status(200);
    browser.open("/account").assert_status(200).assert_contains("leaked").assert_contains(leaked.prefix());
}

#[test]
fn user_code_survives_sign_in_with_password_and_two_factor() {
    let app = TestApp::start();
    let admin = app.admin();
    let codes = start_flow(&app, "");
    let browser = Browser::new(&app);
    let phone = TotpApp::enroll(&admin);
    let location = |response: Response| response.assert_status(303).header("location").to_owned();
    let login = location(browser.open(&link(&codes)));
    let two_factor = location(browser.submit(&login, "sign_in", &[("email", &admin.email), ("password", PASSWORD)]));
    let page = location(browser.submit(&two_factor, "submit_two_factor_code", &[("code", &phone.next_code())]));
    assert_eq!(format!("{}{page}", app.base_url), link(&codes));
    submit_approval(&browser, &page, "allow");
    poll(&app, &codes).assert_status(200);
}

#[test]
fn approval_page_warns_of_a_request_from_another_ip_address() {
    let app = TestApp::with_args(&["--trusted-proxy", "127.0.0.1"]);
    let request =
        app.anonymous().request("POST", "/api/oauth/device_authorization").header("x-forwarded-for", "192.0.2.7");
    let codes = request.form(&[("client_id", "scopekey-cli")]).send().assert_status(200).json();
    signed_in_browser(&app, &app.admin().email)
        .open(&link(&codes))
        .assert_contains("192.0.2.7")
        .assert_contains("different IP address than this browser");
    assert!(
        Browser::new(&app).open(&link(&codes)).assert_status(303).header("location").starts_with("/login?next=/device")
    );
}

#[test]
fn code_gives_no_token_if_denied_or_expired_or_if_its_session_ended() {
    let app = TestApp::start();
    let browser = signed_in_browser(&app, &app.admin().email);
    let denied = start_flow(&app, "");
    let form = server_function(browser.open(&link(&denied)), "submit_device_consent");
    submit_approval(&browser, &link(&denied), "deny");
    let late_allow = browser.post("/device", &form, &[("user_code", &text(&denied["user_code"]))]);
    assert_eq!(late_allow.header("location"), "/device?answer=denied");
    assert_oauth_error(poll(&app, &denied), "access_denied");

    let waiting = start_flow(&app, "");
    let allowed = start_flow(&app, "");
    submit_approval(&browser, &link(&allowed), "allow");
    // A code lasts for 600 seconds, and this column is in milliseconds.
    app.sql("UPDATE device_codes SET created_at = created_at - 601000");
    browser.open(&link(&waiting)).assert_contains("has expired");
    assert_oauth_error(poll(&app, &waiting), "expired_token");
    assert_oauth_error(poll(&app, &allowed), "expired_token");

    let late = start_flow(&app, "sign_in");
    submit_approval(&browser, &link(&late), "allow");
    app.admin()
        .delete(&format!("/api/users/sign_ins/delete/{}", &browser.cookie("sign_in").unwrap()[..10]))
        .assert_status(200);
    assert_oauth_error(poll(&app, &late), "access_denied");
    assert!(list_tokens(&app.admin()).is_empty());
}

#[test]
fn polling_too_often_lengthens_the_interval() {
    let app = TestApp::start();
    let codes = start_flow(&app, "");
    assert_oauth_error(poll(&app, &codes), "authorization_pending");
    // Use a long interval, so that a pause on a slow machine cannot count as having waited.
    app.sql("UPDATE device_codes SET interval_seconds = 200");
    assert_eq!(assert_oauth_error(poll(&app, &codes), "slow_down"), "Poll at most once every 205 seconds");
    assert_eq!(assert_oauth_error(poll(&app, &codes), "slow_down"), "Poll at most once every 210 seconds");
    app.sql("UPDATE device_codes SET polled_at = polled_at - 210000");
    assert_oauth_error(poll(&app, &codes), "authorization_pending");
}

#[test]
fn user_code_guesses_are_throttled_and_a_correct_code_does_not_reset_the_count() {
    let app = TestApp::start();
    let codes = start_flow(&app, "");
    let guesser = signed_in_browser(&app, &app.add_member("member").email);
    for _ in 0..10 {
        guesser.open(&link(&codes)).assert_status(200).assert_contains("Allow");
        guesser.open("/device?user_code=BBBB-BBBB").assert_contains("This code is wrong");
    }
    guesser.open(&link(&codes)).assert_status(429).assert_contains("Too many wrong codes");
    guesser.submit("/device", "enter_code", &[("user_code", &text(&codes["user_code"]))]).assert_status(429);
    signed_in_browser(&app, &app.admin().email).open(&link(&codes)).assert_status(200).assert_contains("Allow");
}

#[test]
fn pending_codes_are_capped_and_rate_limited() {
    let app = TestApp::start();
    start_flow(&app, "");
    // This brings the stored requests to the limit of 10,000, so the next one must evict the oldest.
    app.sql(
        "WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 9999)
         INSERT INTO device_codes (code_hash, user_code, is_sign_in, address, created_at, interval_seconds)
         SELECT CAST('c' || i AS BYTEA), 'c' || i, is_sign_in, address, created_at - i, 5 FROM n, device_codes"
            .replace("BYTEA", if app.database_url().is_some() { "BYTEA" } else { "BLOB" })
            .as_str(),
    );
    start_flow(&app, "");
    assert_eq!(app.sql("SELECT COUNT(*) FROM device_codes"), "10000");
    let mut responses = (0..1000).map(|_| post_form(&app, "device_authorization", &[("client_id", "scopekey-cli")]));
    responses.find(|response| response.status != 200).unwrap().assert_status(429);
}

#[test]
fn second_click_on_allow_reports_the_same_result() {
    let app = TestApp::start();
    let codes = start_flow(&app, "");
    let browser = signed_in_browser(&app, &app.admin().email);
    let function = server_function(browser.open(&link(&codes)), "submit_device_consent");
    let code = text(&codes["user_code"]);
    let allow = |browser: &Browser| browser.post("/device", &function, &[("user_code", &code)]);
    for _ in 0..2 {
        assert_eq!(allow(&browser).header("location"), "/device?answer=allowed");
    }
    poll(&app, &codes).assert_status(200);
    assert_eq!(allow(&browser).header("location"), "/device?answer=allowed");
    allow(&signed_in_browser(&app, &app.add_member("member").email)).assert_contains("This code is wrong");
}
