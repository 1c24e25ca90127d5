//! `scopekey admin backup` and `copy-to`.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::time::Instant;

use rustix::process::{Pid, Signal, kill_process};
use serde_json::json;

use super::load::Load;
use super::{VARIABLE_URL, store_variable};
use crate::support::{Cli, PASSWORD, Postgres, TestApp, psql, wait_until};
use crate::teams::{TotpApp, add_group};

#[test]
fn backup_taken_during_writes_can_be_restored() {
    let app = TestApp::builder().database(None).start();
    let admin = app.admin();
    let [live, revoked] = [(); 2].map(|()| admin.scoped_token(&["scripts:read"]));
    admin.revoke(&revoked).assert_status(200);
    store_variable(&admin, "hunter2");

    let restored = tempfile::tempdir().unwrap();
    let file = restored.path().join("scopekey.db");
    let back_up = || app.cli(&["admin", "backup", file.to_str().unwrap()]).run();
    let start = Instant::now();
    let writes = Load::start([admin.request("POST", "/api/users/tokens/create").json(serde_json::json!({}))]);
    writes.statuses_from_now();
    assert!(back_up().assert_success().stdout.contains("secret.key"));
    assert_eq!(writes.statuses_since(start, 5), [201]);
    drop(writes);
    back_up().assert_failure("already exists");
    assert_eq!(fs::metadata(&file).unwrap().permissions().mode() & 0o077, 0);
    let later = admin.create_token(json!({}));

    fs::copy(app.data_dir().join("secret.key"), restored.path().join("secret.key")).unwrap();
    let app = TestApp::builder().database(None).args(&["--data-dir", restored.path().to_str().unwrap()]).start();
    assert_eq!(
        [live, revoked, later].map(|token| app.client(&token.token).check("scripts:read").status),
        [200, 401, 401]
    );
    let admin = app.sign_in(&admin.email);
    admin.get(VARIABLE_URL).assert_status(200).assert_contains("hunter2");
    admin.create_token(json!({}));
}

#[test]
#[ignore = "needs sqlite3"]
fn interrupted_backup_leaves_no_file_and_next_backup_cleans_up_after_a_killed_one() {
    let app = TestApp::builder().database(None).start();
    app.admin();
    // A large database makes the backup slow enough to interrupt.
    app.add_tokens("admin", 99_000);
    let folder = tempfile::tempdir().unwrap();
    let names = || Vec::from_iter(fs::read_dir(&folder).unwrap().map(|entry| entry.unwrap().file_name()));
    let backup = |name: &str| app.cli(&["admin", "backup", folder.path().join(name).to_str().unwrap()]);
    let interrupt = |signal: Signal| {
        // The backup may finish before the signal arrives, so try until it does not.
        wait_until("the signal to interrupt a backup", || {
            let _ = fs::remove_file(folder.path().join("first.db"));
            let mut child = backup("first.db").spawn();
            let start = Instant::now();
            while names().is_empty() {
                assert!(start.elapsed().as_secs() < 60, "the backup did not begin");
            }
            let _ = kill_process(Pid::from_child(&child), signal);
            !child.wait().unwrap().success() && !folder.path().join("first.db").exists()
        });
    };
    for signal in [Signal::INT, Signal::TERM] {
        interrupt(signal);
        assert!(names().is_empty(), "{:?}", names());
    }
    interrupt(Signal::KILL);
    assert_eq!(names(), ["scopekey-backup.partial"]);
    backup("second.db").run().assert_success();
    assert_eq!(names(), ["second.db"]);
}

#[test]
fn backup_of_a_missing_data_directory_fails_and_creates_no_files() {
    let folder = tempfile::tempdir().unwrap();
    // "dtaa" stands for an operator's typing mistake.
    let [file, data_dir] = ["backup.db", "dtaa"].map(|name| folder.path().join(name).display().to_string());
    Cli::new(&["admin", "backup", &file, "--data-dir", &data_dir]).run().assert_failure("There is no database");
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 0);
}

#[test]
#[ignore = "needs Postgres's programs and sqlite3"]
fn data_copied_from_sqlite_works_on_postgres() {
    let postgres = Postgres::start();
    let mut old = TestApp::builder().database(None).start();
    let admin = old.admin();
    let member = old.add_member("member");
    old.add_tokens("admin", 2500);
    let limited = member.create_token(json!({
        "label": "naïve ✓",
        "scopes": ["scripts:read:u/member/*"],
        "expiration": "2100-01-01",
        "allowed_ips": ["127.0.0.0/8"],
        "rate_limit": { "requests": 1000, "seconds": 60 },
    }));
    limited.check("scripts:read:u/member/a").assert_status(200);
    let revoked = admin.create_token(json!({}));
    admin.revoke(&revoked).assert_status(200);
    store_variable(&admin, "hunter2");
    let trigger = json!({ "path": "hello", "http_method": "POST", "script_path": "f/examples/hello", "headers": ["X-Tag"], "rate_limit": { "requests": 1000, "seconds": 60 } });
    admin.post("/api/w/main/http_triggers/create", trigger).assert_status(201);
    admin.post("/api/r/hello", json!({})).assert_status(200);
    add_group(&admin, "ops", &["variables:read"], &["member"]);
    let phone = TotpApp::enroll(&member);
    let usage = format!("/api/users/tokens/usage/{}", limited.prefix());
    let snapshot = |app: &TestApp| {
        let lists = [
            "admin/tokens/list",
            "admin/members/list/main",
            "admin/groups/list",
            "admin/users/storage/admin",
            "audit/list",
            "w/main/jobs/list",
            "w/main/http_triggers/list",
            "w/main/http_triggers/deliveries/hello",
        ];
        let usage = app.client(&member.token).get(&usage).assert_status(200).text;
        (usage, lists.map(|list| app.client(&admin.token).get(&format!("/api/{list}")).assert_status(200).text))
    };
    let before = snapshot(&old);
    old.stop(Signal::TERM);

    let copy = || old.cli(&["admin", "copy-to", &postgres.url]).run();
    let progress = copy().assert_success().stderr;
    // The 2,504 rows are the 2,500 inserted tokens, `limited`, `revoked` and two sessions.
    assert!(progress.contains("users: 2 of 2 rows") && progress.contains("tokens: 2504 of 2504 rows"), "{progress}");
    copy().assert_failure("already has users");
    assert_eq!(psql(&postgres.url, "SELECT COUNT(*) FROM tokens"), "2504");

    let new = TestApp::builder().sharing_store(&old).args(&["--database-url", &postgres.url]).start();
    assert!(snapshot(&new) == before);
    new.client(&revoked.token).check("scripts:read").assert_status(401);
    let credentials = json!({ "email": member.email, "password": PASSWORD, "code": phone.next_code() });
    let member = new.client(&new.anonymous().post("/api/auth/login", credentials).assert_status(200).text);
    let limited = new.client(&limited.token);
    // A new row's id must not collide with the ids that were copied.
    add_group(&new.client(&admin.token), "second", &[], &[]);
    limited.check("scripts:read:u/member/a").assert_status(200);
    limited.check("scripts:read:f/a").assert_status(403);
    member.revoke(&limited).assert_status(200);
    limited.check("scripts:read:u/member/a").assert_status(401);
    let admin = new.sign_in(&admin.email).create_token(json!({}));
    admin.get(VARIABLE_URL).assert_status(200).assert_contains("hunter2");
    admin.post("/api/r/hello", json!({})).assert_status(200);
    assert_eq!(admin.get("/api/w/main/http_triggers/deliveries/hello").column("method").len(), 2);
    new.cli(&["admin", "backup", "unused.db", "--database-url", &postgres.url]).run().assert_failure("pg_dump");
}
