//! Once a token loses the access that an open stream needs, the gateway forwards no more of that stream.

use std::io::Read;
use std::process::{Command, Stdio};
use std::time::Duration;

use serde_json::json;

use super::fixture::{
    Connection, Fixture, Upstream, chunk, header_block, open_event_stream, open_websocket, start_upload,
};
use crate::support::{Client, NetworkState, Postgres, Relay, TestApp, from_now, wait_until};

/// Opens each kind of stream, calls `change`, and asserts that nothing written afterwards is forwarded.
#[track_caller]
fn assert_streams_closed_by(client: &Client, upstream: &Upstream, change: impl FnOnce()) {
    let streams = [open_event_stream, open_websocket, start_upload].map(|open| open(client, upstream));
    change();
    for (mut client_conn, mut upstream_conn) in streams {
        client_conn.write(chunk("too late"));
        upstream_conn.write(chunk("too late"));
        assert!(!client_conn.read_to_end().contains("too late"));
        assert_eq!(upstream_conn.read_to_end(), "");
    }
}

#[test]
fn revoking_a_token_on_another_server_closes_only_its_streams() {
    let fixture = Fixture::start("");
    let other = fixture.app.second_server();
    let client = fixture.client(&["files:write"]);
    let (mut client_conn, mut upstream_conn) = open_websocket(&fixture.client(&["files:write"]), &fixture.upstream);
    assert_streams_closed_by(&client, &fixture.upstream, || {
        drop(other.client(&fixture.app.admin().token).revoke(&client).assert_status(200))
    });
    upstream_conn.write("goes on");
    assert_eq!(client_conn.read_text(7), "goes on");
}

#[test]
fn narrowing_scopes_closes_only_streams_that_are_no_longer_allowed() {
    let fixture = Fixture::start("");
    let admin = fixture.app.admin();
    let client = fixture.client(&["files:write"]);
    let narrow =
        |scope: &str| drop(admin.act_on(&client, "update_scopes", json!({ "scopes": [scope] })).assert_status(200));
    let (mut client_conn, mut upstream_conn) = open_websocket(&client, &fixture.upstream);
    narrow("files:write:a");
    upstream_conn.write("goes on");
    assert_eq!(client_conn.read_text(7), "goes on");
    assert_streams_closed_by(&client, &fixture.upstream, || narrow("files:write:b"));
}

#[test]
fn streams_close_when_the_owner_loses_the_permission_or_is_disabled() {
    let fixture = Fixture::start("");
    let admin = fixture.app.admin();
    let member = fixture.app.add_member("dana");
    let client = Client::new(&fixture.url, &member.create_token(json!({})).token);
    admin.set_permissions("dana", &["files:write"]);
    assert_streams_closed_by(&client, &fixture.upstream, || admin.set_permissions("dana", &[]));
    admin.set_permissions("dana", &["files:write"]);
    assert_streams_closed_by(&client, &fixture.upstream, || {
        drop(fixture.app.cli(&["admin", "disable-user", &member.email]).run().assert_success())
    });
}

#[test]
fn streams_close_when_the_token_expires() {
    let fixture = Fixture::start("");
    let token = fixture.app.admin().create_token(json!({ "expiration": from_now(12) }));
    assert_streams_closed_by(&Client::new(&fixture.url, &token.token), &fixture.upstream, || {
        wait_until("the token to expire", || token.check("files:read").status == 401);
    });
}

#[test]
fn revocation_closes_idle_streams_and_fails_pending_requests_with_401() {
    let fixture = Fixture::start("");
    let client = fixture.client(&["files:write"]);
    let (mut client_conn, mut upstream_conn) = open_websocket(&client, &fixture.upstream);
    let (mut pending_client, mut pending_upstream, _) = fixture.begin_request(&client, "GET /files/a", "");
    fixture.app.admin().revoke(&client).assert_status(200);
    assert_eq!([client_conn.read_to_end(), upstream_conn.read_to_end(), pending_upstream.read_to_end()], ["", "", ""]);
    pending_client.read_message().assert_status(401).assert_contains("revoked");
}

const RESPONSE_BYTES: usize = 1 << 20;

/// Writes as much of the response as the buffers between the upstream and the client will accept.
fn fill_buffers(upstream_conn: &mut Connection) {
    upstream_conn.0.get_ref().set_write_timeout(Some(Duration::from_millis(500))).unwrap();
    upstream_conn.write(vec![b'x'; RESPONSE_BYTES]);
    std::thread::sleep(Duration::from_millis(500));
}

#[test]
fn buffered_response_data_is_not_delivered_after_revocation() {
    let fixture = Fixture::start("");
    let client = fixture.client(&["files:read"]);
    let (mut client_conn, mut upstream_conn, _) = fixture.begin_request(&client, "GET /files/a", "");
    // With default socket options, the kernel would buffer this entire response at once.
    upstream_conn.write(header_block(&format!("HTTP/1.1 200 OK|Content-Length: {RESPONSE_BYTES}")));
    fill_buffers(&mut upstream_conn);
    fixture.app.admin().revoke(&client).assert_status(200);
    // The client may read what has already reached its own socket, but nothing that the gateway's side still holds.
    let bytes_received = rustix::io::ioctl_fionread(client_conn.0.get_ref()).unwrap() as usize;
    upstream_conn.read_to_end();
    assert!(client_conn.read_to_end().len() <= bytes_received);
}

#[test]
#[ignore = "needs curl"]
fn revocation_closes_an_http2_stream() {
    let fixture = Fixture::start("");
    let client = fixture.client(&["files:read"]);
    let mut curl = Command::new("curl");
    curl.args([
        "-sSN",
        "--noproxy",
        "*",
        "--http2-prior-knowledge",
        &format!("{}/files/a?token={}", fixture.url, client.token),
    ]);
    let mut curl = curl.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    let mut upstream_conn = fixture.upstream.accept();
    upstream_conn.read_headers();
    upstream_conn.write(header_block("HTTP/1.1 200 OK|Transfer-Encoding: chunked") + &chunk("in time"));
    let mut printed = [0; 7];
    curl.stdout.as_mut().unwrap().read_exact(&mut printed).unwrap();
    assert_eq!(&printed, b"in time");
    fixture.app.admin().revoke(&client).assert_status(200);
    upstream_conn.write(chunk("too late") + &chunk(""));
    let output = curl.wait_with_output().unwrap();
    assert!(!output.status.success() && output.stdout.is_empty(), "{output:?}");
}

#[test]
#[ignore = "needs Postgres's programs"]
fn server_that_lost_its_database_forwards_nothing_after_revocation() {
    let postgres = Postgres::start();
    let first = TestApp::builder().database(Some(&postgres.url)).start();
    for failure in [NetworkState::Reset, NetworkState::Silent] {
        let relay = Relay::to(&postgres);
        let fixture = Fixture::with_builder(TestApp::builder().database(Some(&relay.url)), "");
        let client = Client::new(&fixture.url, &first.admin().create_token(json!({})).token);
        assert_streams_closed_by(&client, &fixture.upstream, || {
            relay.set_network(failure);
            first.admin().revoke(&client).assert_status(200);
        });
    }
}

#[test]
#[ignore = "needs Postgres's programs"]
fn streams_pause_while_postgres_restarts_and_resume_only_for_valid_tokens() {
    let mut postgres = Postgres::start();
    let relay = Relay::to(&postgres);
    let fixture = Fixture::with_builder(TestApp::builder().database(Some(&relay.url)), "");
    let [kept, revoked] = [(); 2].map(|()| fixture.client(&["files:write"]));
    let mut streams = [&kept, &revoked].map(|client| open_event_stream(client, &fixture.upstream));

    relay.set_network(NetworkState::Reset);
    postgres.stop("fast");
    wait_until("the outage to be noticed", || fixture.app.client(&kept.token).check("files:read").status == 503);
    postgres.start_again();
    postgres.sql(&format!("UPDATE tokens SET revoked_at = 1 WHERE prefix = '{}'", revoked.prefix()));
    // The gateway still cannot reach the database, so it must forward nothing, even for the valid token.
    streams.iter_mut().for_each(|(_, upstream_conn)| upstream_conn.write(chunk("data: 2\n\n")));
    std::thread::sleep(Duration::from_millis(300));
    assert_eq!(rustix::io::ioctl_fionread(streams[0].0.0.get_ref()).unwrap(), 0);

    relay.set_network(NetworkState::Open);
    assert_eq!(streams[0].0.read_chunk(), "data: 2\n\n");
    assert_eq!(streams[1].0.read_to_end(), "");
}

#[test]
fn streams_survive_a_token_refresh_and_close_when_the_grant_is_revoked() {
    let fixture = Fixture::start("protocol = 'mcp'");
    let oauth_client = crate::grants::OAuthClient::register(&fixture.app, "api");
    let first = oauth_client.connect("files:read");
    let earlier = open_event_stream(&Client::new(&fixture.url, &first.access), &fixture.upstream);
    let latest = Client::new(&fixture.url, &oauth_client.refresh(&first).access);
    let mut streams = [earlier, open_event_stream(&latest, &fixture.upstream)];
    for (client_conn, upstream_conn) in &mut streams {
        upstream_conn.write(chunk("event: message\ndata: 2\n\n"));
        assert_eq!(client_conn.read_chunk(), "event: message\ndata: 2\n\n");
    }
    fixture.app.admin().revoke(&latest).assert_status(200);
    for (client_conn, upstream_conn) in &mut streams {
        upstream_conn.write(chunk("data: 3\n\n"));
        assert_eq!(client_conn.read_to_end(), "");
    }
}

#[test]
fn bulk_revocation_of_a_grant_and_the_token_that_widened_it_revokes_its_access_tokens() {
    let fixture = Fixture::start("protocol = 'mcp'");
    let admin = fixture.app.admin();
    // With this many tokens, the last ones do not fit in the request's transaction, and are revoked in later steps.
    let mut to_revoke = Vec::from_iter((0..60).map(|_| admin.create_token(json!({}))));
    let access = Client::new(
        &fixture.url,
        &crate::grants::OAuthClient::register(&fixture.app, "api").connect("files:read").access,
    );
    // Widening the grant puts it in the last token's family, so the revoke reaches it both that way and by name.
    to_revoke[59].act_on(&access, "update_scopes", json!({ "scopes": ["files:write"] })).assert_status(200);
    to_revoke.push(access.clone());
    let prefixes = Vec::from_iter(to_revoke.iter().map(Client::prefix));
    admin.post("/api/users/tokens/delete_many", json!({ "prefixes": prefixes })).assert_status(200);
    Connection::request(&access, "GET /unknown", "").read_message().assert_status(401);
}
