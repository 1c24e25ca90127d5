//! Bytes pass as they come, over connections that are kept.

use std::net::TcpStream;
use std::time::Duration;

use rustix::process::Signal;

use super::rig::{End, Rig, chunk, events, lines, upload, websocket};
use crate::support::wait_until;
use crate::wire::{Wire, address_of};

#[test]
fn an_upload_is_asked_for_once_it_is_allowed_and_passes_as_it_comes() {
    let rig = Rig::start("");
    let request = "PUT /files/acme/a|Expect: 100-continue|Content-Length: 4";
    End::asking(&rig.client(&["files:read"]), request, "").head().is(403);

    let (mut near, mut far, got) = rig.begin(&rig.client(&["files:write"]), request, "");
    assert_eq!((got.all("content-length"), got.all("expect")), (vec!["4"], vec![]));
    near.head().is(100);
    for half in ["ab", "cd"] {
        near.write(half);
        assert_eq!(far.take(2), half);
    }
    far.write(lines("HTTP/1.0 201 Created") + "until the end");
    drop(far);
    assert_eq!(near.message().is(201).body, "until the end");
}

#[test]
fn both_directions_stream_at_once() {
    let rig = Rig::start("");
    let (mut near, mut far) = upload(&rig.client(&["files:write"]), &rig.upstream);
    far.write(lines("HTTP/1.1 200 OK|Transfer-Encoding: chunked"));
    near.head().is(200);
    for text in ["one", "two", ""] {
        near.write(chunk(text));
        assert_eq!(far.chunk(), text);
        far.write(chunk(text));
        assert_eq!(near.chunk(), text);
    }
}

#[test]
fn clients_share_one_connection_to_the_upstream_and_survive_its_end() {
    let rig = Rig::start("");
    let client = rig.client(&["files:write"]);
    let (mut near, mut far, _) = rig.begin(&client, "HEAD /files/a", "");
    far.write(lines("HTTP/1.1 200 OK|Content-Length: 7"));
    assert_eq!(near.head().is(200).all("content-length"), ["7"]);
    for framed in ["Content-Length: 2\r\n\r\nok", "Transfer-Encoding: chunked\r\n\r\n2\r\nok\r\n0\r\n\r\n"] {
        near.ask(&client, "POST /files/a", "body");
        assert_eq!(far.message().body, "body");
        far.write(format!("HTTP/1.1 200 OK\r\n{framed}"));
        near.message().is(200).says("ok");
    }

    // It closes the connection just as a request comes. One that only reads is sent again.
    let mut near = End::asking(&client, "GET /files/a", "");
    let first = far.head();
    drop(far);
    let mut far = rig.upstream.accept();
    assert_eq!(format!("{:?}", far.head()), format!("{first:?}"));
    far.write(lines("HTTP/1.1 204 No Content"));
    near.head().is(204);
    near.ask(&client, "DELETE /files/a", "");
    far.head();
    drop(far);
    near.message().is(502);
    rig.upstream.assert_untouched();
}

#[test]
fn when_one_side_hangs_up_the_other_sees_it() {
    let rig = Rig::start("");
    let client = rig.client(&["files:write"]);
    for open in [events, websocket, upload] {
        let (near, mut far) = open(&client, &rig.upstream);
        drop(near);
        assert_eq!(far.rest(), "");
    }
    for open in [events, websocket] {
        let (mut near, far) = open(&client, &rig.upstream);
        drop(far);
        // With no last chunk, so that the client knows that the answer is not whole.
        assert_eq!(near.rest(), "");
    }
}

#[test]
fn slow_clients_time_out_and_quiet_streams_do_not() {
    let rig = Rig::start("timeout_seconds = 5");
    let client = rig.client(&["files:write"]);
    let (mut listener, mut teller) = events(&client, &rig.upstream);
    let (mut near, mut far) = websocket(&client, &rig.upstream);
    let (mut stalled, mut waiting) = upload(&client, &rig.upstream);
    let mut judged = End::asking(&client, "POST /folders|Content-Length: 9", "{");
    let heads = ["", "GET /files/a HTTP/1.1\r\nX-Slow: ", "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"];
    let silent = heads.map(|text| Wire::to(&rig.url).write(text));

    stalled.message().is(408);
    assert_eq!(waiting.rest(), "");
    judged.message().is(408);
    silent.into_iter().for_each(|wire| assert_ne!(wire.answer().status, Some(200)));
    std::thread::sleep(Duration::from_secs(2));
    teller.write(chunk("still here"));
    assert_eq!(listener.chunk(), "still here");
    near.write("ping");
    assert_eq!(far.take(4), "ping");
}

#[test]
fn a_stop_lets_requests_that_are_under_way_end() {
    let mut rig = Rig::start("");
    let (mut near, mut far) = events(&rig.client(&["files:read"]), &rig.upstream);
    rig.app.signal(Signal::TERM);
    wait_until("the port to be closed", || TcpStream::connect(address_of(&rig.url)).is_err());
    // Longer than a lease, so that the pass has to be renewed.
    std::thread::sleep(Duration::from_millis(600));
    far.write(chunk("last") + &chunk(""));
    assert_eq!([near.chunk(), near.chunk()], ["last", ""]);
    assert!(rig.app.stop(Signal::TERM).success());
}
