//! The database is replaced under a running server by a standby, a promoted standby or a restored backup.

use std::process::Command;
use std::time::Instant;

use serde_json::json;

use super::load::{Load, check_request};
use crate::support::{Client, Postgres, Relay, TestApp, run, wait_until};

/// A server that reaches the primary through a relay.
struct Fixture {
    app: TestApp,
    relay: Relay,
    primary: Postgres,
    standby: Postgres,
}

impl Fixture {
    fn new() -> Self {
        let primary = Postgres::start();
        let standby = Postgres::standby_of(&primary);
        let relay = Relay::to(&primary);
        Self { app: TestApp::builder().database(Some(&relay.url)).start(), relay, primary, standby }
    }
}

/// Starts a load that keeps the token in the server's cache.
fn keep_cached(token: &Client) -> Load {
    let load = Load::start([check_request(token)]);
    wait_until("the cache to be warm", || load.statuses_from_now() == [200]);
    load
}

fn wait_until_writable(admin: &Client) {
    wait_until("writes to work", || admin.try_create_token(json!({})).status == 201);
}

#[test]
#[ignore = "needs Postgres's programs"]
fn lagging_standby_is_treated_as_unreachable_until_the_primary_is_back() {
    let fixture = Fixture::new();
    let admin = fixture.app.admin();
    let [revoked, kept] = [(); 2].map(|()| admin.create_token(json!({})));
    fixture.standby.stop_replication(&fixture.primary);
    admin.revoke(&revoked).assert_status(200);
    let revoked_at = Instant::now();
    let revoked_load = Load::start([check_request(&revoked)]);
    let kept_load = keep_cached(&kept);

    fixture.relay.redirect_to(&fixture.standby);
    fixture.relay.reset_connections();
    wait_until("the lease to expire", || kept_load.statuses_from_now() == [503]);
    fixture.app.anonymous().get("/readyz").assert_status(503);
    admin.try_create_token(json!({})).assert_status(503);
    assert!(fixture.app.logs().contains("it is a standby"));

    fixture.relay.redirect_to(&fixture.primary);
    wait_until_writable(&admin);
    wait_until("checks to work", || kept_load.statuses_from_now() == [200]);
    fixture.app.anonymous().get("/readyz").assert_status(200);
    assert_eq!(revoked_load.statuses_since(revoked_at, 5), [401, 503]);
}

#[test]
#[ignore = "needs Postgres's programs"]
fn token_lost_in_a_failover_is_rejected_and_later_revocations_take_effect() {
    let mut fixture = Fixture::new();
    let admin = fixture.app.admin();
    let older = admin.create_token(json!({}));
    fixture.standby.stop_replication(&fixture.primary);
    // Put the primary's change log ahead of the standby's.
    (0..3).for_each(|_| drop(admin.revoke(&admin.create_token(json!({}))).assert_status(200)));
    let lost_load = keep_cached(&admin.create_token(json!({})));

    fixture.primary.stop("immediate");
    fixture.standby.promote();
    fixture.relay.redirect_to(&fixture.standby);
    let promoted_at = Instant::now();
    wait_until_writable(&admin);
    wait_until("the lost token to be rejected", || lost_load.statuses_from_now() == [401]);
    assert!(!lost_load.statuses_since(promoted_at, 5).contains(&200));

    let older_load = keep_cached(&older);
    let other = TestApp::builder().sharing_store(&fixture.app).args(&["--database-url", &fixture.standby.url]).start();
    other.client(&admin.token).revoke(&older).assert_status(200);
    assert_eq!(older_load.statuses_from_now(), [401]);
}

#[test]
#[ignore = "needs Postgres's programs"]
fn failover_that_loses_only_a_new_token_is_detected() {
    let mut fixture = Fixture::new();
    let admin = fixture.app.admin();
    fixture.standby.stop_replication(&fixture.primary);
    let lost_load = keep_cached(&admin.create_token(json!({})));

    // The server never sees a failure to connect, and both change logs are the same.
    fixture.standby.promote();
    fixture.relay.redirect_to(&fixture.standby);
    fixture.relay.reset_connections();
    wait_until("the lost token to be rejected", || lost_load.statuses_from_now() == [401]);
}

#[test]
#[ignore = "needs sqlite3"]
fn restoring_a_backup_under_a_running_server_invalidates_newer_tokens() {
    let app = TestApp::start();
    let admin = app.admin();
    let file = app.data_dir().join("backup").display().to_string();
    let older = admin.create_token(json!({}));
    match app.database_url() {
        Some(url) => run(Command::new("pg_dump").args(["--format", "custom", "--file", &file, url])),
        None => app.sql(&format!(".backup '{file}'")),
    };
    let lost_load = keep_cached(&admin.create_token(json!({})));

    // On Postgres, the restore can deadlock with one of the server's queries. It then changes nothing, and is retried.
    wait_until("the restore", || match app.database_url() {
        Some(url) => {
            let restore = ["--clean", "--single-transaction", "--dbname", url, &file];
            Command::new("pg_restore").args(restore).output().unwrap().status.success()
        }
        None => app.sql(&format!(".restore '{file}'")).is_empty(),
    });
    wait_until("the lost token to be rejected", || lost_load.statuses_from_now() == [401]);
    let older_load = keep_cached(&older);
    admin.revoke(&older).assert_status(200);
    assert_eq!(older_load.statuses_from_now(), [401]);
}

/// A restore has this effect if the server did not poll between the token's creation and the restore.
#[test]
#[ignore = "needs sqlite3"]
fn token_deleted_without_a_change_log_entry_is_evicted_from_the_cache() {
    let app = TestApp::start();
    let lost_load = keep_cached(&app.admin().create_token(json!({})));
    app.sql("DELETE FROM tokens WHERE kind = 'personal'");
    wait_until("the lost token to be rejected", || lost_load.statuses_from_now() == [401]);
}

#[test]
#[ignore = "needs Postgres's programs"]
fn multi_host_url_finds_the_primary_and_follows_a_switchover() {
    let mut primary = Postgres::start();
    let mut standby = Postgres::standby_of(&primary);
    // The standby comes first, so the server must skip it.
    let hosts = format!("127.0.0.1:{},127.0.0.1:{}", standby.port, primary.port);
    let url = format!("postgres://postgres@{hosts}/postgres?target_session_attrs=read-write");
    let app = TestApp::builder().database(Some(&url)).start();
    let admin = app.admin();
    standby.stop_replication(&primary);
    app.cli(&["admin", "enable-user", &admin.email, "--database-url", &standby.url])
        .run()
        .assert_failure("it is a standby");

    // In a switchover, the old primary keeps running but accepts no more writes.
    primary.restart_with(&[("postgresql.auto.conf", "default_transaction_read_only = on".to_owned())]);
    standby.promote();
    wait_until_writable(&admin);
    let count = "SELECT COUNT(*) FROM tokens WHERE kind = 'personal'";
    assert_eq!([primary.sql(count), standby.sql(count)], ["0", "1"]);
}
