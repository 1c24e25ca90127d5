//! Rules that read a request's body.

use serde_json::json;

use super::rig::{End, Rig, chunk};
use crate::support::{Client, from_now, wait_until};

#[test]
fn request_body_is_forwarded_unchanged_only_if_it_is_authorized() {
    let fixture = Rig::start("");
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
        (r#"{"folder": "acme/a", "Folder": "other/a"}"#, 400),
        (r#"{"folder": "acme/../other"}"#, 400),
        (r#"{"folder": "acme/a""#, 400),
    ] {
        End::asking(&client, "POST /folders", body).message().is(status);
    }
    End::asking(&client, "POST /folders|Content-Length: 33554433|Expect: 100-continue", "")
        .message()
        .is(413)
        .says("32 MiB");
    fixture.upstream.assert_untouched();
}

#[test]
fn body_is_requested_only_for_a_valid_token_and_the_token_is_checked_again_afterwards() {
    let fixture = Rig::start("");
    let admin = fixture.app.admin();
    let request = "POST /folders|Content-Length: 15|Expect: 100-continue";
    let expired = admin.create(json!({ "expiration": from_now(5) }));
    wait_until("the token to expire", || expired.check("files:read").status == 401);
    for token in ["", &expired.token] {
        End::asking(&Client::new(&fixture.url, token), request, "").head().is(401);
    }

    End::asking(&fixture.client(&["scripts:write"]), request, "").head().is(403);

    let client = fixture.client(&["files:write"]);
    let mut client_conn = End::asking(&client, request, "");
    client_conn.head().is(100);
    admin.revoke(&client).is(200);
    client_conn.write(r#"{"folder": "a"}"#);
    client_conn.head().is(401);
    fixture.upstream.assert_untouched();
}

fn part(disposition: &str, text: &str) -> String {
    format!("--B\r\nContent-Disposition: form-data; name={disposition}\r\n\r\n{text}\r\n")
}

#[test]
fn large_form_is_authorized_by_its_first_fields_and_later_fields_cannot_override_them() {
    let fixture = Rig::start("");
    let client = fixture.client(&["files:write:acme/*"]);
    let first_parts = part("folder", "acme/a") + &part("\"file\"; filename=\"a\"", &"x".repeat(3 << 20));
    for (last_part, is_allowed) in [(part("note", "fine"), true), (part("folder", "other/a"), false)] {
        let body = format!("{first_parts}{last_part}--B--\r\n");
        std::thread::scope(|scope| {
            let request = "POST /folders|Content-Type: multipart/form-data; boundary=B";
            let client_thread = scope.spawn(|| End::asking(&client, request, &body).message());
            let mut upstream_conn = fixture.upstream.accept();
            if is_allowed {
                assert!(upstream_conn.message().body == body);
                upstream_conn.write("HTTP/1.1 204 No Content\r\nConnection: close\r\n\r\n");
                client_thread.join().unwrap().is(204);
            } else {
                assert!(!upstream_conn.rest().contains("other/a"));
                client_thread.join().unwrap().is(400).says("comes after a large file");
            }
        });
    }
}
