//! Streaming of bodies in both directions, connection reuse, timeouts and shutdown.

use std::net::TcpStream;
use std::time::Duration;

use rustix::process::Signal;

use super::fixture::{Connection, Fixture, chunk, header_block, open_event_stream, open_websocket, start_upload};
use crate::raw_http::{RawConnection, socket_address};
use crate::support::wait_until;

#[test]
fn upload_gets_100_continue_only_when_authorized_and_is_streamed() {
    let fixture = Fixture::start("");
    let request = "PUT /files/acme/a|Expect: 100-continue|Content-Length: 4";
    Connection::request(&fixture.client(&["files:read"]), request, "").read_headers().assert_status(403);

    let (mut client_conn, mut upstream_conn, forwarded) =
        fixture.begin_request(&fixture.client(&["files:write"]), request, "");
    assert_eq!((forwarded.values("content-length"), forwarded.values("expect")), (vec!["4"], vec![]));
    client_conn.read_headers().assert_status(100);
    for half in ["ab", "cd"] {
        client_conn.write(half);
        assert_eq!(upstream_conn.read_text(2), half);
    }
    // This response declares no length, so its body ends when the upstream closes the connection.
    upstream_conn.write(header_block("HTTP/1.0 201 Created") + "until the end");
    drop(upstream_conn);
    assert_eq!(client_conn.read_message().assert_status(201).body, "until the end");
}

#[test]
fn request_and_response_stream_at_the_same_time() {
    let fixture = Fixture::start("");
    let (mut client_conn, mut upstream_conn) = start_upload(&fixture.client(&["files:write"]), &fixture.upstream);
    upstream_conn.write(header_block("HTTP/1.1 200 OK|Transfer-Encoding: chunked"));
    client_conn.read_headers().assert_status(200);
    for text in ["one", "two", ""] {
        client_conn.write(chunk(text));
        assert_eq!(upstream_conn.read_chunk(), text);
        upstream_conn.write(chunk(text));
        assert_eq!(client_conn.read_chunk(), text);
    }
}

#[test]
fn upstream_connection_is_reused_and_only_reads_are_retried_when_it_closes() {
    let fixture = Fixture::start("");
    let client = fixture.client(&["files:write"]);
    let (mut client_conn, mut upstream_conn, _) = fixture.begin_request(&client, "HEAD /files/a", "");
    upstream_conn.write(header_block("HTTP/1.1 200 OK|Content-Length: 7"));
    assert_eq!(client_conn.read_headers().assert_status(200).values("content-length"), ["7"]);
    for framed_body in ["Content-Length: 2\r\n\r\nok", "Transfer-Encoding: chunked\r\n\r\n2\r\nok\r\n0\r\n\r\n"] {
        client_conn.send_request(&client, "POST /files/a", "body");
        assert_eq!(upstream_conn.read_message().body, "body");
        upstream_conn.write(format!("HTTP/1.1 200 OK\r\n{framed_body}"));
        client_conn.read_message().assert_status(200).assert_contains("ok");
    }

    // The upstream closes the connection just as a request arrives. Only a read request is retried.
    let mut client_conn = Connection::request(&client, "GET /files/a", "");
    let first = upstream_conn.read_headers();
    drop(upstream_conn);
    let mut upstream_conn = fixture.upstream.accept();
    assert_eq!(format!("{:?}", upstream_conn.read_headers()), format!("{first:?}"));
    upstream_conn.write(header_block("HTTP/1.1 204 No Content"));
    client_conn.read_headers().assert_status(204);
    client_conn.send_request(&client, "DELETE /files/a", "");
    upstream_conn.read_headers();
    drop(upstream_conn);
    client_conn.read_message().assert_status(502);
    fixture.upstream.assert_no_connection();
}

#[test]
fn disconnect_on_one_side_closes_the_other_side() {
    let fixture = Fixture::start("");
    let client = fixture.client(&["files:write"]);
    for open in [open_event_stream, open_websocket, start_upload] {
        let (client_conn, mut upstream_conn) = open(&client, &fixture.upstream);
        drop(client_conn);
        assert_eq!(upstream_conn.read_to_end(), "");
    }
    for open in [open_event_stream, open_websocket] {
        let (mut client_conn, upstream_conn) = open(&client, &fixture.upstream);
        drop(upstream_conn);
        // No final chunk is sent, so the client can tell that the response is incomplete.
        assert_eq!(client_conn.read_to_end(), "");
    }
}

#[test]
fn slow_clients_time_out_but_idle_streams_do_not() {
    let fixture = Fixture::start("timeout_seconds = 5");
    let client = fixture.client(&["files:write"]);
    let (mut stream_client, mut stream_upstream) = open_event_stream(&client, &fixture.upstream);
    let (mut client_conn, mut upstream_conn) = open_websocket(&client, &fixture.upstream);
    let (mut upload_client, mut upload_upstream) = start_upload(&client, &fixture.upstream);
    let mut partial_body = Connection::request(&client, "POST /folders|Content-Length: 9", "{");
    // These clients stall before their first byte, inside a header, and after the HTTP/2 preface.
    let partial_headers = ["", "GET /files/a HTTP/1.1\r\nX-Slow: ", "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"];
    let stalled = partial_headers.map(|text| RawConnection::open(&fixture.url).write(text));

    upload_client.read_message().assert_status(408);
    assert_eq!(upload_upstream.read_to_end(), "");
    partial_body.read_message().assert_status(408);
    stalled.into_iter().for_each(|connection| assert_ne!(connection.response().status, Some(200)));
    // The event stream and the WebSocket were opened first, so they have been idle for longer than those timeouts.
    std::thread::sleep(Duration::from_secs(2));
    stream_upstream.write(chunk("still here"));
    assert_eq!(stream_client.read_chunk(), "still here");
    client_conn.write("ping");
    assert_eq!(upstream_conn.read_text(4), "ping");
}

#[test]
fn shutdown_lets_requests_in_progress_finish() {
    let mut fixture = Fixture::start("");
    let (mut client_conn, mut upstream_conn) = open_event_stream(&fixture.client(&["files:read"]), &fixture.upstream);
    fixture.app.signal(Signal::TERM);
    wait_until("the port to be closed", || TcpStream::connect(socket_address(&fixture.url)).is_err());
    // Wait for longer than the lease of 250 ms, so that the stream must be authorized again during the shutdown.
    std::thread::sleep(Duration::from_millis(600));
    upstream_conn.write(chunk("last") + &chunk(""));
    assert_eq!([client_conn.read_chunk(), client_conn.read_chunk()], ["last", ""]);
    assert!(fixture.app.stop(Signal::TERM).success());
}
