//! Stores that cannot be written to, or that the server must refuse to open.

use std::fs;
use std::net::TcpListener;
use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use rustix::process::Signal;
use serde_json::json;

use super::metrics::{WITH_METRICS, metric};
use super::{VARIABLE_URL, dump_database, run, store_variable};
use crate::support::{Browser, CliOutput, TestApp, wait_for, wait_until};

fn serve(app: &TestApp) -> CliOutput {
    // Use a port that is taken, so that a server which wrongly accepts the store still exits.
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    app.cli(&["serve", "--listen", &taken.local_addr().unwrap().to_string()]).run()
}

#[test]
#[ignore = "needs prlimit"]
fn full_disk_gives_503_until_space_is_freed() {
    let mut app = TestApp::builder().database(None).start();
    let admin = app.admin();
    let mut created = vec![admin.create_token(json!({}))];
    let size = fs::metadata(app.data_dir().join("scopekey.db-wal")).unwrap().len();
    // A limit on file size stands in for a full disk. The trailing colon sets only the soft limit, so it can be raised.
    app.set_resource_limit(&format!("--fsize={}:", size + 100_000));

    let error = wait_for("the disk to fill", || match admin.try_create_token(json!({})) {
        response if response.status == 201 => {
            created.push(app.client(&response.text));
            None
        }
        response => Some(response),
    });
    error.assert_status(503).assert_contains("disk");
    // A revocation may use the space that other writes must leave free, so remove that space too.
    app.set_resource_limit(&format!("--fsize={size}:"));
    admin.revoke(&created[0]).assert_status(503).assert_contains("disk");
    created[0].check("scripts:read").assert_status(200);

    app.set_resource_limit("--fsize=unlimited:");
    wait_until("writes to recover", || admin.try_create_token(json!({})).status == 201);
    app.restart();
    created.iter().for_each(|token| drop(app.client(&token.token).check("scripts:read").assert_status(200)));
}

#[test]
#[ignore = "needs prlimit"]
fn nearly_full_disk_rejects_ordinary_writes_first_and_warns_admins() {
    let app = TestApp::builder().database(None).args(&WITH_METRICS).start();
    let admin = app.admin();
    let member = app.add_member("member");
    let [stolen, kept] =
        [(); 2].map(|()| member.create_token(json!({ "rate_limit": { "requests": 9, "seconds": 60 } })));
    app.set_resource_limit("--fsize=12000000");
    let store = |number: usize| {
        let variable = json!({ "path": format!("u/member/v{number}"), "value": "x".repeat(1_000_000) });
        member.post("/api/w/main/variables/create", variable)
    };
    (0..25)
        .map(store)
        .find(|response| response.status != 201)
        .unwrap()
        .assert_status(503)
        .assert_contains("disk is nearly full");
    member.try_create_token(json!({})).assert_status(503).assert_contains("disk is nearly full");
    assert_eq!(metric(&app, "disk_nearly_full"), 1.0);
    assert_eq!(app.logs().matches("only revokes, sign-ins").count(), 1);

    let start_page = |email: &str| {
        let browser = Browser::new(&app);
        browser.submit_password(email);
        browser.open("/").assert_status(200).text
    };
    assert!(start_page(&admin.email).contains("disk is nearly full"));
    assert!(!start_page(&member.email).contains("disk is nearly full"));
    admin.delete(&format!("/api/admin/tokens/delete/member/{}", stolen.prefix())).assert_status(200);
    assert_eq!([&stolen, &kept].map(|token| token.check("workspaces:read").status), [401, 200]);
    for number in 0..3 {
        member.delete(&format!("/api/w/main/variables/delete/u/member/v{number}")).assert_status(200);
    }
    store(99).assert_status(201);
    assert_eq!(metric(&app, "disk_nearly_full"), 0.0);
    admin.post("/api/admin/users/disable/member", json!({})).assert_status(200);
}

#[test]
#[ignore = "needs setpriv"]
fn read_only_data_directory_is_rejected_with_its_path() {
    let mut app = TestApp::builder().database(None).start();
    app.stop(Signal::TERM);
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let listen = taken.local_addr().unwrap().to_string();
    let startup_error = |data_dir: &std::path::Path| {
        // Without its capabilities, root is subject to file permissions like any other user.
        let mut command = Command::new("setpriv");
        command.args(rustix::process::geteuid().is_root().then_some("--bounding-set=-all"));
        command.args(["--", env!("CARGO_BIN_EXE_scopekey"), "serve", "--listen", &listen, "--data-dir"]);
        let output = command.arg(data_dir).env_remove("SCOPEKEY_DATABASE_URL").output().unwrap();
        assert_eq!(output.status.code(), Some(1));
        String::from_utf8(output.stderr).unwrap()
    };
    let data_dir = app.data_dir();
    fs::set_permissions(&data_dir, fs::Permissions::from_mode(0o500)).unwrap();
    let mut messages = vec![startup_error(&data_dir), startup_error(&data_dir.join("new"))];
    run(Command::new("chmod").args(["-R", "a-w"]).arg(&data_dir));
    messages.push(startup_error(&data_dir));
    run(Command::new("chmod").args(["-R", "u+w"]).arg(&data_dir));
    for message in messages {
        assert!(message.contains(data_dir.to_str().unwrap()), "{message}");
        assert!(
            ["Permission denied", "readonly", "read-only"].iter().any(|cause| message.contains(cause)),
            "{message}"
        );
    }
}

#[test]
#[ignore = "needs sqlite3"]
fn database_from_a_newer_release_is_rejected_and_left_untouched() {
    let mut app = TestApp::start();
    app.admin();
    app.stop(Signal::TERM);
    app.sql("UPDATE _sqlx_migrations SET version = 9999 WHERE version = 1");
    let before = dump_database(&app);
    serve(&app).assert_failure("newer release");
    app.cli(&["admin", "disable-user", "admin@example.test"]).run().assert_failure("newer release");
    assert!(dump_database(&app) == before);
}

#[test]
fn missing_or_wrong_key_is_rejected_and_nothing_is_changed() {
    let mut app = TestApp::start();
    store_variable(&app.admin(), "hunter2");
    app.stop(Signal::TERM);
    let key_file = app.data_dir().join("secret.key");
    let key = fs::read(&key_file).unwrap();
    let before = dump_database(&app);

    fs::remove_file(&key_file).unwrap();
    serve(&app).assert_failure("secret.key is missing");
    assert!(!key_file.exists());
    // The first text is a well-formed key of 32 zero bytes.
    for (text, cause) in [(format!("{}=", "A".repeat(43)), "wrong key"), (String::new(), "not an encryption key")] {
        fs::write(&key_file, &text).unwrap();
        serve(&app).assert_failure(cause);
        assert_eq!(fs::read_to_string(&key_file).unwrap(), text);
    }
    assert!(dump_database(&app) == before);

    fs::write(&key_file, key).unwrap();
    app.restart();
    app.admin().get(VARIABLE_URL).assert_status(200).assert_contains("hunter2");
}

#[test]
fn file_that_is_not_a_database_is_rejected_and_left_untouched() {
    let mut app = TestApp::builder().database(None).start();
    app.stop(Signal::TERM);
    let text = "not a database\n".repeat(100);
    fs::write(app.data_dir().join("scopekey.db"), &text).unwrap();
    serve(&app).assert_failure("scopekey.db");
    assert_eq!(dump_database(&app), text.as_bytes());
}

#[test]
fn database_and_key_files_are_accessible_only_to_their_owner() {
    let app = TestApp::builder().database(None).start();
    for name in ["", "scopekey.db", "scopekey.db-wal", "secret.key"] {
        assert_eq!(fs::metadata(app.data_dir().join(name)).unwrap().permissions().mode() & 0o077, 0, "{name}");
    }
}
