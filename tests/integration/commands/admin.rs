//! The `scopekey admin` commands.

use serde_json::json;

use crate::support::{Cli, CliOutput, PASSWORD, TestApp};

fn run_with_password(app: &TestApp, command: &str, email: &str, password: &str) -> CliOutput {
    app.cli(&["admin", command, email, "--password-stdin"]).stdin(password).run()
}

fn can_sign_in(app: &TestApp, email: &str, password: &str) -> bool {
    app.anonymous().post("/api/auth/login", json!({ "email": email, "password": password })).status == 200
}

#[test]
fn piped_password_is_stripped_of_only_its_line_ending_and_bom() {
    let app = TestApp::start();
    let longest = "x".repeat(1024);
    for (email, piped, password) in [
        ("unix@example.test", " with spaces é \n", " with spaces é "),
        ("windows@example.test", "\u{feff}12345678\r\n", "12345678"),
        ("long@example.test", &longest, &longest),
    ] {
        assert!(run_with_password(&app, "add-user", email, piped).assert_success().stdout.contains(email));
        assert!(can_sign_in(&app, email, password), "{email}");
    }
}

#[test]
fn add_user_rejects_invalid_input_with_a_reason() {
    let app = TestApp::start();
    app.admin();
    run_with_password(&app, "add-user", "ADMIN@example.test", "another password").assert_failure("already a user");
    run_with_password(&app, "add-user", "not-an-email", PASSWORD).assert_failure("not an email");
    run_with_password(&app, "add-user", "new@example.test", "").assert_failure("8 characters");
    run_with_password(&app, "add-user", "new@example.test", "1234567\n").assert_failure("8 characters");
    run_with_password(&app, "add-user", "new@example.test", &"x".repeat(1025)).assert_failure("1024 bytes");
    assert_eq!(app.admin().get("/api/admin/users/list").column("username"), ["admin"]);
    assert!(can_sign_in(&app, "admin@example.test", PASSWORD));
}

#[test]
fn reset_password_ends_sessions_and_keeps_tokens() {
    let app = TestApp::start();
    let member = app.add_member("member");
    let token = member.create_token(json!({}));
    run_with_password(&app, "reset-password", "Member@example.test", "a new password\n").assert_success();

    member.get("/api/users/whoami").assert_status(401);
    token.get("/api/users/whoami").assert_status(200);
    assert_eq!([PASSWORD, "a new password"].map(|password| can_sign_in(&app, &member.email, password)), [false, true]);
    run_with_password(&app, "reset-password", "nobody@example.test", PASSWORD).assert_failure("no user");
}

#[test]
fn disable_user_takes_effect_on_a_running_server_before_it_returns() {
    let app = TestApp::start();
    let token = app.add_member("member").create_token(json!({}));
    token.get("/api/users/whoami").assert_status(200);
    for (command, status) in [("disable-user", 401), ("enable-user", 200)] {
        app.cli(&["admin", command, "member@example.test"]).run().assert_success();
        token.get("/api/users/whoami").assert_status(status);
    }
    app.cli(&["admin", "disable-user", "nobody@example.test"]).run().assert_failure("no user");
}

#[test]
fn mistyped_data_directory_is_not_created() {
    let folder = tempfile::tempdir().unwrap();
    let mistyped = folder.path().join("dta");
    Cli::new(&["admin", "disable-user", "member@example.test", "--data-dir", mistyped.to_str().unwrap()])
        .run()
        .assert_failure("no database");
    assert!(!mistyped.exists());
}
