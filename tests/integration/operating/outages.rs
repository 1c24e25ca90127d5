//! Postgres outages. The server must respond with 503, allow no revoked token, and recover without a restart.

use std::collections::BTreeSet;
use std::io::Write;
use std::process::{Command, Stdio};
use std::time::Instant;

use serde_json::json;

use super::load::{Load, check_request};
use crate::support::{NetworkState, Postgres, Relay, TestApp, wait_until};

fn assert_revocation_survives_outage(fault: NetworkState) {
    let postgres = Postgres::start();
    let relay = Relay::to(&postgres);
    let first = TestApp::builder().database(Some(&postgres.url)).start();
    let second = TestApp::builder().database(Some(&relay.url)).start();
    let admin = first.admin();
    let [revoked, kept] = [(); 2].map(|()| second.client(&admin.create_token(json!({})).token));
    let load = Load::start([check_request(&revoked)]);
    wait_until("the cache to be warm", || load.statuses_from_now() == [200]);

    relay.set_network(fault);
    admin.revoke(&revoked).assert_status(200);
    let revoked_at = Instant::now();
    std::thread::scope(|scope| {
        scope.spawn(|| second.anonymous().get("/readyz").assert_status(503));
        scope.spawn(|| check_request(&revoked).send().assert_status(503));
        second.anonymous().get("/healthz").assert_status(200);
        // A token with a bad checksum is rejected without the database.
        second.client(&format!("sck_{}", "0".repeat(42))).check("scripts:read").assert_status(401);
    });

    relay.set_network(NetworkState::Open);
    wait_until("the server to recover", || {
        check_request(&kept).send().status == 200 && load.statuses_from_now() == [401]
    });
    assert!(load.statuses_since(revoked_at, 5).iter().all(|status| matches!(status, 401 | 503)));
}

#[test]
#[ignore = "needs Postgres's programs"]
fn revoked_token_is_never_allowed_while_database_connections_are_reset() {
    assert_revocation_survives_outage(NetworkState::Reset);
}

#[test]
#[ignore = "needs Postgres's programs"]
fn revoked_token_is_never_allowed_while_the_database_is_silent() {
    assert_revocation_survives_outage(NetworkState::Silent);
}

#[test]
#[ignore = "needs Postgres's programs"]
fn stopping_postgres_under_load_gives_503_until_it_is_started_again() {
    let mut postgres = Postgres::start();
    let app = TestApp::builder().database(Some(&postgres.url)).start();
    let admin = app.admin();
    let [live, revoked] = [(); 2].map(|()| admin.create_token(json!({})));
    admin.revoke(&revoked).assert_status(200);
    let start = Instant::now();
    let [live_load, revoked_load] = [&live, &revoked].map(|token| Load::start([check_request(token)]));

    for mode in ["fast", "immediate"] {
        postgres.stop(mode);
        wait_until("the lease to end", || check_request(&live).send().status == 503);
        let lease_ended_at = Instant::now();
        std::thread::scope(|scope| {
            scope.spawn(|| admin.revoke(&live).assert_status(503));
            scope.spawn(|| app.anonymous().get("/readyz").assert_status(503));
            assert_eq!(live_load.statuses_since(lease_ended_at, 1), [503]);
        });
        app.anonymous().get("/healthz").assert_status(200);

        postgres.start_again();
        wait_until("the server to recover", || live_load.statuses_from_now() == [200]);
        wait_until("writes to recover", || admin.try_create_token(json!({})).status == 201);
        app.anonymous().get("/readyz").assert_status(200);
    }
    assert_eq!(live_load.statuses_since(start, 1), [200, 503]);
    assert_eq!(revoked_load.statuses_since(start, 1), [401, 503]);
}

#[test]
#[ignore = "needs Postgres's programs"]
fn connections_that_fall_silent_under_load_are_replaced() {
    let postgres = Postgres::start();
    let relay = Relay::to(&postgres);
    let app = TestApp::builder().database(Some(&relay.url)).start();
    let admin = app.admin();
    let [token, revoked] = [(); 2].map(|()| admin.create_token(json!({})));
    let relabel = format!("/api/users/tokens/update_label/{}", revoked.prefix());
    let reads = (0..8).map(|_| token.request("GET", "/api/users/tokens/list"));
    let writes = (0..3).map(|_| admin.request("POST", &relabel).json(json!({ "label": "busy" })));
    let load = Load::start(reads.chain(writes).chain([check_request(&token)]));
    assert_eq!(load.statuses_from_now(), [200]);

    // The server cannot be ready while new connections are silent too.
    relay.set_network(NetworkState::Silent);
    app.anonymous().get("/readyz").assert_status(503);
    relay.set_network(NetworkState::Open);
    for _ in 0..2 {
        wait_until("the server to recover", || load.statuses_from_now() == [200]);
        relay.silence_connections();
        wait_until("the server to be ready", || app.anonymous().get("/readyz").status == 200);
        token.get("/api/users/tokens/list").assert_status(200);
    }
    wait_until("the server to recover", || load.statuses_from_now() == [200]);
    admin.revoke(&revoked).assert_status(200);
    check_request(&revoked).send().assert_status(401);
}

#[test]
#[ignore = "needs Postgres's programs"]
fn locked_table_gives_503_and_leaks_no_connections() {
    let postgres = Postgres::start();
    let app = TestApp::builder().database(Some(&postgres.url)).start();
    let token = app.admin().create_token(json!({}));
    let waiting = || {
        let query = "SELECT pid, query_start FROM pg_stat_activity \
            WHERE application_name = 'scopekey' AND wait_event_type = 'Lock'";
        postgres.sql(query).lines().map(str::to_owned).collect::<Vec<_>>()
    };
    // Lock the table, as VACUUM FULL would.
    let mut psql = Command::new("psql").args(["--no-psqlrc", "--quiet", &postgres.url]).stdin(Stdio::piped()).spawn();
    let psql = psql.as_mut().unwrap();
    writeln!(psql.stdin.as_mut().unwrap(), "BEGIN; LOCK TABLE changes;").unwrap();

    let mut polls = BTreeSet::new();
    wait_until("three polls to block on the lock", || {
        polls.extend(waiting());
        polls.len() >= 3
    });
    // A poll that timed out must not leave its backend waiting for the lock.
    assert!(waiting().len() <= 2, "{:?}", waiting());
    app.anonymous().get("/readyz").assert_status(503);

    drop(psql.stdin.take());
    assert!(psql.wait().unwrap().success());
    wait_until("the server to be ready", || app.anonymous().get("/readyz").status == 200);
    token.check("scripts:read").assert_status(200);
}
