//! The `scopekey admin` commands.

use serde_json::json;

use crate::support::{Cli, Output, PASSWORD, TestApp};

fn with_password(app: &TestApp, command: &str, email: &str, password: &str) -> Output {
    app.cli(&["admin", command, email, "--password-stdin"]).stdin(password).run()
}

fn signs_in(app: &TestApp, email: &str, password: &str) -> bool {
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
        assert!(with_password(&app, "add-user", email, piped).succeeds().stdout.contains(email));
        assert!(signs_in(&app, email, password), "{email}");
    }
}

#[test]
fn add_user_rejects_invalid_input_with_a_reason() {
    let app = TestApp::start();
    app.admin();
    with_password(&app, "add-user", "ADMIN@example.test", "another password").fails("already a user");
    with_password(&app, "add-user", "not-an-email", PASSWORD).fails("not an email");
    with_password(&app, "add-user", "new@example.test", "").fails("8 characters");
    with_password(&app, "add-user", "new@example.test", "1234567\n").fails("8 characters");
    with_password(&app, "add-user", "new@example.test", &"x".repeat(1025)).fails("1024 bytes");
    assert_eq!(app.admin().get("/api/admin/users/list").column("username"), ["admin"]);
    assert!(signs_in(&app, "admin@example.test", PASSWORD));
}

#[test]
fn reset_password_ends_sessions_and_keeps_tokens() {
    let app = TestApp::start();
    let member = app.member("member");
    let token = member.create(json!({}));
    with_password(&app, "reset-password", "Member@example.test", "a new password\n").succeeds();

    member.get("/api/users/whoami").is(401);
    token.get("/api/users/whoami").is(200);
    assert_eq!([PASSWORD, "a new password"].map(|password| signs_in(&app, &member.email, password)), [false, true]);
    with_password(&app, "reset-password", "nobody@example.test", PASSWORD).fails("no user");
}

#[test]
fn disable_user_takes_effect_on_a_running_server_before_it_returns() {
    let app = TestApp::start();
    let token = app.member("member").create(json!({}));
    token.get("/api/users/whoami").is(200);
    for (command, status) in [("disable-user", 401), ("enable-user", 200)] {
        app.cli(&["admin", command, "member@example.test"]).run().succeeds();
        token.get("/api/users/whoami").is(status);
    }
    app.cli(&["admin", "disable-user", "nobody@example.test"]).run().fails("no user");
}

#[test]
fn mistyped_data_directory_is_not_created() {
    let folder = tempfile::tempdir().unwrap();
    let mistyped = folder.path().join("dta");
    Cli::new(&["admin", "disable-user", "member@example.test", "--data-dir", mistyped.to_str().unwrap()])
        .run()
        .fails("no database");
    assert!(!mistyped.exists());
}
