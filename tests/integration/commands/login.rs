//! How `scopekey user` finds its server and its credentials.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;

use rustix::process::Signal;
use serde_json::json;
use tempfile::TempDir;

use super::as_user;
use crate::support::{Cli, CliOutput, PASSWORD, TestApp};

/// A temporary home directory, in which the CLI saves its login.
struct Home(TempDir);

impl Home {
    fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    /// Runs `scopekey user` in this home directory, with the test password on stdin for `--password-stdin`.
    fn run(&self, args: &[&str]) -> CliOutput {
        Cli::new(&["user"]).args(args).env("HOME", self.0.path()).stdin(&format!("{PASSWORD}\n")).run()
    }

    fn log_in(&self, app: &TestApp) -> CliOutput {
        self.run(&["login", "--base-url", &app.base_url, "--email", &app.admin().email, "--password-stdin"])
            .assert_success()
    }

    fn login_file(&self) -> PathBuf {
        self.0.path().join(".config/scopekey/login.json")
    }
}

/// Counts the admin's sessions. One of them is always the test's own, from `app.admin()`.
fn count_sessions(app: &TestApp) -> usize {
    app.admin().get("/api/users/sign_ins/list").column("prefix").len()
}

#[test]
fn saved_login_is_private_and_lasts_until_logout() {
    let app = TestApp::start();
    let home = Home::new();
    home.run(&["whoami", "--base-url", &app.base_url]).assert_failure("scopekey user login");
    let output = home.log_in(&app);
    assert!(!format!("{output:?}").contains("sck_"));
    assert_eq!(fs::metadata(home.login_file()).unwrap().permissions().mode() & 0o777, 0o600);
    assert!(!fs::read_to_string(home.login_file()).unwrap().contains(PASSWORD));

    assert!(home.run(&["whoami"]).assert_success().stdout.contains("admin@example.test"));
    assert_eq!(home.run(&["whoami", "--json"]).assert_success().json()["super_admin"], true);
    assert_eq!(count_sessions(&app), 2);

    home.run(&["logout"]).assert_success();
    assert!(!home.login_file().exists());
    assert_eq!(count_sessions(&app), 1);
    home.run(&["logout"]).assert_success();
}

#[test]
fn logout_leaves_no_session_after_logging_in_twice() {
    let app = TestApp::start();
    let home = Home::new();
    home.log_in(&app);
    home.log_in(&app);
    home.run(&["logout"]).assert_success();
    assert_eq!(count_sessions(&app), 1);
}

#[test]
fn saved_login_is_not_sent_to_another_server() {
    let app = TestApp::start();
    let home = Home::new();
    home.log_in(&app);
    // This server shares the database, so it would accept the saved login.
    let other = app.second_server();
    home.run(&["whoami", "--base-url", &other.base_url]).assert_failure("not logged in");
}

#[test]
fn token_flag_overrides_the_saved_login_even_when_empty() {
    let app = TestApp::start();
    let home = Home::new();
    home.log_in(&app);
    let member = app.add_member("member");
    assert_eq!(
        home.run(&["whoami", "--json", "--token", &member.token]).assert_success().json()["email"],
        member.email
    );
    // An unset shell variable gives an empty token.
    home.run(&["create-token", "--token", ""]).assert_failure("token");
}

#[test]
fn corrupt_saved_login_does_not_block_the_token_flag_or_a_new_login() {
    let app = TestApp::start();
    let home = Home::new();
    home.log_in(&app);
    fs::write(home.login_file(), "{").unwrap();
    home.run(&["whoami"]).assert_failure("login.json");
    home.run(&["whoami", "--base-url", &app.base_url, "--token", &app.admin().token]).assert_success();
    home.log_in(&app);
}

#[test]
fn saved_token_is_updated_on_rotation_and_not_revoked_by_logout() {
    let app = TestApp::start();
    let home = Home::new();
    home.run(&["login", "--base-url", &app.base_url, "--token", "sck_wrong"]).assert_failure("invalid_token");
    assert!(!home.login_file().exists());

    let token = app.admin().create_token(json!({}));
    home.run(&["login", "--base-url", &app.base_url, "--token", &token.token]).assert_success();
    let replacement = app.client(home.run(&["rotate-token"]).assert_success().stdout.trim());
    // The rotation ended the old secret, so this succeeds only if the replacement was saved.
    home.run(&["whoami"]).assert_success();
    home.run(&["logout"]).assert_success();
    replacement.get("/api/users/whoami").assert_status(200);
}

#[test]
fn password_for_one_command_leaves_no_session_or_saved_login() {
    let app = TestApp::start();
    let home = Home::new();
    let email = app.admin().email;
    let create = ["create-token", "--base-url", &app.base_url, "--password-stdin", "--email"];
    let token = home.run(&[&create[..], &[&email]].concat()).assert_success().stdout;
    home.run(&[&create[..], &[&email, "--scope", "wrong"]].concat()).assert_failure("Invalid scope");
    home.run(&[&create[..], &["nobody@example.test"]].concat()).assert_failure("Wrong email or password");

    app.client(token.trim()).get("/api/users/whoami").assert_status(200);
    assert_eq!(count_sessions(&app), 1);
    assert!(!home.login_file().exists());
}

#[test]
fn trailing_whitespace_in_a_token_and_suffixes_on_the_base_url_are_ignored() {
    let app = TestApp::start();
    let token = app.admin().token.clone();
    for (url_end, token_end) in [("/", "\n"), ("/api/", "\r\n"), ("", " ")] {
        let base_url = format!("{}{url_end}", app.base_url);
        let token = format!("{token}{token_end}");
        Cli::new(&["user", "whoami", "--base-url", &base_url, "--token", &token]).run().assert_success();
        Cli::new(&["user", "whoami"])
            .env("SCOPEKEY_BASE_URL", base_url)
            .env("SCOPEKEY_TOKEN", token)
            .run()
            .assert_success();
    }
    Cli::new(&["user", "whoami", "--base-url", "tokens.example.test"]).run().assert_failure("https://");
}

#[test]
fn whoami_works_with_a_bound_token() {
    let app = TestApp::start();
    app.admin().add_workspace("other");
    for workspace in ["main", "other"] {
        let token = app.admin().create_token(json!({ "workspace_id": workspace }));
        let home = Home::new();
        home.run(&["login", "--base-url", &app.base_url, "--token", &token.token]).assert_success();
        assert!(home.run(&["whoami"]).assert_success().stdout.contains("admin@example.test"));
    }
}

#[test]
fn connection_error_names_the_server() {
    let mut app = TestApp::start();
    app.stop(Signal::TERM);
    as_user(&app.client("sck_any"), &["whoami"]).run().assert_failure(&app.base_url);
}
