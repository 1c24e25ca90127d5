//! An upstream that is down, silent or wrong.

use std::io::Write;

use super::rig::{End, Rig, lines};
use crate::wire::free_port;

#[test]
fn an_upstream_that_is_down_is_a_502_whose_cause_is_in_the_log_only() {
    let port = free_port();
    let rig = Rig::start(&format!("upstream = 'http://127.0.0.1:{port}' # not {{upstream}}"));
    let answer = rig.client(&["files:read"]).get("/files/a").is(502);
    assert_eq!(answer.text, "The service api cannot be reached\n");
    assert!(rig.app.logs().contains("Connection refused"));
}

#[test]
fn a_silent_upstream_is_a_504() {
    let rig = Rig::start("timeout_seconds = 1");
    let (mut near, mut far, _) = rig.begin(&rig.client(&["files:read"]), "GET /files/a", "");
    near.message().is(504).says("The service api did not answer within 1 s");
    assert_eq!(far.rest(), "");
}

#[test]
fn an_answer_that_is_no_http_is_a_502() {
    let rig = Rig::start("");
    let client = rig.client(&["files:read"]);
    for answer in
        ["SSH-2.0\r\n\r\n".to_owned(), lines("HTTP/1.1 200 OK|Content-Length: 1|Content-Length: 2"), String::new()]
    {
        let (mut near, mut far, _) = rig.begin(&client, "GET /files/a", "");
        far.write(answer);
        drop(far);
        near.message().is(502).says("The service api");
    }
}

#[test]
fn a_refusal_reaches_a_client_that_is_still_sending() {
    let rig = Rig::start("");
    End::asking(&rig.client(&["files:read"]), "PUT /files/a", &"x".repeat(4 << 20)).message().is(403);
}

#[test]
fn so_does_an_upstreams_early_answer() {
    let rig = Rig::start("");
    let request = format!("PUT /files/a|Content-Length: {}", 8 << 20);
    let (mut near, mut far, _) = rig.begin(&rig.client(&["files:write"]), &request, "");
    far.write(lines("HTTP/1.1 413 Too Large|Connection: close|Content-Length: 0"));
    far.rest();
    near.0.get_mut().write_all(&vec![0; 8 << 20]).unwrap();
    near.message().is(413);
}
