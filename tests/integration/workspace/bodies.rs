//! How the query strings and bodies that real senders use are passed to scripts, flows and triggers.

use std::io::Write;
use std::process::Command;

use base64::Engine;
use base64::engine::general_purpose::{STANDARD, URL_SAFE, URL_SAFE_NO_PAD};
use flate2::Compression;
use flate2::write::{GzEncoder, ZlibEncoder};
use serde_json::{Value, json};

use super::{ECHO, job_count, with_echo_trigger};
use crate::support::{Request, TestApp};

const FORM: &str = "application/x-www-form-urlencoded";
const JSON: &str = "application/json";
const TRIGGER: &str = "/api/r/echo";

fn start() -> TestApp {
    with_echo_trigger(TestApp::start(), json!({ "http_method": "ANY" }))
}

/// Returns the webhook URLs of the echo script and the echo flow.
fn webhook_urls() -> [String; 2] {
    ["p", "f"].map(|kind| format!("/api/w/main/jobs/run_wait_result/{kind}/{ECHO}"))
}

fn post(app: &TestApp, url: &str, content_type: &str, body: impl AsRef<[u8]>) -> Request {
    app.admin().request("POST", url).body(content_type, body.as_ref())
}

#[track_caller]
fn script_input(request: Request) -> Value {
    request.send().assert_status(200).json()
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::default());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

#[test]
fn get_request_takes_its_arguments_from_the_payload_parameter() {
    let app = start();
    let admin = app.admin();
    // The text is chosen so that its base64 needs `+`, `/` and padding. The number does not fit in 64 bits.
    let text = r#"{"q": "???>>>é", "n": 12345678901234567890123}"#;
    let standard = STANDARD.encode(text);
    assert!(standard.contains('+') && standard.contains('/') && standard.ends_with('='), "{standard}");
    let escaped: String = form_urlencoded::byte_serialize(standard.as_bytes()).collect();
    for url in webhook_urls() {
        for payload in [&URL_SAFE.encode(text), &URL_SAFE_NO_PAD.encode(text), &standard, &escaped] {
            assert_eq!(admin.get(&format!("{url}?payload={payload}")).assert_status(200).text, text);
        }
        assert_eq!(admin.get(&format!("{url}?payload=")).assert_status(200).text, "{}");
        // `e30` is `{}` in base64. A POST ignores the parameter.
        assert_eq!(admin.post(&format!("{url}?payload=e30"), json!([1])).assert_status(200).text, "[1]");
    }
    let before = job_count(&app);
    // `_w` decodes to the byte 0xFF, and `ew` to `{`.
    for (query, cause) in
        [("!!!", "base64"), ("e", "base64"), ("_w", "UTF-8"), ("ew", "JSON"), ("e30&payload=e30", "once")]
    {
        admin
            .get(&format!("{}?payload={query}", webhook_urls()[0]))
            .assert_status(400)
            .assert_contains("payload")
            .assert_contains(cause);
    }
    assert_eq!(job_count(&app), before);
}

#[test]
fn trigger_receives_the_query_all_repeated_values_and_the_decoded_payload() {
    let app = start();
    // `WzFd` is `[1]` in base64. The second `token` is not a Scopekey token, so the script receives it.
    let url = format!("{TRIGGER}?tag=a&tag=b&payload=WzFd&token={}&token=theirs", app.admin().token);
    assert_eq!(
        app.anonymous().get(&url).assert_status(200).json(),
        json!({
            "method": "GET",
            "query": { "tag": "b", "payload": "WzFd", "token": "theirs" },
            "query_all": { "tag": ["a", "b"], "payload": ["WzFd"], "token": ["theirs"] },
            "body": {},
            "payload": [1],
        })
    );
    let event = app.admin().get(&format!("{TRIGGER}?payload=plain!")).assert_status(200).json();
    assert_eq!((&event["query"]["payload"], event.get("payload")), (&json!("plain!"), None));
}

#[test]
fn form_is_parsed_into_an_object_and_a_trigger_also_receives_the_raw_text() {
    let app = start();
    for (content_type, body, fields) in [
        (FORM, "command=%2Fdeploy&text=w%C3%A9b+1", json!({ "command": "/deploy", "text": "wéb 1" })),
        (
            FORM,
            "tag=a&flag&&tag=b&tag=&sum=1%2B1=2&odd=100%\n",
            json!({ "tag": ["a", "b", ""], "flag": "", "sum": "1+1=2", "odd": "100%" }),
        ),
        (FORM, "payload=%7B%22a%22%3A1%7D&nul=%00", json!({ "payload": "{\"a\":1}", "nul": "\0" })),
        ("Application/X-WWW-Form-Urlencoded; charset=ISO-8859-1", "name=Zo%EB", json!({ "name": "Zoë" })),
        ("application/x-www-form-urlencoded; charset=latin1", "name=%FF%FEab", json!({ "name": "ÿþab" })),
        // In Shift JIS, the second byte of this character is a backslash.
        ("application/x-www-form-urlencoded; charset=shift_jis", "name=%83%5C%26", json!({ "name": "ソ&" })),
    ] {
        for url in webhook_urls() {
            assert_eq!(script_input(post(&app, &url, content_type, body)), fields);
        }
        let event = script_input(post(&app, TRIGGER, content_type, body));
        assert_eq!((&event["body"], &event["form"], event.get("body_base64")), (&json!(body), &fields, None));
    }
    post(&app, &webhook_urls()[0], FORM, "name=Zo%EB")
        .send()
        .assert_status(400)
        .assert_contains("\"name\" is not UTF-8");
    let event = script_input(post(&app, TRIGGER, FORM, "name=Zo%EB"));
    assert_eq!((&event["body"], event.get("form")), (&json!("name=Zo%EB"), None));
    assert!(event["form_error"].as_str().unwrap().contains("not UTF-8"));
    post(&app, &webhook_urls()[0], FORM, b"name=Zo\xeb").send().assert_status(400).assert_contains("form is not UTF-8");
}

#[test]
fn json_is_parsed_under_any_content_type_and_malformed_json_is_not_read_as_a_form() {
    let app = start();
    for content_type in [FORM, "multipart/form-data; boundary=x", "text/plain; charset=UTF-8", "no label"] {
        for body in [json!({ "a": "é=1&b=2" }), json!(["a=1"]), json!("a=1"), json!(7)] {
            assert_eq!(script_input(post(&app, &webhook_urls()[0], content_type, body.to_string())), body);
            let event = script_input(post(&app, TRIGGER, content_type, body.to_string()));
            assert_eq!((&event["body"], event.get("form"), event.get("form_error")), (&body, None, None));
        }
    }
    for body in [r#"{"a": "b=c""#, " [a=1", "'{a:b=c}'", r#"<a b="1"/>"#, "hello"] {
        post(&app, &webhook_urls()[0], FORM, body).send().assert_status(400).assert_contains("line 1");
        assert_eq!(script_input(post(&app, TRIGGER, FORM, body)).get("form"), None);
    }
    post(&app, &webhook_urls()[0], "text/plain", "a=1").send().assert_status(400);
}

#[test]
fn text_is_decoded_by_its_byte_order_mark_or_charset() {
    let app = start();
    let in_utf16: Vec<u8> = "\u{feff}{\"name\": \"Zoë\"}".encode_utf16().flat_map(u16::to_le_bytes).collect();
    for (content_type, body) in [
        (JSON, &in_utf16[..]),
        ("application/json; charset=iso-8859-1", b"{\"name\": \"Zo\xeb\"}"),
        // The charset is ignored for a type that is not known to be text.
        ("application/x-own; charset=latin1", "{\"name\": \"Zoë\"}".as_bytes()),
    ] {
        assert_eq!(script_input(post(&app, &webhook_urls()[0], content_type, body)), json!({ "name": "Zoë" }));
        let event = script_input(post(&app, TRIGGER, content_type, body));
        assert_eq!((&event["body"]["name"], &event["body_base64"]), (&json!("Zoë"), &json!(STANDARD.encode(body))));
    }
}

#[test]
fn utf16_is_decoded_even_when_its_bytes_are_valid_utf8() {
    let app = start();
    let utf16 = |text: &str| text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<u8>>();
    for (content_type, body) in [
        ("application/json; charset=utf-16le", r#"{"a": "1"}"#),
        ("application/x-www-form-urlencoded; charset=utf-16le", "a=1"),
        (FORM, "\u{feff}a=1"),
    ] {
        assert_eq!(script_input(post(&app, &webhook_urls()[0], content_type, utf16(body))), json!({ "a": "1" }));
    }
    assert_eq!(script_input(post(&app, &webhook_urls()[0], FORM, "\u{feff}a=1")), json!({ "a": "1" }));
}

#[test]
fn form_with_a_malformed_content_type_is_rejected_with_the_cause() {
    let app = start();
    for content_type in ["application/x-www-form-urlencoded ;\tcharset = latin1", "multipart/form-data; boundary==_b"] {
        let response = post(&app, &webhook_urls()[0], content_type, "a=1").send();
        response.assert_status(400).assert_contains("Content-Type is malformed");
        let event = script_input(post(&app, TRIGGER, content_type, "a=1"));
        assert!(event["body"] == "a=1" && event["form_error"].as_str().unwrap().contains("malformed"), "{event}");
    }
}

#[test]
fn multipart_fields_are_decoded_by_their_charset_and_files_keep_their_names() {
    let app = start();
    let send = |content_type: &str, disposition: &[u8], value: &[u8]| {
        let body =
            [b"--=_b\r\nContent-Disposition: form-data; ", disposition, b"\r\n\r\n", value, b"\r\n--=_b--"].concat();
        post(&app, &webhook_urls()[0], content_type, body).send()
    };
    let plain = "multipart/form-data; boundary=\"=_b\"";
    let latin1 = "Multipart/Form-Data; Boundary=\"=_b\" ; charset=ISO-8859-1";
    let file = |name: &str| json!({ "filename": name, "content_type": null, "content_base64": "MQ==" });
    for (content_type, disposition, value, field) in [
        (latin1, &b"name=f"[..], &b"caf\xe9"[..], json!("café")),
        (plain, b"name=f\r\nContent-Type: text/plain; charset=latin1", b"caf\xe9", json!("café")),
        (plain, br#"name="f"; filename="my name=a; \"b\".txt""#, b"1", file("my name=a; \"b\".txt")),
        (plain, br#"name=f; filename="C:\dir\a.txt""#, b"1", file(r"C:\dir\a.txt")),
        (plain, b"name=f; filename=r.txt; filename*=UTF-8''r%C3%A9.txt", b"1", file("r.txt")),
        (plain, "name=f; filename=\"ré.txt\"".as_bytes(), b"1", file("ré.txt")),
    ] {
        assert_eq!(send(content_type, disposition, value).assert_status(200).json(), json!({ "f": field }));
    }
    send(plain, b"name=f", b"caf\xe9").assert_status(400).assert_contains("\"f\" is not UTF-8");
    for disposition in [&b"name=f; filename=\"r\xe9.txt\""[..], b"name=f; filename*=UTF-8''r%C3%A9.txt"] {
        send(plain, disposition, b"1").assert_status(400).assert_contains("a file's name must be in UTF-8");
    }
    let unnamed = send(plain, b"name=f\r\nContent-Type: image/png", b"\xff").assert_status(200).json();
    assert_eq!(unnamed["f"], json!({ "filename": null, "content_type": "image/png", "content_base64": "/w==" }));
}

#[test]
fn multipart_form_from_curl_delivers_its_fields_and_files() {
    let app = start();
    let folder = tempfile::tempdir().unwrap();
    let bytes = b"\x89PNG\r\n--\xff\0";
    std::fs::write(folder.path().join("café.png"), bytes).unwrap();
    let send = |url: &str| -> Value {
        let mut curl = Command::new("curl");
        curl.args(["-sS", "--noproxy", "*", "-F", "tag=a", "-F", "tag=wéb 1", "-F", "image=@café.png"]);
        let output =
            curl.arg(format!("{}{url}?token={}", app.base_url, app.admin().token)).current_dir(&folder).output();
        serde_json::from_slice(&output.unwrap().stdout).unwrap()
    };
    let image =
        json!({ "filename": "café.png", "content_type": "image/png", "content_base64": STANDARD.encode(bytes) });
    let fields = json!({ "tag": ["a", "wéb 1"], "image": image });
    webhook_urls().iter().for_each(|url| assert_eq!(send(url), fields));
    let event = send(TRIGGER);
    assert_eq!((&event["form"], &event["body"], event["body_base64"].is_string()), (&fields, &Value::Null, true));
}

#[test]
fn malformed_multipart_form_reports_the_cause() {
    let app = start();
    let content_type = "multipart/form-data; boundary=\"b=1\"";
    let part = "--b=1\r\nContent-Disposition: form-data; name=\"a\"\r\n\r\n1";
    let complete = format!("{part}\r\n--b=1--\r\n");
    let event = script_input(post(&app, TRIGGER, content_type, &complete));
    assert_eq!((&event["form"], &event["body"]), (&json!({ "a": "1" }), &json!(complete)));
    for (content_type, body, cause) in [
        ("multipart/form-data", &*complete, "no boundary"),
        (content_type, part, "incomplete"),
        (content_type, "a=1", "its boundary"),
        (content_type, &complete.replace("; name=\"a\"", ""), "no name"),
    ] {
        post(&app, &webhook_urls()[0], content_type, body).send().assert_status(400).assert_contains(cause);
        let event = script_input(post(&app, TRIGGER, content_type, body));
        assert!(event["body"] == body && event["form_error"].as_str().unwrap().contains(cause), "{event}");
    }
}

#[test]
fn compressed_body_is_decompressed() {
    let app = start();
    let mut encoder = ZlibEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(b"{\"a\": \"1\"}").unwrap();
    for (encoding, content_type, body) in [
        ("gzip", JSON, gzip(b"{\"a\": \"1\"}")),
        ("identity, X-GZIP", FORM, gzip(b"a=1")),
        ("gzip", JSON, [gzip(b"{\"a\": "), gzip(b"\"1\"}")].concat()),
        ("deflate", JSON, encoder.finish().unwrap()),
        // Some senders put a charset in this header, and some proxies keep the header after decompressing.
        ("UTF-8", JSON, b"{\"a\": \"1\"}".to_vec()),
        ("gzip", JSON, b"{\"a\": \"1\"}".to_vec()),
    ] {
        let send = |url: &str| script_input(post(&app, url, content_type, &body).header("content-encoding", encoding));
        webhook_urls().iter().for_each(|url| assert_eq!(send(url), json!({ "a": "1" })));
        assert_eq!(send(TRIGGER)[if content_type == FORM { "form" } else { "body" }], json!({ "a": "1" }));
    }
}

#[test]
fn oversized_or_corrupt_compressed_body_starts_no_job() {
    let app = start();
    let gzip_of_length = |length: usize| gzip(format!("1{}", " ".repeat(length - 1)).as_bytes());
    let valid = gzip(b"{}");
    let mut corrupted = gzip(b"{}");
    // This byte is part of the checksum in gzip's trailer.
    corrupted[valid.len() - 5] ^= 1;
    for url in [&webhook_urls()[0], TRIGGER] {
        let send =
            |encoding: &str, body: &[u8]| post(&app, url, JSON, body).header("content-encoding", encoding).send();
        send("gzip", &gzip_of_length(1 << 20)).assert_status(200);
        send("gzip", &gzip_of_length((1 << 20) + 1)).assert_status(413).assert_contains("decompressed");
        // This would decompress to 900 MiB.
        send("gzip", &gzip_of_length(1 << 20).repeat(900)).assert_status(413).assert_contains("1 MiB");
        for damaged in [&valid[..valid.len() - 3], &corrupted, b"\xff\xfe"] {
            send("gzip", damaged).assert_status(400).assert_contains("Content-Encoding");
        }
        for encoding in ["br", "gzip, gzip"] {
            send(encoding, &valid).assert_status(415).assert_contains(encoding);
        }
    }
    // Only the two requests of exactly 1 MiB started a job.
    assert_eq!(job_count(&app), 2);
}

#[test]
fn binary_body_reaches_a_trigger_intact() {
    let app = start();
    let every_byte: Vec<u8> = (0..=255).collect();
    for (content_type, bytes, body) in [
        ("image/png", &every_byte[..], Value::Null),
        (FORM, &every_byte, Value::Null),
        ("application/octet-stream", b"\xff\xfea\0", Value::Null),
        // These happen to be valid UTF-8, so they are also passed in `body`.
        ("application/x-protobuf", b"\n\x02 1", json!("\n\u{2} 1")),
        ("application/octet-stream", b" 1\n", json!(1)),
        ("text/plain", b"a\0", json!("a\0")),
    ] {
        let event = script_input(post(&app, TRIGGER, content_type, bytes));
        assert_eq!((&event["body_base64"], &event["body"]), (&json!(STANDARD.encode(bytes)), &body), "{content_type}");
    }
    post(&app, &webhook_urls()[0], "image/png", &every_byte).send().assert_status(400).assert_contains("trigger");

    app.write_script(ECHO, "wc -c");
    // The body has the maximum size of 1 MiB, and base64 makes it a third larger.
    let largest = script_input(post(&app, TRIGGER, "image/png", every_byte.repeat(4096)));
    assert!(largest.as_u64().unwrap() > (4 << 20) / 3);
}
