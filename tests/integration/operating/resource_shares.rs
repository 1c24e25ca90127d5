//! One user or IP address cannot take all of the API's memory, connections or database.

use std::io::Read;
use std::time::Duration;

use serde_json::json;

use crate::raw_http::RawConnection;
use crate::support::{Client, TestApp, wait_for, wait_until, with_numbers};

const MIB: usize = 1 << 20;

/// Sends all but the last byte of a 1 MiB request body.
fn stall(wire: RawConnection, path: &str, header: &str) -> RawConnection {
    wire.write(format!(
        "POST {path} HTTP/1.1\r\nHost: a\r\n{header}\r\nContent-Length: {MIB}\r\n\r\n{}",
        " ".repeat(MIB - 1)
    ))
}

#[test]
fn stalled_bodies_exhaust_only_the_share_of_their_sender() {
    let app = TestApp::start();
    let member = app.add_member("member").create_token(json!({}));
    let other = app.add_member("other");
    let large = format!("{{}}{}", " ".repeat(MIB - 2));
    let post =
        |client: &Client, path: &str| client.request("POST", path).body("application/json", large.clone()).send();

    let mut stalled = Vec::new();
    // A stalled body that arrives with the probe may be rejected in its place, so each attempt adds more.
    let mut stall_until_429 = |client: &Client, path: &str| {
        let header = if client.token.is_empty() { "X-Stranger: yes".to_owned() } else { client.bearer_line() };
        wait_for("a 429", || {
            stalled.extend([(); 4].map(|()| stall(RawConnection::open(&app.base_url), path, &header)));
            Some(post(client, path)).filter(|response| response.status == 429)
        })
    };
    stall_until_429(&app.anonymous(), "/api/auth/login")
        .assert_contains("This IP address is at its limit of 8 MiB for request bodies");
    stall_until_429(&member, "/api/users/tokens/create")
        .assert_contains("This user is at their limit of 16 MiB for request bodies");

    post(&other, "/api/users/tokens/create").assert_status(201);
    RawConnection::open_from(2, &app.base_url).send("POST /api/auth/login", &[], &large).response().assert_status(400);
    app.sign_in(&other.email);
}

/// Returns the status of a response, and leaves the rest of it unread.
fn begin_reading(client: &Client, path: &str) -> (u16, RawConnection) {
    let mut wire = RawConnection::open(&client.base_url).send(&format!("GET {path}"), &[&client.bearer_line()], "");
    let mut start = [0; 12];
    wire.0.read_exact(&mut start).unwrap();
    (str::from_utf8(&start[9..]).unwrap().parse().unwrap(), wire)
}

#[test]
#[ignore = "needs sqlite3"]
fn unread_responses_exhaust_only_the_share_of_their_recipient() {
    let app = TestApp::with_args(&["--max-job-output", "20000000"]);
    let admin = app.admin();
    let token = admin.create_token(json!({}));
    app.write_script("f/test/loud", "head -c 15000000 /dev/zero | tr '\\0' x >&2");
    admin.post("/api/w/main/jobs/run_wait_result/p/f/test/loud", json!({})).assert_status(200);
    let job = format!("/api/w/main/jobs_u/get/{}", admin.get("/api/w/main/jobs/list").column("id")[0]);

    // Four responses of 15 MB fit in the user's share of 64 MiB, and a fifth does not.
    let unread = [(); 4].map(|()| begin_reading(&token, &job));
    assert!(unread.iter().all(|(status, _)| *status == 200));
    token.get(&job).assert_status(429).assert_contains("limit of 64 MiB for unread responses");
    token.get("/api/users/whoami").assert_status(200);
    // A user's sessions have a separate share from their tokens.
    let response = admin.get(&job).assert_status(200);
    assert_eq!(response.header("content-length"), response.text.len().to_string());

    drop(unread);
    wait_until("the share to be free again", || token.get(&job).status == 200);
}

#[test]
#[ignore = "needs prlimit"]
fn idle_connections_are_evicted_and_stalled_ones_exhaust_only_the_share_of_their_ip_address() {
    let app = TestApp::start();
    let admin = app.admin();
    // The server allows connections for a quarter of the files, and gives one IP address three quarters of those: 48.
    app.set_resource_limit("--nofile=256");
    let _idle = [(); 300].map(|()| RawConnection::open(&app.base_url));
    wait_until("a request from the same address", || {
        RawConnection::open(&app.base_url).send("GET /healthz", &[], "").response().status == Some(200)
    });
    admin.post("/api/w/main/jobs/run_wait_result/p/f/examples/hello", json!({})).assert_status(200);

    let mut stalled = Vec::new();
    let denial = wait_for("the address to be rejected", || {
        stalled
            .extend([(); 10].map(|()| RawConnection::open_from(2, &app.base_url).write("GET /healthz HTTP/1.1\r\n")));
        Some(RawConnection::open_from(2, &app.base_url).send("GET /healthz", &[], "").response())
            .filter(|response| response.status == Some(429))
    });
    assert!(denial.text.contains("This IP address is at its limit of 48 connections at once"), "{denial:?}");
    RawConnection::open_from(3, &app.base_url).send("GET /healthz", &[], "").response().assert_status(200);
}

#[test]
#[ignore = "needs prlimit"]
fn script_request_gets_503_rather_than_404_when_file_descriptors_run_out() {
    let app = TestApp::start();
    let token = app.admin().create_token(json!({}));
    token.get("/api/w/main/scripts/list").assert_status(200);
    let headers = |path: &str| format!("GET /api/w/main/{path} HTTP/1.1\r\nHost: a\r\n{}\r\n", token.bearer_line());
    // A first request makes the server accept each connection while it still has file descriptors.
    let wires = ["scripts/list", "jobs/run_wait_result/p/f/examples/hello"].map(|path| {
        let mut wire = RawConnection::open(&app.base_url).write("GET /healthz HTTP/1.1\r\nHost: a\r\n\r\n");
        assert_ne!(wire.0.read(&mut [0; 1000]).unwrap(), 0);
        wire.write(headers(path))
    });
    app.set_resource_limit("--nofile=3");
    for wire in wires {
        wire.write("Connection: close\r\n\r\n").response().assert_status(503);
    }
}

#[test]
fn long_method_is_truncated_in_the_log() {
    let app = TestApp::start();
    RawConnection::open(&app.base_url)
        .send(&format!("{} /api/version", "M".repeat(60_000)), &[], "")
        .response()
        .assert_status(405);
    wait_until("the request to be logged", || app.logs().contains("MMMM"));
    assert!(!app.logs().contains(&"M".repeat(33)));
}

#[test]
#[ignore = "needs sqlite3"]
fn audit_searches_do_not_block_other_users_and_stop_when_the_client_disconnects() {
    let app = TestApp::start();
    let admin = app.admin();
    let searcher = app.add_member("member").create_token(json!({}));
    app.sql(&format!(
        "{} INSERT INTO audit (at, action, actor_id, actor, target, detail)
         SELECT n, 'token.edit', id, username, 'sck_' || n, 'an edit' FROM numbers, users WHERE username = 'member'",
        with_numbers(400_000)
    ));
    let search =
        || RawConnection::open(&app.base_url).send("GET /api/audit/list?q=nowhere", &[&searcher.bearer_line()], "");
    let searches = [(); 100].map(|()| search());

    let token = admin.create_token(json!({}));
    token.check("scripts:read").assert_status(200);
    admin.revoke(&token).assert_status(200);
    app.anonymous().get("/readyz").assert_status(200);
    assert!(!app.logs().contains("status=503"));

    // The server stops an abandoned search only once the search is half a second old.
    std::thread::sleep(Duration::from_millis(600));
    drop(searches);
    wait_until("all searches to end", || app.logs().matches("/api/audit/list").count() == 100);
    assert!(app.logs().matches("status=408").count() > 50, "{}", app.logs());
}

#[test]
#[ignore = "needs prlimit"]
fn behind_a_proxy_each_client_has_its_own_share_of_unfinished_bodies() {
    let app = TestApp::with_args(&["--trusted-proxy", "127.0.0.1"]);
    // One client may then have 32 unfinished bodies, which is an eighth of the limit on files.
    app.set_resource_limit("--nofile=256");
    let partial_request =
        "POST /api/auth/login HTTP/1.1\r\nHost: a\r\nX-Forwarded-For: 192.0.2.1\r\nContent-Length: 9\r\n\r\n{";
    let post = |address: &str| {
        RawConnection::open(&app.base_url)
            .send("POST /api/auth/login", &[&format!("X-Forwarded-For: {address}")], "{}")
            .response()
    };
    let mut stalled = Vec::new();
    let denial = wait_for("a 429", || {
        stalled.push(RawConnection::open(&app.base_url).write(partial_request));
        Some(post("192.0.2.1")).filter(|response| response.status == Some(429))
    });
    assert!(denial.text.contains("limit of 32 requests with unfinished bodies"), "{denial:?}");
    post("192.0.2.2").assert_status(400);
}
