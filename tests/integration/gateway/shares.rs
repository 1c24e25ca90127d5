//! One user cannot take all of the gateway's memory or connections.

use serde_json::json;

use super::rig::{End, Rig, events};
use crate::support::{Client, wait_for, wait_until};
use crate::wire::Wire;

const MIB: usize = 1 << 20;

/// Returns a client of the gateway, with a token of a new member who may write every file.
fn member(rig: &Rig, name: &str) -> Client {
    let member = rig.app.member(name);
    rig.app.admin().set_permissions(name, &["files:write"]);
    Client::new(&rig.url, &member.create(json!({})).token)
}

#[test]
fn stalled_bodies_use_up_only_their_users_share_and_disabling_the_user_ends_them() {
    let rig = Rig::start("");
    let client = member(&rig, "member");
    let stall = |length: usize| {
        End::asking(&client, &format!("POST /folders|Content-Length: {length}"), &" ".repeat(length - 1))
    };
    let stalled = [(); 2].map(|()| stall(25 * MIB));
    // A body that is read whole is refused as malformed, so none reaches the upstream.
    let post = |client: &Client| End::asking(client, "POST /folders", &"{".repeat(MIB)).message();
    let mut further = Vec::new();
    let refusal = wait_for("a 429", || {
        further.push(stall(MIB));
        Some(post(&client)).filter(|got| got.first_line.contains("429"))
    });
    refusal.says("This user is at their limit of 64 MiB for request bodies");
    post(&rig.client(&["files:write"])).is(400);

    rig.app.admin().post("/api/admin/users/disable/member", json!({})).is(200);
    for mut end in stalled {
        end.message().is(401);
    }
}

#[test]
fn a_token_that_is_over_its_rate_limit_is_not_asked_for_a_large_body() {
    let rig = Rig::start("");
    let token = rig.app.admin().create(json!({ "rate_limit": { "requests": 1, "seconds": 3600 } }));
    let client = Client::new(&rig.url, &token.token);
    let body = format!(r#"{{"folder": "a"}}{}"#, " ".repeat(100_000));
    rig.exchange(&client, "POST /folders", &body, "200 OK", "").1.is(200);
    let announced = format!("POST /folders|Content-Length: {}|Expect: 100-continue", 32 * MIB);
    End::asking(&client, &announced, "").message().is(429).says("rate limit");
}

#[test]
#[ignore = "needs prlimit"]
fn idle_connections_to_a_service_keep_nobody_out_and_cut_no_stream() {
    let rig = Rig::start("");
    let admin = rig.app.admin();
    let client = rig.client(&["files:read"]);
    rig.app.limit("--nofile=256");
    let (mut near, mut far) = events(&client, &rig.upstream);
    let _idle = [(); 300].map(|()| Wire::to(&rig.url));

    rig.app.anonymous().get("/healthz").is(200);
    admin.post("/api/w/main/jobs/run_wait_result/p/f/examples/hello", json!({})).is(200);
    wait_until("a request from the same address", || {
        Wire::to(&rig.url).send("GET /files/a", &[], "").answer().status == Some(401)
    });
    far.write("4\r\nmore\r\n");
    assert_eq!(near.chunk(), "more");
}

#[test]
#[ignore = "needs prlimit"]
fn a_user_has_half_of_the_open_requests() {
    let rig = Rig::start("");
    let client = member(&rig, "member");
    let other = rig.client(&["files:read"]);
    rig.app.limit("--nofile=256");
    let _open = [(); 32].map(|()| events(&client, &rig.upstream));
    End::asking(&client, "GET /files/a", "").message().is(429).says("limit of 32 open requests through the gateway");
    events(&other, &rig.upstream);
}
