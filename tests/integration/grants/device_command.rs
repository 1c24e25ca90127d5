//! `scopekey user login` without credentials, which uses the device flow.

use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use serde_json::json;
use tempfile::TempDir;

use super::device::answer;
use super::{listed, signed_in};
use crate::support::{Cli, Output, TestApp, mock};

fn command(home: &TempDir, args: &[&str]) -> Cli {
    Cli::new(args).env("HOME", home.path())
}

/// Runs `scopekey user login`, and presses `button` on the approval page in the admin's browser.
fn log_in(app: &TestApp, home: &TempDir, flags: &[&str], button: &str) -> Output {
    let browser = signed_in(app, &app.admin().email);
    let login = command(home, &["user", "login", "--base-url", &app.base_url]).args(flags);
    login.run_and_once_it_says("/device?user_code=", |link| answer(&browser, link.trim(), button))
}

#[test]
fn cli_logs_in_through_the_browser_and_logout_revokes_its_token() {
    let app = TestApp::start();
    let home = TempDir::new().unwrap();
    let output = log_in(&app, &home, &[], "allow").succeeds();
    assert!(!format!("{output:?}").contains("sck_"));
    assert!(command(&home, &["user", "whoami"]).run().succeeds().stdout.contains("admin@example.test"));
    assert!(command(&home, &["user", "login"]).run().succeeds().stderr.contains("already"));
    command(&home, &["group", "create", "team"]).run().fails("scopekey user login --sign-in");

    let created =
        app.client(command(&home, &["user", "create-token", "--label", "made"]).run().succeeds().stdout.trim());
    command(&home, &["user", "rotate-token"]).run().succeeds();
    command(&home, &["user", "logout"]).run().succeeds();
    assert_eq!(app.admin().get("/api/users/tokens/list").column("label"), ["made"]);
    created.get("/api/users/whoami").is(200);
}

#[test]
fn new_login_revokes_the_previous_one() {
    let app = TestApp::start();
    let home = TempDir::new().unwrap();
    log_in(&app, &home, &["--scope", "users:read"], "allow").succeeds();
    assert_eq!(listed(&app.admin())[0]["scopes"], json!(["users:read"]));
    log_in(&app, &home, &["--sign-in"], "allow").succeeds();
    assert!(listed(&app.admin()).is_empty());
    command(&home, &["group", "create", "team"]).run().succeeds();
}

#[test]
fn revoked_login_restarts_the_device_flow_and_denial_or_bad_flags_fail_the_command() {
    let app = TestApp::start();
    let home = TempDir::new().unwrap();
    let token = app.admin().create(json!({}));
    let login = || command(&home, &["user", "login", "--base-url", &app.base_url]);
    login().args(&["--token", &token.token]).run().succeeds();
    app.admin().revoke(&token).is(200);
    log_in(&app, &home, &[], "deny").fails("denied in the browser");

    login().args(&["--scope", "wrong:read"]).run().fails("invalid_scope");
    // An unset shell variable gives an empty scope, which must not request full access.
    login().args(&["--scope", ""]).run().fails("--scope");
    login().args(&["--scope", " "]).run().fails("--scope");
    login().args(&["--sign-in", "--token", &token.token]).run().fails("for the browser");
}

#[test]
fn cli_polls_less_often_after_slow_down() {
    let polls = Arc::<Mutex<Vec<Instant>>>::default();
    let seen = polls.clone();
    let server = mock(move |request| {
        if request.request.ends_with("device_authorization") {
            let codes = json!({
                "device_code": "a", "user_code": "\u{1b}[2JB", "verification_uri": "http://127.0.0.1:1/device",
                "expires_in": 600, "interval": 1,
            });
            return Some((200, codes.to_string()));
        }
        seen.lock().push(Instant::now());
        let error = if seen.lock().len() == 1 { "slow_down" } else { "expired_token" };
        Some((400, json!({ "error": error }).to_string()))
    });
    let home = TempDir::new().unwrap();
    let output =
        command(&home, &["user", "login", "--base-url", &format!("http://{server}")]).run().fails("expired_token");
    assert!(!output.stderr.contains('\u{1b}'));
    let [first, second] = polls.lock()[..] else { panic!("two polls") };
    assert!(second - first >= Duration::from_secs(6));
}
