//! A rate limit is shared by all servers, and survives the restart of any of them.
//!
//! A server reserves part of a limit, called its share, and spends that without asking the database. One share is at
//! most 1/32 of the limit, and all shares together at most 1/16. A limit of 20 therefore has no shares, and a limit of
//! 320 has shares of up to 10.

use rustix::process::Signal;
use serde_json::json;

use crate::support::{Client, TestApp, wait_until};
use crate::tokens::rate_limit::{count_allowed, monthly_limit};

fn clients_for(servers: &[&TestApp], token: &Client) -> Vec<Client> {
    servers.iter().map(|server| server.client(&token.token)).collect()
}

#[test]
fn requests_that_alternate_between_two_servers_share_one_rate_limit() {
    let first = TestApp::start();
    let second = first.second_server();
    // The second rate limit is high enough for the servers to take shares of it.
    for requests in [20, 320] {
        let clients = clients_for(&[&first, &second], &first.admin().create_token(monthly_limit(requests)));
        let allowed: u32 =
            clients.iter().cycle().take(requests as usize + 40).map(|client| count_allowed(client, 1)).sum();
        assert_eq!(allowed, requests);
    }
}

#[test]
fn concurrent_requests_to_three_servers_never_exceed_the_rate_limit() {
    let first = TestApp::start();
    let second = first.second_server();
    let third = first.second_server();
    let clients = clients_for(&[&first, &second, &third], &first.admin().create_token(monthly_limit(480)));
    let allowed: u32 = std::thread::scope(|threads| {
        let running: Vec<_> =
            clients.iter().cycle().take(9).map(|client| threads.spawn(|| count_allowed(client, 80))).collect();
        running.into_iter().map(|thread| thread.join().unwrap()).sum()
    });
    // Up to 1/16 of the limit can remain unused in the servers' shares.
    assert!((450..=480).contains(&allowed), "{allowed}");
}

#[test]
fn restart_does_not_refill_a_rate_limit_and_only_a_crash_loses_a_share() {
    let mut app = TestApp::start();
    for (signal, requests, min) in [(Signal::KILL, 20, 20), (Signal::TERM, 320, 320), (Signal::KILL, 320, 310)] {
        let token = app.admin().create_token(monthly_limit(requests));
        assert_eq!(count_allowed(&token, 15), 15);
        app.stop(signal);
        app.restart();
        let allowed = 15 + count_allowed(&app.client(&token.token), requests);
        assert!((min..=requests).contains(&allowed), "{allowed} of {requests} after {signal:?}");
    }
}

#[test]
fn share_of_an_idle_server_moves_to_the_busy_one() {
    let busy = TestApp::start();
    let idle = busy.second_server();
    let token = busy.admin().create_token(monthly_limit(320));
    let mut allowed = count_allowed(&idle.client(&token.token), 15) + count_allowed(&token, 320);
    wait_until("the share to come back", || {
        allowed += count_allowed(&token, 1);
        allowed >= 320
    });
    assert_eq!((allowed, count_allowed(&token, 3)), (320, 0));
}

#[test]
fn lowering_a_rate_limit_invalidates_existing_shares() {
    let first = TestApp::start();
    let second = first.second_server();
    let admin = first.admin();
    let token = admin.create_token(monthly_limit(1_000_000_000));
    let elsewhere = second.client(&token.token);
    assert_eq!(count_allowed(&elsewhere, 3), 3);
    admin.act_on(&token, "update_limits", monthly_limit(1)).assert_status(200);
    assert!(count_allowed(&elsewhere, 10) <= 1);
}

#[test]
fn trigger_rate_limit_is_shared_by_all_servers() {
    let first = TestApp::start();
    let second = first.second_server();
    let trigger = json!({
        "path": "hello", "http_method": "POST", "script_path": "f/examples/hello", "is_public": true,
        "rate_limit": { "requests": 3, "seconds": 3600 },
    });
    first.admin().post("/api/w/main/http_triggers/create", trigger).assert_status(201);
    let responses = [&first, &second, &first, &second].map(|app| app.anonymous().post("/api/r/hello", json!({})));
    assert_eq!(responses.each_ref().map(|response| response.status), [200, 200, 200, 429]);
    // One of the three requests per hour comes back every 1,200 seconds.
    assert_eq!(responses[1].header("ratelimit"), r#""trigger";r=1;t=1200"#);
}

#[test]
#[ignore = "needs prlimit"]
fn when_writes_fail_a_high_rate_limit_uses_its_share_and_a_low_one_gets_503() {
    let app = TestApp::builder().database(None).start();
    let admin = app.admin();
    let [low, high, unlimited] =
        [monthly_limit(20), monthly_limit(1_000_000_000), json!({})].map(|limits| admin.create_token(limits));
    high.check("scripts:read").assert_status(200);
    // A file size limit of one byte makes every write fail.
    app.set_resource_limit("--fsize=1:");
    assert_eq!(count_allowed(&high, 20), 20);
    low.check("scripts:read").assert_status(503).assert_contains("disk");
    unlimited.check("scripts:read").assert_status(200);
    app.set_resource_limit("--fsize=unlimited:");
    assert_eq!(count_allowed(&low, 25), 20);
}
