//! A database that is not the one it was: a standby, a promoted one, or a restored backup.

use std::process::Command;
use std::time::Instant;

use serde_json::json;

use super::load::{Load, checking};
use crate::support::{Client, Postgres, Relay, TestApp, run, wait_until};

/// A server that reaches the primary through a relay.
struct Site {
    app: TestApp,
    relay: Relay,
    primary: Postgres,
    standby: Postgres,
}

impl Site {
    fn new() -> Self {
        let primary = Postgres::start();
        let standby = Postgres::standby_of(&primary);
        let relay = Relay::to(&primary);
        Self { app: TestApp::builder().database(Some(&relay.url)).start(), relay, primary, standby }
    }
}

/// Keeps the token in the server's cache.
fn in_use(token: &Client) -> Load {
    let load = Load::of([checking(token)]);
    wait_until("the cache to be warm", || load.statuses_from_now() == [200]);
    load
}

fn await_writes(admin: &Client) {
    wait_until("writes to work", || admin.try_create(json!({})).status == 201);
}

#[test]
#[ignore = "needs Postgres's programs"]
fn a_lagging_standby_counts_as_unreachable_until_the_address_leads_to_the_primary_again() {
    let site = Site::new();
    let admin = site.app.admin();
    let [revoked, kept] = [(); 2].map(|()| admin.create(json!({})));
    site.standby.fall_behind(&site.primary);
    admin.revoke(&revoked).is(200);
    let returned = Instant::now();
    let on_revoked = Load::of([checking(&revoked)]);
    let on_kept = in_use(&kept);

    site.relay.lead_to(&site.standby);
    site.relay.reset_connections();
    wait_until("the cache to be given up", || on_kept.statuses_from_now() == [503]);
    site.app.anonymous().get("/readyz").is(503);
    admin.try_create(json!({})).is(503);
    assert!(site.app.logs().contains("it is a standby"));

    site.relay.lead_to(&site.primary);
    await_writes(&admin);
    wait_until("checks to work", || on_kept.statuses_from_now() == [200]);
    site.app.anonymous().get("/readyz").is(200);
    assert_eq!(on_revoked.statuses_since(returned, 5), [401, 503]);
}

#[test]
#[ignore = "needs Postgres's programs"]
fn a_token_that_a_failover_lost_is_refused_and_later_revokes_are_seen() {
    let mut site = Site::new();
    let admin = site.app.admin();
    let older = admin.create(json!({}));
    site.standby.fall_behind(&site.primary);
    // The change log runs ahead of the standby's.
    (0..3).for_each(|_| drop(admin.revoke(&admin.create(json!({}))).is(200)));
    let on_lost = in_use(&admin.create(json!({})));

    site.primary.stop("immediate");
    site.standby.promote();
    site.relay.lead_to(&site.standby);
    let promoted = Instant::now();
    await_writes(&admin);
    wait_until("the lost token to be refused", || on_lost.statuses_from_now() == [401]);
    assert!(!on_lost.statuses_since(promoted, 5).contains(&200));

    let on_older = in_use(&older);
    let other = TestApp::builder().sharing(&site.app).args(&["--database-url", &site.standby.url]).start();
    other.client(&admin.token).revoke(&older).is(200);
    assert_eq!(on_older.statuses_from_now(), [401]);
}

#[test]
#[ignore = "needs Postgres's programs"]
fn a_failover_that_loses_only_a_new_token_is_noticed_too() {
    let mut site = Site::new();
    let admin = site.app.admin();
    site.standby.fall_behind(&site.primary);
    let on_lost = in_use(&admin.create(json!({})));

    // The server never sees a failure to connect, and both change logs are the same.
    site.standby.promote();
    site.relay.lead_to(&site.standby);
    site.relay.reset_connections();
    wait_until("the lost token to be refused", || on_lost.statuses_from_now() == [401]);
}

#[test]
#[ignore = "needs sqlite3"]
fn a_backup_restored_under_a_running_server_takes_later_tokens_with_it() {
    let app = TestApp::start();
    let admin = app.admin();
    let file = app.data_dir().join("backup").display().to_string();
    let older = admin.create(json!({}));
    match app.database_url() {
        Some(url) => run(Command::new("pg_dump").args(["--format", "custom", "--file", &file, url])),
        None => app.sql(&format!(".backup '{file}'")),
    };
    let on_lost = in_use(&admin.create(json!({})));

    // On Postgres it can deadlock with a query of the server's, and then changes nothing.
    wait_until("the restore", || match app.database_url() {
        Some(url) => {
            let restore = ["--clean", "--single-transaction", "--dbname", url, &file];
            Command::new("pg_restore").args(restore).output().unwrap().status.success()
        }
        None => app.sql(&format!(".restore '{file}'")).is_empty(),
    });
    wait_until("the lost token to be refused", || on_lost.statuses_from_now() == [401]);
    let on_older = in_use(&older);
    admin.revoke(&older).is(200);
    assert_eq!(on_older.statuses_from_now(), [401]);
}

/// As a restore leaves it when no poll came between the token's making and the restore.
#[test]
#[ignore = "needs sqlite3"]
fn a_token_that_vanishes_with_no_trace_in_the_logs_leaves_the_cache() {
    let app = TestApp::start();
    let on_lost = in_use(&app.admin().create(json!({})));
    app.sql("DELETE FROM tokens WHERE kind = 'personal'");
    wait_until("the lost token to be refused", || on_lost.statuses_from_now() == [401]);
}

#[test]
#[ignore = "needs Postgres's programs"]
fn of_several_hosts_the_primary_is_found_and_followed() {
    let mut primary = Postgres::start();
    let mut standby = Postgres::standby_of(&primary);
    let hosts = format!("127.0.0.1:{},127.0.0.1:{}", standby.port, primary.port);
    let url = format!("postgres://postgres@{hosts}/postgres?target_session_attrs=read-write");
    let app = TestApp::builder().database(Some(&url)).start();
    let admin = app.admin();
    standby.fall_behind(&primary);
    app.cli(&["admin", "enable-user", &admin.email, "--database-url", &standby.url]).run().fails("it is a standby");

    // A switchover: the old primary lives on, and takes no more writes.
    primary.restart_with(&[("postgresql.auto.conf", "default_transaction_read_only = on".to_owned())]);
    standby.promote();
    await_writes(&admin);
    let count = "SELECT COUNT(*) FROM tokens WHERE kind = 'personal'";
    assert_eq!([primary.sql(count), standby.sql(count)], ["0", "1"]);
}
