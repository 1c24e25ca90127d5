//! One user cannot take all of the gateway's memory or connections.

use serde_json::json;

use super::rig::{End, Rig, events};
use crate::support::{Client, wait_for, wait_until};
use crate::wire::Wire;

const MIB: usize = 1 << 20;

/// Returns a client of the gateway, with a token of a new member who may write every file.
fn member(fixture: &Rig, name: &str) -> Client {
    let member = fixture.app.member(name);
    fixture.app.admin().set_permissions(name, &["files:write"]);
    Client::new(&fixture.url, &member.create(json!({})).token)
}

#[test]
fn stalled_bodies_use_only_their_users_memory_share_and_end_when_the_user_is_disabled() {
    let fixture = Rig::start("");
    let client = member(&fixture, "member");
    let stall = |length: usize| {
        End::asking(&client, &format!("POST /folders|Content-Length: {length}"), &" ".repeat(length - 1))
    };
    let stalled = [(); 2].map(|()| stall(25 * MIB));
    // A body that the gateway reads in full is rejected as malformed, so none reaches the upstream.
    let post = |client: &Client| End::asking(client, "POST /folders", &"{".repeat(MIB)).message();
    let mut more_stalled = Vec::new();
    let denial = wait_for("a 429", || {
        more_stalled.push(stall(MIB));
        Some(post(&client)).filter(|response| response.first_line.contains("429"))
    });
    denial.says("This user is at their limit of 64 MiB for request bodies");
    post(&fixture.client(&["files:write"])).is(400);

    fixture.app.admin().post("/api/admin/users/disable/member", json!({})).is(200);
    for mut connection in stalled {
        connection.message().is(401);
    }
}

#[test]
fn rate_limited_token_gets_429_before_it_sends_a_large_body() {
    let fixture = Rig::start("");
    let token = fixture.app.admin().create(json!({ "rate_limit": { "requests": 1, "seconds": 3600 } }));
    let client = Client::new(&fixture.url, &token.token);
    let body = format!(r#"{{"folder": "a"}}{}"#, " ".repeat(100_000));
    fixture.exchange(&client, "POST /folders", &body, "200 OK", "").1.is(200);
    let large_request = format!("POST /folders|Content-Length: {}|Expect: 100-continue", 32 * MIB);
    End::asking(&client, &large_request, "").message().is(429).says("rate limit");
}

#[test]
#[ignore = "needs prlimit"]
fn idle_connections_do_not_block_new_clients_or_close_streams() {
    let fixture = Rig::start("");
    let admin = fixture.app.admin();
    let client = fixture.client(&["files:read"]);
    fixture.app.limit("--nofile=256");
    let (mut client_conn, mut upstream_conn) = events(&client, &fixture.upstream);
    let _idle = [(); 300].map(|()| Wire::to(&fixture.url));

    fixture.app.anonymous().get("/healthz").is(200);
    admin.post("/api/w/main/jobs/run_wait_result/p/f/examples/hello", json!({})).is(200);
    wait_until("a request from the same address", || {
        Wire::to(&fixture.url).send("GET /files/a", &[], "").answer().status == Some(401)
    });
    upstream_conn.write("4\r\nmore\r\n");
    assert_eq!(client_conn.chunk(), "more");
}

#[test]
#[ignore = "needs prlimit"]
fn one_user_is_limited_to_half_of_the_open_requests() {
    let fixture = Rig::start("");
    let client = member(&fixture, "member");
    let other = fixture.client(&["files:read"]);
    fixture.app.limit("--nofile=256");
    let _open = [(); 32].map(|()| events(&client, &fixture.upstream));
    End::asking(&client, "GET /files/a", "").message().is(429).says("limit of 32 open requests through the gateway");
    events(&other, &fixture.upstream);
}
