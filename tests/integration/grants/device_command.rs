//! `scopekey user login` without credentials, which uses the device flow.

use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use serde_json::json;
use tempfile::TempDir;

use super::device::submit_approval;
use super::{list_tokens, signed_in_browser};
use crate::support::{Cli, CliOutput, TestApp, mock_server};

fn command(home: &TempDir, args: &[&str]) -> Cli {
    Cli::new(args).env("HOME", home.path())
}

/// Runs `scopekey user login`, and presses `button` on the approval page in the admin's browser.
fn log_in(app: &TestApp, home: &TempDir, flags: &[&str], button: &str) -> CliOutput {
    let browser = signed_in_browser(app, &app.admin().email);
    let login = command(home, &["user", "login", "--base-url", &app.base_url]).args(flags);
    login.run_with_stderr_hook("/device?user_code=", |link| submit_approval(&browser, link.trim(), button))
}

#[test]
fn cli_logs_in_through_the_browser_and_logout_revokes_its_token() {
    let app = TestApp::start();
    let home = TempDir::new().unwrap();
    let output = log_in(&app, &home, &[], "allow").assert_success();
    assert!(!format!("{output:?}").contains("sck_"));
    assert!(command(&home, &["user", "whoami"]).run().assert_success().stdout.contains("admin@example.test"));
    assert!(command(&home, &["user", "login"]).run().assert_success().stderr.contains("already"));
    // The login gave a token, but this command needs a session.
    command(&home, &["group", "create", "team"]).run().assert_failure("scopekey user login --sign-in");

    let created =
        app.client(command(&home, &["user", "create-token", "--label", "made"]).run().assert_success().stdout.trim());
    // Logging out must revoke the login's replacement, and keep the token that the login created.
    command(&home, &["user", "rotate-token"]).run().assert_success();
    command(&home, &["user", "logout"]).run().assert_success();
    assert_eq!(app.admin().get("/api/users/tokens/list").column("label"), ["made"]);
    created.get("/api/users/whoami").assert_status(200);
}

#[test]
fn new_login_revokes_the_previous_one() {
    let app = TestApp::start();
    let home = TempDir::new().unwrap();
    log_in(&app, &home, &["--scope", "users:read"], "allow").assert_success();
    assert_eq!(list_tokens(&app.admin())[0]["scopes"], json!(["users:read"]));
    log_in(&app, &home, &["--sign-in"], "allow").assert_success();
    assert!(list_tokens(&app.admin()).is_empty());
    command(&home, &["group", "create", "team"]).run().assert_success();
}

#[test]
fn revoked_login_restarts_the_device_flow_and_denial_or_bad_flags_fail_the_command() {
    let app = TestApp::start();
    let home = TempDir::new().unwrap();
    let token = app.admin().create_token(json!({}));
    let login = || command(&home, &["user", "login", "--base-url", &app.base_url]);
    login().args(&["--token", &token.token]).run().assert_success();
    app.admin().revoke(&token).assert_status(200);
    log_in(&app, &home, &[], "deny").assert_failure("denied in the browser");

    login().args(&["--scope", "wrong:read"]).run().assert_failure("invalid_scope");
    // An unset shell variable gives an empty scope, which must not request full access.
    login().args(&["--scope", ""]).run().assert_failure("--scope");
    login().args(&["--scope", " "]).run().assert_failure("--scope");
    login().args(&["--sign-in", "--token", &token.token]).run().assert_failure("only to a browser login");
}

#[test]
fn cli_polls_less_often_after_slow_down() {
    let polls = Arc::<Mutex<Vec<Instant>>>::default();
    let seen = polls.clone();
    let server = mock_server(move |request| {
        if request.request.ends_with("device_authorization") {
            // The user code contains a terminal escape sequence, which the CLI must not print.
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
    let output = command(&home, &["user", "login", "--base-url", &format!("http://{server}")])
        .run()
        .assert_failure("expired_token");
    assert!(!output.stderr.contains('\u{1b}'));
    let [first, second] = polls.lock()[..] else { panic!("two polls") };
    // `slow_down` adds five seconds to the interval of one.
    assert!(second - first >= Duration::from_secs(6));
}
