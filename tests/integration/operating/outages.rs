//! A Postgres that goes away: 503, never a pass, and recovery with no restart.

use std::collections::BTreeSet;
use std::io::Write;
use std::process::{Command, Stdio};
use std::time::Instant;

use serde_json::json;

use super::load::{Load, checking};
use crate::support::{Line, Postgres, Relay, TestApp, wait_until};

fn assert_exact_across_a_cut(cut: Line) {
    let postgres = Postgres::start();
    let relay = Relay::to(&postgres);
    let first = TestApp::builder().database(Some(&postgres.url)).start();
    let second = TestApp::builder().database(Some(&relay.url)).start();
    let admin = first.admin();
    let [revoked, kept] = [(); 2].map(|()| second.client(&admin.create(json!({})).token));
    let load = Load::of([checking(&revoked)]);
    wait_until("the cache to be warm", || load.statuses_from_now() == [200]);

    relay.set(cut);
    admin.revoke(&revoked).is(200);
    let returned = Instant::now();
    std::thread::scope(|scope| {
        scope.spawn(|| second.anonymous().get("/readyz").is(503));
        scope.spawn(|| checking(&revoked).send().is(503));
        second.anonymous().get("/healthz").is(200);
        // Its checksum refuses it without the database.
        second.client(&format!("sck_{}", "0".repeat(42))).check("scripts:read").is(401);
    });

    relay.set(Line::Open);
    wait_until("the server to recover", || checking(&kept).send().status == 200 && load.statuses_from_now() == [401]);
    assert!(load.statuses_since(returned, 5).iter().all(|status| matches!(status, 401 | 503)));
}

#[test]
#[ignore = "needs Postgres's programs"]
fn a_server_whose_connections_are_reset_passes_nothing_that_was_revoked() {
    assert_exact_across_a_cut(Line::Reset);
}

#[test]
#[ignore = "needs Postgres's programs"]
fn a_server_whose_database_falls_silent_passes_nothing_that_was_revoked() {
    assert_exact_across_a_cut(Line::Silent);
}

#[test]
#[ignore = "needs Postgres's programs"]
fn postgres_stopped_and_started_under_load_gives_503_and_then_recovers() {
    let mut postgres = Postgres::start();
    let app = TestApp::builder().database(Some(&postgres.url)).start();
    let admin = app.admin();
    let [live, revoked] = [(); 2].map(|()| admin.create(json!({})));
    admin.revoke(&revoked).is(200);
    let began = Instant::now();
    let [on_live, on_revoked] = [&live, &revoked].map(|token| Load::of([checking(token)]));

    for mode in ["fast", "immediate"] {
        postgres.stop(mode);
        wait_until("the lease to end", || checking(&live).send().status == 503);
        let ended = Instant::now();
        std::thread::scope(|scope| {
            scope.spawn(|| admin.revoke(&live).is(503));
            scope.spawn(|| app.anonymous().get("/readyz").is(503));
            assert_eq!(on_live.statuses_since(ended, 1), [503]);
        });
        app.anonymous().get("/healthz").is(200);

        postgres.start_again();
        wait_until("the server to recover", || on_live.statuses_from_now() == [200]);
        wait_until("writes to recover", || admin.try_create(json!({})).status == 201);
        app.anonymous().get("/readyz").is(200);
    }
    assert_eq!(on_live.statuses_since(began, 1), [200, 503]);
    assert_eq!(on_revoked.statuses_since(began, 1), [401, 503]);
}

#[test]
#[ignore = "needs Postgres's programs"]
fn connections_that_fall_silent_under_load_are_replaced() {
    let postgres = Postgres::start();
    let relay = Relay::to(&postgres);
    let app = TestApp::builder().database(Some(&relay.url)).start();
    let admin = app.admin();
    let [token, revoked] = [(); 2].map(|()| admin.create(json!({})));
    let relabel = format!("/api/users/tokens/update_label/{}", revoked.prefix());
    let reads = (0..8).map(|_| token.request("GET", "/api/users/tokens/list"));
    let writes = (0..3).map(|_| admin.request("POST", &relabel).json(json!({ "label": "busy" })));
    let load = Load::of(reads.chain(writes).chain([checking(&token)]));
    assert_eq!(load.statuses_from_now(), [200]);

    // While new connections are silent too, nothing can be ready.
    relay.set(Line::Silent);
    app.anonymous().get("/readyz").is(503);
    relay.set(Line::Open);
    for _ in 0..2 {
        wait_until("the server to recover", || load.statuses_from_now() == [200]);
        relay.strand_connections();
        wait_until("the server to be ready", || app.anonymous().get("/readyz").status == 200);
        token.get("/api/users/tokens/list").is(200);
    }
    wait_until("the server to recover", || load.statuses_from_now() == [200]);
    admin.revoke(&revoked).is(200);
    checking(&revoked).send().is(401);
}

#[test]
#[ignore = "needs Postgres's programs"]
fn a_locked_table_gives_503_and_leaves_no_connections_behind() {
    let postgres = Postgres::start();
    let app = TestApp::builder().database(Some(&postgres.url)).start();
    let token = app.admin().create(json!({}));
    let waiting = || {
        let query = "SELECT pid, query_start FROM pg_stat_activity \
            WHERE application_name = 'scopekey' AND wait_event_type = 'Lock'";
        postgres.sql(query).lines().map(str::to_owned).collect::<Vec<_>>()
    };
    // As a VACUUM FULL would.
    let mut holder = Command::new("psql").args(["--no-psqlrc", "--quiet", &postgres.url]).stdin(Stdio::piped()).spawn();
    let holder = holder.as_mut().unwrap();
    writeln!(holder.stdin.as_mut().unwrap(), "BEGIN; LOCK TABLE changes;").unwrap();

    let mut polls = BTreeSet::new();
    wait_until("three polls to have met the lock", || {
        polls.extend(waiting());
        polls.len() >= 3
    });
    assert!(waiting().len() <= 2, "{:?}", waiting());
    app.anonymous().get("/readyz").is(503);

    drop(holder.stdin.take());
    assert!(holder.wait().unwrap().success());
    wait_until("the server to be ready", || app.anonymous().get("/readyz").status == 200);
    token.check("scripts:read").is(200);
}
