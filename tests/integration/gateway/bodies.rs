//! Rules that read a request's body.

use serde_json::json;

use super::fixture::{Connection, Fixture, chunk};
use crate::support::{Client, from_now, wait_until};

#[test]
fn request_body_is_forwarded_unchanged_only_if_it_is_authorized() {
    let fixture = Fixture::start("");
    let client = fixture.client(&["files:write:acme/*"]);
    let body = r#"{ "folder": "acme/a" }"#;
    assert_eq!(fixture.exchange(&client, "POST /folders", body, "200 OK", "").0.body, body);
    let chunked = [&body[..5], &body[5..], ""].map(chunk).concat();
    assert_eq!(
        fixture.exchange(&client, "POST /folders|Transfer-Encoding: chunked", &chunked, "200 OK", "").0.body,
        body
    );

    for (body, status) in [
        (r#"{"folder": "other/a"}"#, 403),
        ("{}", 403),
        // An upstream that ignores the case of field names could use the second value.
        (r#"{"folder": "acme/a", "Folder": "other/a"}"#, 400),
        (r#"{"folder": "acme/../other"}"#, 400),
        (r#"{"folder": "acme/a""#, 400),
    ] {
        Connection::request(&client, "POST /folders", body).read_message().assert_status(status);
    }
    // The length is one byte more than 32 MiB.
    Connection::request(&client, "POST /folders|Content-Length: 33554433|Expect: 100-continue", "")
        .read_message()
        .assert_status(413)
        .assert_contains("32 MiB");
    fixture.upstream.assert_no_connection();
}

#[test]
fn body_is_requested_only_for_a_valid_token_and_the_token_is_checked_again_afterwards() {
    let fixture = Fixture::start("");
    let admin = fixture.app.admin();
    let request = "POST /folders|Content-Length: 15|Expect: 100-continue";
    let expired = admin.create_token(json!({ "expiration": from_now(5) }));
    wait_until("the token to expire", || expired.check("files:read").status == 401);
    for token in ["", &expired.token] {
        Connection::request(&Client::new(&fixture.url, token), request, "").read_headers().assert_status(401);
    }

    // This token has no scope in the domain `files`, so no body could make its request allowed.
    Connection::request(&fixture.client(&["scripts:write"]), request, "").read_headers().assert_status(403);

    let client = fixture.client(&["files:write"]);
    let mut client_conn = Connection::request(&client, request, "");
    client_conn.read_headers().assert_status(100);
    admin.revoke(&client).assert_status(200);
    client_conn.write(r#"{"folder": "a"}"#);
    client_conn.read_headers().assert_status(401);
    fixture.upstream.assert_no_connection();
}

fn form_part(disposition: &str, text: &str) -> String {
    format!("--B\r\nContent-Disposition: form-data; name={disposition}\r\n\r\n{text}\r\n")
}

#[test]
fn large_form_is_authorized_by_its_first_fields_and_later_fields_cannot_override_them() {
    let fixture = Fixture::start("");
    let client = fixture.client(&["files:write:acme/*"]);
    let first_parts = form_part("folder", "acme/a") + &form_part("\"file\"; filename=\"a\"", &"x".repeat(3 << 20));
    for (last_part, is_allowed) in [(form_part("note", "fine"), true), (form_part("folder", "other/a"), false)] {
        let body = format!("{first_parts}{last_part}--B--\r\n");
        std::thread::scope(|scope| {
            let request = "POST /folders|Content-Type: multipart/form-data; boundary=B";
            let client_thread = scope.spawn(|| Connection::request(&client, request, &body).read_message());
            let mut upstream_conn = fixture.upstream.accept();
            if is_allowed {
                assert!(upstream_conn.read_message().body == body);
                upstream_conn.write("HTTP/1.1 204 No Content\r\nConnection: close\r\n\r\n");
                client_thread.join().unwrap().assert_status(204);
            } else {
                assert!(!upstream_conn.read_to_end().contains("other/a"));
                client_thread.join().unwrap().assert_status(400).assert_contains("comes after a large file");
            }
        });
    }
}
