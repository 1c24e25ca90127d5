//! Rules that read a request's body.

use serde_json::json;

use super::rig::{End, Rig, chunk};
use crate::support::{Client, from_now, wait_until};

#[test]
fn the_body_that_was_judged_is_sent_on() {
    let rig = Rig::start("");
    let client = rig.client(&["files:write:acme/*"]);
    let body = r#"{ "folder": "acme/a" }"#;
    assert_eq!(rig.exchange(&client, "POST /folders", body, "200 OK", "").0.body, body);
    let in_chunks = [&body[..5], &body[5..], ""].map(chunk).concat();
    assert_eq!(
        rig.exchange(&client, "POST /folders|Transfer-Encoding: chunked", &in_chunks, "200 OK", "").0.body,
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
    rig.upstream.assert_untouched();
}

#[test]
fn a_body_is_asked_for_only_from_a_live_token_and_judged_by_the_token_as_it_is_then() {
    let rig = Rig::start("");
    let admin = rig.app.admin();
    let request = "POST /folders|Content-Length: 15|Expect: 100-continue";
    let expired = admin.create(json!({ "expiration": from_now(5) }));
    wait_until("the token to expire", || expired.check("files:read").status == 401);
    for token in ["", &expired.token] {
        End::asking(&Client::new(&rig.url, token), request, "").head().is(401);
    }

    End::asking(&rig.client(&["scripts:write"]), request, "").head().is(403);

    let client = rig.client(&["files:write"]);
    let mut near = End::asking(&client, request, "");
    near.head().is(100);
    admin.revoke(&client).is(200);
    near.write(r#"{"folder": "a"}"#);
    near.head().is(401);
    rig.upstream.assert_untouched();
}

fn part(head: &str, text: &str) -> String {
    format!("--B\r\nContent-Disposition: form-data; name={head}\r\n\r\n{text}\r\n")
}

#[test]
fn a_large_form_is_judged_by_its_beginning_and_no_later_field_overrules_that() {
    let rig = Rig::start("");
    let client = rig.client(&["files:write:acme/*"]);
    let beginning = part("folder", "acme/a") + &part("\"file\"; filename=\"a\"", &"x".repeat(3 << 20));
    for (ending, is_allowed) in [(part("note", "fine"), true), (part("folder", "other/a"), false)] {
        let body = format!("{beginning}{ending}--B--\r\n");
        std::thread::scope(|scope| {
            let request = "POST /folders|Content-Type: multipart/form-data; boundary=B";
            let near = scope.spawn(|| End::asking(&client, request, &body).message());
            let mut far = rig.upstream.accept();
            if is_allowed {
                assert!(far.message().body == body);
                far.write("HTTP/1.1 204 No Content\r\nConnection: close\r\n\r\n");
                near.join().unwrap().is(204);
            } else {
                assert!(!far.rest().contains("other/a"));
                near.join().unwrap().is(400).says("comes after a large file");
            }
        });
    }
}
