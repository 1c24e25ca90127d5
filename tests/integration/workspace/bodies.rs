//! What real senders put in a URL or a body, and what a script, a flow and a trigger get of it.

use std::io::Write;
use std::process::Command;

use base64::Engine;
use base64::engine::general_purpose::{STANDARD, URL_SAFE, URL_SAFE_NO_PAD};
use flate2::Compression;
use flate2::write::{GzEncoder, ZlibEncoder};
use serde_json::{Value, json};

use super::{ECHO, jobs_run, with_echo};
use crate::support::{Request, TestApp};

const FORM: &str = "application/x-www-form-urlencoded";
const JSON: &str = "application/json";
const TRIGGER: &str = "/api/r/echo";

fn start() -> TestApp {
    with_echo(TestApp::start(), json!({ "http_method": "ANY" }))
}

/// Of the script and of the flow.
fn webhooks() -> [String; 2] {
    ["p", "f"].map(|kind| format!("/api/w/main/jobs/run_wait_result/{kind}/{ECHO}"))
}

fn post(app: &TestApp, url: &str, label: &str, body: impl AsRef<[u8]>) -> Request {
    app.admin().request("POST", url).body(label, body.as_ref())
}

#[track_caller]
fn given(request: Request) -> Value {
    request.send().is(200).json()
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut packer = GzEncoder::new(Vec::new(), Compression::default());
    packer.write_all(bytes).unwrap();
    packer.finish().unwrap()
}

#[test]
fn a_get_has_its_arguments_in_payload() {
    let app = start();
    let admin = app.admin();
    let text = r#"{"q": "???>>>é", "n": 12345678901234567890123}"#;
    let standard = STANDARD.encode(text);
    assert!(standard.contains('+') && standard.contains('/') && standard.ends_with('='), "{standard}");
    let escaped: String = form_urlencoded::byte_serialize(standard.as_bytes()).collect();
    for url in webhooks() {
        for payload in [&URL_SAFE.encode(text), &URL_SAFE_NO_PAD.encode(text), &standard, &escaped] {
            assert_eq!(admin.get(&format!("{url}?payload={payload}")).is(200).text, text);
        }
        assert_eq!(admin.get(&format!("{url}?payload=")).is(200).text, "{}");
        assert_eq!(admin.post(&format!("{url}?payload=e30"), json!([1])).is(200).text, "[1]");
    }
    let before = jobs_run(&app);
    for (query, cause) in
        [("!!!", "base64"), ("e", "base64"), ("_w", "UTF-8"), ("ew", "JSON"), ("e30&payload=e30", "once")]
    {
        admin.get(&format!("{}?payload={query}", webhooks()[0])).is(400).says("payload").says(cause);
    }
    assert_eq!(jobs_run(&app), before);
}

#[test]
fn a_trigger_keeps_its_query_and_gains_every_value_and_the_payload() {
    let app = start();
    let url = format!("{TRIGGER}?tag=a&tag=b&payload=WzFd&token={}&token=theirs", app.admin().token);
    assert_eq!(
        app.anonymous().get(&url).is(200).json(),
        json!({
            "method": "GET",
            "query": { "tag": "b", "payload": "WzFd", "token": "theirs" },
            "query_all": { "tag": ["a", "b"], "payload": ["WzFd"], "token": ["theirs"] },
            "body": {},
            "payload": [1],
        })
    );
    let event = app.admin().get(&format!("{TRIGGER}?payload=plain!")).is(200).json();
    assert_eq!((&event["query"]["payload"], event.get("payload")), (&json!("plain!"), None));
}

#[test]
fn a_form_is_an_object_and_a_trigger_keeps_its_text_too() {
    let app = start();
    for (label, body, fields) in [
        (FORM, "command=%2Fdeploy&text=w%C3%A9b+1", json!({ "command": "/deploy", "text": "wéb 1" })),
        (
            FORM,
            "tag=a&flag&&tag=b&tag=&sum=1%2B1=2&odd=100%\n",
            json!({ "tag": ["a", "b", ""], "flag": "", "sum": "1+1=2", "odd": "100%" }),
        ),
        (FORM, "payload=%7B%22a%22%3A1%7D&nul=%00", json!({ "payload": "{\"a\":1}", "nul": "\0" })),
        ("Application/X-WWW-Form-Urlencoded; charset=ISO-8859-1", "name=Zo%EB", json!({ "name": "Zoë" })),
        (FORM, "\u{feff}a=1", json!({ "a": "1" })),
        ("application/x-www-form-urlencoded ;\tcharset = latin1;", "name=Zo%EB", json!({ "name": "Zoë" })),
    ] {
        for url in webhooks() {
            assert_eq!(given(post(&app, &url, label, body)), fields);
        }
        let event = given(post(&app, TRIGGER, label, body));
        assert_eq!((&event["body"], &event["form"], event.get("body_base64")), (&json!(body), &fields, None));
    }
    post(&app, &webhooks()[0], FORM, "name=Zo%EB").send().is(400).says("\"name\" is not UTF-8");
    let event = given(post(&app, TRIGGER, FORM, "name=Zo%EB"));
    assert_eq!((&event["body"], event.get("form")), (&json!("name=Zo%EB"), None));
    assert!(event["form_error"].as_str().unwrap().contains("not UTF-8"));
}

#[test]
fn json_stays_json_whatever_its_label_and_mistyped_json_is_no_form() {
    let app = start();
    for label in [FORM, "multipart/form-data; boundary=x", "text/plain; charset=latin1", "no label"] {
        for body in [json!({ "a": "é=1&b=2" }), json!(["a=1"]), json!("a=1"), json!(7)] {
            assert_eq!(given(post(&app, &webhooks()[0], label, body.to_string())), body);
            let event = given(post(&app, TRIGGER, label, body.to_string()));
            assert_eq!((&event["body"], event.get("form"), event.get("form_error")), (&body, None, None));
        }
    }
    for body in [r#"{"a": "b=c""#, " [a=1", "'{a:b=c}'", r#"<a b="1"/>"#, "hello"] {
        post(&app, &webhooks()[0], FORM, body).send().is(400).says("line 1");
        assert_eq!(given(post(&app, TRIGGER, FORM, body)).get("form"), None);
    }
    post(&app, &webhooks()[0], "text/plain", "a=1").send().is(400);
}

#[test]
fn text_in_another_encoding_is_decoded_by_its_mark_or_its_label() {
    let app = start();
    let in_utf16: Vec<u8> = "\u{feff}{\"name\": \"Zoë\"}".encode_utf16().flat_map(u16::to_le_bytes).collect();
    for (label, body) in [(JSON, &in_utf16[..]), ("application/json; charset=iso-8859-1", b"{\"name\": \"Zo\xeb\"}")] {
        assert_eq!(given(post(&app, &webhooks()[0], label, body)), json!({ "name": "Zoë" }));
        let event = given(post(&app, TRIGGER, label, body));
        assert_eq!((&event["body"]["name"], &event["body_base64"]), (&json!("Zoë"), &json!(STANDARD.encode(body))));
    }
}

#[test]
fn utf16_is_decoded_before_it_is_read_even_where_it_could_pass_for_utf8() {
    let app = start();
    let wide = |text: &str| text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<u8>>();
    for (label, body) in [
        ("application/json; charset=utf-16le", r#"{"a": "1"}"#),
        ("application/x-www-form-urlencoded; charset=utf-16le", "a=1"),
        (FORM, "\u{feff}a=1"),
    ] {
        assert_eq!(given(post(&app, &webhooks()[0], label, wide(body))), json!({ "a": "1" }));
    }
}

#[test]
fn a_multipart_form_may_be_labelled_as_loosely_as_senders_do() {
    let app = start();
    let send = |label: &str, head: &[u8], value: &[u8]| {
        let body = [b"--=_b\r\nContent-Disposition: form-data; ", head, b"\r\n\r\n", value, b"\r\n--=_b--"].concat();
        post(&app, &webhooks()[0], label, body).send()
    };
    let plain = "multipart/form-data; boundary==_b";
    let loose = "Multipart/Form-Data ;\tBoundary = \"=_b\" ; charset=ISO-8859-1";
    let file = |name: &str| json!({ "filename": name, "content_type": null, "content_base64": "MQ==" });
    for (label, head, value, field) in [
        (loose, &b"name=f"[..], &b"caf\xe9"[..], json!("café")),
        (plain, b"name=f\r\nContent-Type: text/plain; charset=latin1", b"caf\xe9", json!("café")),
        (plain, br#"filename="my name=a; \"b\".txt"; name="f""#, b"1", file("my name=a; \"b\".txt")),
        (plain, br#"name=f; filename="C:\dir\a.txt""#, b"1", file(r"C:\dir\a.txt")),
        (plain, b"name=f; filename=r.txt; filename*=UTF-8''r%C3%A9.txt", b"1", file("ré.txt")),
        (plain, b"name=f; filename=\"r\xe9.txt\"", b"1", file("ré.txt")),
    ] {
        assert_eq!(send(label, head, value).is(200).json(), json!({ "f": field }));
    }
    send(plain, b"name=f", b"caf\xe9").is(400).says("\"f\" is not UTF-8");
    let unnamed = send(plain, b"name=f\r\nContent-Type: image/png", b"\xff").is(200).json();
    assert_eq!(unnamed["f"], json!({ "filename": null, "content_type": "image/png", "content_base64": "/w==" }));
}

#[test]
fn a_multipart_form_from_curl_has_its_fields_and_its_files() {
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
    webhooks().iter().for_each(|url| assert_eq!(send(url), fields));
    let event = send(TRIGGER);
    assert_eq!((&event["form"], &event["body"], event["body_base64"].is_string()), (&fields, &Value::Null, true));
}

#[test]
fn a_broken_multipart_form_names_its_fault() {
    let app = start();
    let label = "multipart/form-data; boundary=\"b=1\"";
    let part = "--b=1\r\nContent-Disposition: form-data; name=\"a\"\r\n\r\n1";
    let whole = format!("{part}\r\n--b=1--\r\n");
    let event = given(post(&app, TRIGGER, label, &whole));
    assert_eq!((&event["form"], &event["body"]), (&json!({ "a": "1" }), &json!(whole)));
    for (label, body, cause) in [
        ("multipart/form-data", &*whole, "no boundary"),
        (label, part, "cut short"),
        (label, "a=1", "boundaries"),
        (label, &whole.replace("; name=\"a\"", ""), "no name"),
    ] {
        post(&app, &webhooks()[0], label, body).send().is(400).says(cause);
        let event = given(post(&app, TRIGGER, label, body));
        assert!(event["body"] == body && event["form_error"].as_str().unwrap().contains(cause), "{event}");
    }
}

#[test]
fn a_packed_body_is_unpacked() {
    let app = start();
    let mut packer = ZlibEncoder::new(Vec::new(), Compression::fast());
    packer.write_all(b"{\"a\": \"1\"}").unwrap();
    for (coding, label, body) in [
        ("gzip", JSON, gzip(b"{\"a\": \"1\"}")),
        ("identity, X-GZIP", FORM, gzip(b"a=1")),
        ("gzip", JSON, [gzip(b"{\"a\": "), gzip(b"\"1\"}")].concat()),
        ("deflate", JSON, packer.finish().unwrap()),
        ("UTF-8", JSON, b"{\"a\": \"1\"}".to_vec()),
        ("gzip", JSON, b"{\"a\": \"1\"}".to_vec()),
    ] {
        let send = |url: &str| given(post(&app, url, label, &body).header("content-encoding", coding));
        webhooks().iter().for_each(|url| assert_eq!(send(url), json!({ "a": "1" })));
        assert_eq!(send(TRIGGER)[if label == FORM { "form" } else { "body" }], json!({ "a": "1" }));
    }
}

#[test]
fn a_packed_body_that_is_too_large_or_damaged_runs_nothing() {
    let app = start();
    let of_length = |length: usize| gzip(format!("1{}", " ".repeat(length - 1)).as_bytes());
    let sound = gzip(b"{}");
    let mut changed = gzip(b"{}");
    changed[sound.len() - 5] ^= 1;
    for url in [&webhooks()[0], TRIGGER] {
        let send = |coding: &str, body: &[u8]| post(&app, url, JSON, body).header("content-encoding", coding).send();
        send("gzip", &of_length(1 << 20)).is(200);
        send("gzip", &of_length((1 << 20) + 1)).is(413).says("unpacked");
        // Most of a gigabyte.
        send("gzip", &of_length(1 << 20).repeat(900)).is(413).says("1 MiB");
        for damaged in [&sound[..sound.len() - 3], &changed, b"\xff\xfe"] {
            send("gzip", damaged).is(400).says("Content-Encoding");
        }
        for coding in ["br", "gzip, gzip"] {
            send(coding, &sound).is(415).says(coding);
        }
    }
    assert_eq!(jobs_run(&app), 2);
}

#[test]
fn a_binary_body_reaches_a_trigger_whole() {
    let app = start();
    let every_byte: Vec<u8> = (0..=255).collect();
    for (label, bytes, body) in [
        ("image/png", &every_byte[..], Value::Null),
        (FORM, &every_byte, Value::Null),
        ("application/octet-stream", b"\xff\xfea\0", Value::Null),
        // These happen to be UTF-8, and so were always given as `body`.
        ("application/x-protobuf", b"\n\x02 1", json!("\n\u{2} 1")),
        ("application/octet-stream", b" 1\n", json!(1)),
        ("text/plain", b"a\0", json!("a\0")),
    ] {
        let event = given(post(&app, TRIGGER, label, bytes));
        assert_eq!((&event["body_base64"], &event["body"]), (&json!(STANDARD.encode(bytes)), &body), "{label}");
    }
    post(&app, &webhooks()[0], "image/png", &every_byte).send().is(400).says("trigger");

    app.script(ECHO, "wc -c");
    let largest = given(post(&app, TRIGGER, "image/png", every_byte.repeat(4096)));
    assert!(largest.as_u64().unwrap() > (4 << 20) / 3);
}
