//! Streaming of bodies in both directions, connection reuse, timeouts and shutdown.

use std::net::TcpStream;
use std::time::Duration;

use rustix::process::Signal;

use super::rig::{End, Rig, chunk, events, lines, upload, websocket};
use crate::support::wait_until;
use crate::wire::{Wire, address_of};

#[test]
fn upload_gets_100_continue_only_when_authorized_and_is_streamed() {
    let fixture = Rig::start("");
    let request = "PUT /files/acme/a|Expect: 100-continue|Content-Length: 4";
    End::asking(&fixture.client(&["files:read"]), request, "").head().is(403);

    let (mut client_conn, mut upstream_conn, forwarded) = fixture.begin(&fixture.client(&["files:write"]), request, "");
    assert_eq!((forwarded.all("content-length"), forwarded.all("expect")), (vec!["4"], vec![]));
    client_conn.head().is(100);
    for half in ["ab", "cd"] {
        client_conn.write(half);
        assert_eq!(upstream_conn.take(2), half);
    }
    upstream_conn.write(lines("HTTP/1.0 201 Created") + "until the end");
    drop(upstream_conn);
    assert_eq!(client_conn.message().is(201).body, "until the end");
}

#[test]
fn request_and_response_stream_at_the_same_time() {
    let fixture = Rig::start("");
    let (mut client_conn, mut upstream_conn) = upload(&fixture.client(&["files:write"]), &fixture.upstream);
    upstream_conn.write(lines("HTTP/1.1 200 OK|Transfer-Encoding: chunked"));
    client_conn.head().is(200);
    for text in ["one", "two", ""] {
        client_conn.write(chunk(text));
        assert_eq!(upstream_conn.chunk(), text);
        upstream_conn.write(chunk(text));
        assert_eq!(client_conn.chunk(), text);
    }
}

#[test]
fn upstream_connection_is_reused_and_only_reads_are_retried_when_it_closes() {
    let fixture = Rig::start("");
    let client = fixture.client(&["files:write"]);
    let (mut client_conn, mut upstream_conn, _) = fixture.begin(&client, "HEAD /files/a", "");
    upstream_conn.write(lines("HTTP/1.1 200 OK|Content-Length: 7"));
    assert_eq!(client_conn.head().is(200).all("content-length"), ["7"]);
    for framed_body in ["Content-Length: 2\r\n\r\nok", "Transfer-Encoding: chunked\r\n\r\n2\r\nok\r\n0\r\n\r\n"] {
        client_conn.ask(&client, "POST /files/a", "body");
        assert_eq!(upstream_conn.message().body, "body");
        upstream_conn.write(format!("HTTP/1.1 200 OK\r\n{framed_body}"));
        client_conn.message().is(200).says("ok");
    }

    // The upstream closes the connection just as a request arrives. Only a read request is retried.
    let mut client_conn = End::asking(&client, "GET /files/a", "");
    let first = upstream_conn.head();
    drop(upstream_conn);
    let mut upstream_conn = fixture.upstream.accept();
    assert_eq!(format!("{:?}", upstream_conn.head()), format!("{first:?}"));
    upstream_conn.write(lines("HTTP/1.1 204 No Content"));
    client_conn.head().is(204);
    client_conn.ask(&client, "DELETE /files/a", "");
    upstream_conn.head();
    drop(upstream_conn);
    client_conn.message().is(502);
    fixture.upstream.assert_untouched();
}

#[test]
fn disconnect_on_one_side_closes_the_other_side() {
    let fixture = Rig::start("");
    let client = fixture.client(&["files:write"]);
    for open in [events, websocket, upload] {
        let (client_conn, mut upstream_conn) = open(&client, &fixture.upstream);
        drop(client_conn);
        assert_eq!(upstream_conn.rest(), "");
    }
    for open in [events, websocket] {
        let (mut client_conn, upstream_conn) = open(&client, &fixture.upstream);
        drop(upstream_conn);
        // No final chunk is sent, so the client can tell that the response is incomplete.
        assert_eq!(client_conn.rest(), "");
    }
}

#[test]
fn slow_clients_time_out_but_idle_streams_do_not() {
    let fixture = Rig::start("timeout_seconds = 5");
    let client = fixture.client(&["files:write"]);
    let (mut stream_client, mut stream_upstream) = events(&client, &fixture.upstream);
    let (mut client_conn, mut upstream_conn) = websocket(&client, &fixture.upstream);
    let (mut upload_client, mut upload_upstream) = upload(&client, &fixture.upstream);
    let mut partial_body = End::asking(&client, "POST /folders|Content-Length: 9", "{");
    let partial_headers = ["", "GET /files/a HTTP/1.1\r\nX-Slow: ", "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"];
    let stalled = partial_headers.map(|text| Wire::to(&fixture.url).write(text));

    upload_client.message().is(408);
    assert_eq!(upload_upstream.rest(), "");
    partial_body.message().is(408);
    stalled.into_iter().for_each(|wire| assert_ne!(wire.answer().status, Some(200)));
    std::thread::sleep(Duration::from_secs(2));
    stream_upstream.write(chunk("still here"));
    assert_eq!(stream_client.chunk(), "still here");
    client_conn.write("ping");
    assert_eq!(upstream_conn.take(4), "ping");
}

#[test]
fn shutdown_lets_requests_in_progress_finish() {
    let mut fixture = Rig::start("");
    let (mut client_conn, mut upstream_conn) = events(&fixture.client(&["files:read"]), &fixture.upstream);
    fixture.app.signal(Signal::TERM);
    wait_until("the port to be closed", || TcpStream::connect(address_of(&fixture.url)).is_err());
    // Wait for longer than a lease, so that the stream's permit has to be renewed.
    std::thread::sleep(Duration::from_millis(600));
    upstream_conn.write(chunk("last") + &chunk(""));
    assert_eq!([client_conn.chunk(), client_conn.chunk()], ["last", ""]);
    assert!(fixture.app.stop(Signal::TERM).success());
}
