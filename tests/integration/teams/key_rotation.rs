//! `scopekey admin rotate-key`

use std::fs;
use std::os::unix::fs::{MetadataExt, PermissionsExt, chown};

use rustix::process::Signal;
use serde_json::json;

use super::{TotpApp, audit_column};
use crate::support::{PASSWORD, TestApp};

fn store_secret(app: &TestApp, number: usize) {
    let variable = json!({ "path": format!("f/a/v{number}"), "value": value(number), "is_secret": true });
    app.admin().post("/api/w/main/variables/create", variable).assert_status(201);
}

fn value(number: usize) -> String {
    format!("value {number} ").repeat(1000)
}

#[track_caller]
fn assert_decrypts(app: &TestApp, count: usize) {
    for number in 0..count {
        assert!(
            app.admin().get(&format!("/api/w/main/variables/get_value/f/a/v{number}")).assert_status(200).json()
                == value(number)
        );
    }
}

fn keys(app: &TestApp) -> Vec<String> {
    fs::read_to_string(app.data_dir().join("secret.key")).unwrap().lines().map(str::to_owned).collect()
}

#[test]
fn running_server_switches_to_the_new_key_and_the_old_key_is_rejected() {
    let mut app = TestApp::start();
    let phone = TotpApp::enroll(&app.admin());
    let old = keys(&app);
    store_secret(&app, 0);
    // When the tests run as root, give the file to another user, as it is under the systemd unit.
    let key_file = app.data_dir().join("secret.key");
    chown(&key_file, rustix::process::geteuid().is_root().then_some(4321), None).unwrap();
    fs::set_permissions(&key_file, fs::Permissions::from_mode(0o440)).unwrap();
    let owner = key_file.metadata().unwrap().uid();
    let output = app.cli(&["admin", "rotate-key"]).run().assert_success();
    assert!(
        output.stderr.contains("stored_values: 1 of 1") && output.stderr.contains("second_factors: 1 of 1"),
        "{output:?}"
    );
    let new = keys(&app);
    assert!(new.len() == 1 && new != old && !format!("{output:?}").contains(&new[0]));
    store_secret(&app, 1);
    assert_decrypts(&app, 2);

    let retired =
        output.stdout.split_whitespace().find(|word| word.contains(".retired-")).unwrap().trim_end_matches(['.', ',']);
    assert_eq!(fs::read_to_string(retired).unwrap().trim(), old[0]);
    for file in [retired.into(), key_file].map(|file| file.metadata().unwrap()) {
        assert_eq!((file.uid(), file.mode() & 0o777), (owner, 0o440));
    }
    app.stop(Signal::TERM);
    app.cli(&["serve", "--listen", "127.0.0.1:0", "--key-file", retired]).run().assert_failure("wrong key");
    fs::remove_file(retired).unwrap();
    app.restart();
    assert_decrypts(&app, 2);
    let credentials = json!({ "email": "admin@example.test", "password": PASSWORD, "code": phone.next_code() });
    app.anonymous().post("/api/auth/login", credentials).assert_status(200);
    assert_eq!(audit_column(&app.admin(), "key.rotate", "target").len(), 1);
}

#[test]
fn rotation_killed_halfway_loses_nothing_and_a_second_run_finishes_it() {
    // This many secrets take long enough to re-encrypt that the command can be killed partway.
    const COUNT: usize = 400;
    let mut app = TestApp::start();
    (0..COUNT).for_each(|number| store_secret(&app, number));
    app.stop(Signal::TERM);
    app.cli(&["admin", "rotate-key"]).kill_on_stderr_line("stored_values: 100 of");
    let both = keys(&app);
    assert_eq!(both.len(), 2, "it finished before it was killed");

    app.restart();
    store_secret(&app, COUNT);
    assert_decrypts(&app, COUNT + 1);
    app.cli(&["admin", "rotate-key"]).run().assert_success();
    assert_eq!(keys(&app), both[..1]);
    app.restart();
    assert_decrypts(&app, COUNT + 1);
}

#[test]
fn key_that_the_operator_puts_first_in_the_file_becomes_the_new_key() {
    let mut app = TestApp::start();
    store_secret(&app, 0);
    let new = format!("{}=", "A".repeat(43));
    let old = keys(&app).remove(0);
    let write = |app: &TestApp, text: &str| fs::write(app.data_dir().join("secret.key"), text).unwrap();
    write(&app, &format!("{new}\r\n{old}\r\n"));
    app.restart();
    store_secret(&app, 1);
    // Another machine may not have the new key yet, so it is not used until the rotation.
    write(&app, &old);
    app.restart();
    assert_decrypts(&app, 2);

    write(&app, &format!("{new}\n{old}"));
    app.cli(&["admin", "rotate-key"]).run().assert_success();
    assert_eq!(keys(&app), [new]);
    app.restart();
    assert_decrypts(&app, 2);
}
