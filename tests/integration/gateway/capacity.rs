//! One user cannot take all of the gateway's memory or connections.

use serde_json::json;

use super::fixture::{Connection, Fixture, open_event_stream};
use crate::raw_http::RawConnection;
use crate::support::{Client, wait_for, wait_until};

const MIB: usize = 1 << 20;

/// Returns a client of the gateway, with a token of a new member who may write every file.
fn member_client(fixture: &Fixture, name: &str) -> Client {
    let member = fixture.app.add_member(name);
    fixture.app.admin().set_permissions(name, &["files:write"]);
    Client::new(&fixture.url, &member.create_token(json!({})).token)
}

#[test]
fn stalled_bodies_use_only_their_users_memory_share_and_end_when_the_user_is_disabled() {
    let fixture = Fixture::start("");
    let client = member_client(&fixture, "member");
    // The last byte is never sent, so the gateway keeps the rest of the body in memory.
    let stall = |length: usize| {
        Connection::request(&client, &format!("POST /folders|Content-Length: {length}"), &" ".repeat(length - 1))
    };
    // These take 50 MiB of the user's 64 MiB. Smaller bodies are added below until the rest is used up.
    let stalled = [(); 2].map(|()| stall(25 * MIB));
    // A body that the gateway reads in full is rejected as malformed, so none reaches the upstream.
    let post = |client: &Client| Connection::request(client, "POST /folders", &"{".repeat(MIB)).read_message();
    let mut more_stalled = Vec::new();
    let denial = wait_for("a 429", || {
        more_stalled.push(stall(MIB));
        Some(post(&client)).filter(|response| response.first_line.contains("429"))
    });
    denial.assert_contains("This user is at their limit of 64 MiB for request bodies");
    post(&fixture.client(&["files:write"])).assert_status(400);

    fixture.app.admin().post("/api/admin/users/disable/member", json!({})).assert_status(200);
    for mut connection in stalled {
        connection.read_message().assert_status(401);
    }
}

#[test]
fn rate_limited_token_gets_429_before_it_sends_a_large_body() {
    let fixture = Fixture::start("");
    let token = fixture.app.admin().create_token(json!({ "rate_limit": { "requests": 1, "seconds": 3600 } }));
    let client = Client::new(&fixture.url, &token.token);
    let body = format!(r#"{{"folder": "a"}}{}"#, " ".repeat(100_000));
    fixture.exchange(&client, "POST /folders", &body, "200 OK", "").1.assert_status(200);
    let large_request = format!("POST /folders|Content-Length: {}|Expect: 100-continue", 32 * MIB);
    Connection::request(&client, &large_request, "").read_message().assert_status(429).assert_contains("rate limit");
}

#[test]
#[ignore = "needs prlimit"]
fn idle_connections_do_not_block_new_clients_or_close_streams() {
    let fixture = Fixture::start("");
    let admin = fixture.app.admin();
    let client = fixture.client(&["files:read"]);
    fixture.app.set_resource_limit("--nofile=256");
    let (mut client_conn, mut upstream_conn) = open_event_stream(&client, &fixture.upstream);
    // The idle connections outnumber the files that the server may open.
    let _idle = [(); 300].map(|()| RawConnection::open(&fixture.url));

    fixture.app.anonymous().get("/healthz").assert_status(200);
    admin.post("/api/w/main/jobs/run_wait_result/p/f/examples/hello", json!({})).assert_status(200);
    wait_until("a request from the same address", || {
        RawConnection::open(&fixture.url).send("GET /files/a", &[], "").response().status == Some(401)
    });
    upstream_conn.write("4\r\nmore\r\n");
    assert_eq!(client_conn.read_chunk(), "more");
}

#[test]
#[ignore = "needs prlimit"]
fn one_user_is_limited_to_half_of_the_open_requests() {
    let fixture = Fixture::start("");
    let client = member_client(&fixture, "member");
    let other = fixture.client(&["files:read"]);
    // The gateway allows a quarter as many open requests as files, which is 64 here.
    fixture.app.set_resource_limit("--nofile=256");
    let _open = [(); 32].map(|()| open_event_stream(&client, &fixture.upstream));
    Connection::request(&client, "GET /files/a", "")
        .read_message()
        .assert_status(429)
        .assert_contains("limit of 32 open requests through the gateway");
    open_event_stream(&other, &fixture.upstream);
}
