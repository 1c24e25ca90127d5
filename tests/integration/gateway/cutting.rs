//! Once a token may no longer do what its stream does, no further byte passes.

use std::io::Read;
use std::process::{Command, Stdio};
use std::time::Duration;

use serde_json::json;

use super::rig::{End, Rig, Upstream, chunk, events, lines, upload, websocket};
use crate::support::{Client, Line, Postgres, Relay, TestApp, from_now, wait_until};

/// Opens each kind of stream, does `change`, and then writes into every end.
#[track_caller]
fn assert_cut_by(client: &Client, upstream: &Upstream, change: impl FnOnce()) {
    let open = [events, websocket, upload].map(|open| open(client, upstream));
    change();
    for (mut near, mut far) in open {
        near.write(chunk("too late"));
        far.write(chunk("too late"));
        assert!(!near.rest().contains("too late"));
        assert_eq!(far.rest(), "");
    }
}

#[test]
fn a_revoke_on_another_server_cuts_its_streams_and_no_others() {
    let rig = Rig::start("");
    let other = rig.app.second_server();
    let client = rig.client(&["files:write"]);
    let (mut near, mut far) = websocket(&rig.client(&["files:write"]), &rig.upstream);
    assert_cut_by(&client, &rig.upstream, || drop(other.client(&rig.app.admin().token).revoke(&client).is(200)));
    far.write("goes on");
    assert_eq!(near.take(7), "goes on");
}

#[test]
fn narrowing_cuts_only_what_is_no_longer_allowed() {
    let rig = Rig::start("");
    let admin = rig.app.admin();
    let client = rig.client(&["files:write"]);
    let narrow = |scope: &str| drop(admin.act_on(&client, "update_scopes", json!({ "scopes": [scope] })).is(200));
    let (mut near, mut far) = websocket(&client, &rig.upstream);
    narrow("files:write:a");
    far.write("goes on");
    assert_eq!(near.take(7), "goes on");
    assert_cut_by(&client, &rig.upstream, || narrow("files:write:b"));
}

#[test]
fn an_owner_who_loses_the_permission_or_is_disabled_is_cut_off() {
    let rig = Rig::start("");
    let admin = rig.app.admin();
    let member = rig.app.member("dana");
    let client = Client::new(&rig.url, &member.create(json!({})).token);
    admin.set_permissions("dana", &["files:write"]);
    assert_cut_by(&client, &rig.upstream, || admin.set_permissions("dana", &[]));
    admin.set_permissions("dana", &["files:write"]);
    assert_cut_by(&client, &rig.upstream, || {
        drop(rig.app.cli(&["admin", "disable-user", &member.email]).run().succeeds())
    });
}

#[test]
fn expiry_cuts_streams() {
    let rig = Rig::start("");
    let token = rig.app.admin().create(json!({ "expiration": from_now(12) }));
    assert_cut_by(&Client::new(&rig.url, &token.token), &rig.upstream, || {
        wait_until("the token to expire", || token.check("files:read").status == 401);
    });
}

#[test]
fn a_quiet_stream_is_closed_and_one_with_no_answer_yet_is_told_why() {
    let rig = Rig::start("");
    let client = rig.client(&["files:write"]);
    let (mut near, mut far) = websocket(&client, &rig.upstream);
    let (mut waiting, mut slow, _) = rig.begin(&client, "GET /files/a", "");
    rig.app.admin().revoke(&client).is(200);
    assert_eq!([near.rest(), far.rest(), slow.rest()], ["", "", ""]);
    waiting.message().is(401).says("revoked");
}

const ANSWER_BYTES: usize = 1 << 20;

/// With as much of the answer as the buffers on the way will take.
fn fill(far: &mut End) {
    far.0.get_ref().set_write_timeout(Some(Duration::from_millis(500))).unwrap();
    far.write(vec![b'x'; ANSWER_BYTES]);
    std::thread::sleep(Duration::from_millis(500));
}

#[test]
fn what_waits_in_the_gateways_buffers_is_not_delivered_afterwards() {
    let rig = Rig::start("");
    let client = rig.client(&["files:read"]);
    let (mut near, mut far, _) = rig.begin(&client, "GET /files/a", "");
    // Unless it is told otherwise, the kernel takes this much at once.
    far.write(lines(&format!("HTTP/1.1 200 OK|Content-Length: {ANSWER_BYTES}")));
    fill(&mut far);
    rig.app.admin().revoke(&client).is(200);
    let arrived = rustix::io::ioctl_fionread(near.0.get_ref()).unwrap() as usize;
    far.rest();
    assert!(near.rest().len() <= arrived);
}

#[test]
#[ignore = "needs curl"]
fn an_http2_stream_is_cut_too() {
    let rig = Rig::start("");
    let client = rig.client(&["files:read"]);
    let mut curl = Command::new("curl");
    curl.args([
        "-sSN",
        "--noproxy",
        "*",
        "--http2-prior-knowledge",
        &format!("{}/files/a?token={}", rig.url, client.token),
    ]);
    let mut curl = curl.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    let mut far = rig.upstream.accept();
    far.head();
    far.write(lines("HTTP/1.1 200 OK|Transfer-Encoding: chunked") + &chunk("in time"));
    let mut printed = [0; 7];
    curl.stdout.as_mut().unwrap().read_exact(&mut printed).unwrap();
    assert_eq!(&printed, b"in time");
    rig.app.admin().revoke(&client).is(200);
    far.write(chunk("too late") + &chunk(""));
    let output = curl.wait_with_output().unwrap();
    assert!(!output.status.success() && output.stdout.is_empty(), "{output:?}");
}

#[test]
#[ignore = "needs Postgres's programs"]
fn a_server_that_has_lost_its_database_passes_nothing_after_a_revoke() {
    let postgres = Postgres::start();
    let first = TestApp::builder().database(Some(&postgres.url)).start();
    for loss in [Line::Reset, Line::Silent] {
        let relay = Relay::to(&postgres);
        let rig = Rig::of(TestApp::builder().database(Some(&relay.url)), "");
        let client = Client::new(&rig.url, &first.admin().create(json!({})).token);
        assert_cut_by(&client, &rig.upstream, || {
            relay.set(loss);
            first.admin().revoke(&client).is(200);
        });
    }
}

#[test]
#[ignore = "needs Postgres's programs"]
fn streams_pause_while_postgres_restarts_and_only_those_of_valid_tokens_resume() {
    let mut postgres = Postgres::start();
    let relay = Relay::to(&postgres);
    let rig = Rig::of(TestApp::builder().database(Some(&relay.url)), "");
    let [kept, revoked] = [(); 2].map(|()| rig.client(&["files:write"]));
    let mut streams = [&kept, &revoked].map(|client| events(client, &rig.upstream));

    relay.set(Line::Reset);
    postgres.stop("fast");
    wait_until("the outage to be noticed", || rig.app.client(&kept.token).check("files:read").status == 503);
    postgres.start_again();
    postgres.sql(&format!("UPDATE tokens SET revoked_at = 1 WHERE prefix = '{}'", revoked.prefix()));
    streams.iter_mut().for_each(|(_, far)| far.write(chunk("data: 2\n\n")));
    std::thread::sleep(Duration::from_millis(300));
    assert_eq!(rustix::io::ioctl_fionread(streams[0].0.0.get_ref()).unwrap(), 0);

    relay.set(Line::Open);
    assert_eq!(streams[0].0.chunk(), "data: 2\n\n");
    assert_eq!(streams[1].0.rest(), "");
}

#[test]
fn revoking_a_grant_cuts_the_streams_of_all_its_tokens_and_a_refresh_cuts_none() {
    let rig = Rig::start("protocol = 'mcp'");
    let editor = crate::grants::Editor::register(&rig.app, "api");
    let first = editor.connect("files:read");
    let earlier = events(&Client::new(&rig.url, &first.access), &rig.upstream);
    let latest = Client::new(&rig.url, &editor.refresh(&first).access);
    let mut streams = [earlier, events(&latest, &rig.upstream)];
    for (near, far) in &mut streams {
        far.write(chunk("data: 2\n\n"));
        assert_eq!(near.chunk(), "data: 2\n\n");
    }
    rig.app.admin().revoke(&latest).is(200);
    for (near, far) in &mut streams {
        far.write(chunk("data: 3\n\n"));
        assert_eq!(near.rest(), "");
    }
}

#[test]
fn a_grants_access_tokens_end_when_it_is_revoked_among_many_with_the_token_that_widened_it() {
    let rig = Rig::start("protocol = 'mcp'");
    let admin = rig.app.admin();
    let mut named = Vec::from_iter((0..60).map(|_| admin.create(json!({}))));
    let access = Client::new(&rig.url, &crate::grants::Editor::register(&rig.app, "api").connect("files:read").access);
    named[59].act_on(&access, "update_scopes", json!({ "scopes": ["files:write"] })).is(200);
    named.push(access.clone());
    let prefixes = Vec::from_iter(named.iter().map(Client::prefix));
    admin.post("/api/users/tokens/delete_many", json!({ "prefixes": prefixes })).is(200);
    End::asking(&access, "GET /unknown", "").message().is(401);
}
