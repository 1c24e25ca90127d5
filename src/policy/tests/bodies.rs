use super::*;

const JSON: &str = "application/json";
const FORM: &str = "application/x-www-form-urlencoded";
const MULTIPART: &str = "multipart/form-data; boundary=B";

#[track_caller]
fn assert_bodies(url: &str, content_type: &str, cases: &[(&str, &str)]) {
    let policy = policy(&[
        "url = '/x', scope = 'm:run:{body.task}'",
        "url = '/deep', scope = 'm:run:{body.a.b}'",
        "url = '/no', scope = 'm:read'",
    ]);
    for (body, expected) in cases {
        let request = build_request(&format!("POST {url}|Content-Type: {content_type}"), Some(body.as_bytes()));
        assert_outcome(&evaluate(&policy, &request.request()), expected, body);
    }
}

#[test]
fn json_field_must_be_a_string_that_appears_once() {
    let cases = [
        (r#"{"seed": 1e999, "x": {"task": "no"}, "task": "llama3:8b"}"#, "m:run:llama3%3A8b"),
        ("\u{feff} {\"t\\u0061sk\": \"\\u0061\"}\n", "m:run:a"),
        (r#"{"x": 1, "x": 2, "task": "a"}"#, "m:run:a"),
        ("", "m:run"),
        ("{}", "m:run"),
        (r#"{"Task": "a"}"#, "m:run"),
        (r#"[{"task": "a"}]"#, "m:run"),
        (r#"{"task": "/models/a"}"#, "m:run"),
        (r#"{"task": "a", "task": "a"}"#, "400 body.task is given more than once"),
        (r#"{"task": "a", "TASK": "b"}"#, "400 more than once"),
        (r#"{"task": "a", "taſK": "b"}"#, "400 more than once"),
        (r#"{"task": "a", "t\u0061sk\u0000": "b"}"#, "400 more than once"),
        (r#"{"task": ["a"]}"#, "400 body.task is not a string"),
        (r#"{"task": null}"#, "400 not a string"),
        (r#"{"task": 7}"#, "400 not a string"),
        (r#"{"task": "a/../b"}"#, "400 dot segment"),
        (r#"{"task": "a"} {"task": "b"}"#, "400 not JSON"),
        (r#"{"task": "a""#, "400 not JSON"),
    ];
    assert_bodies("/x", JSON, &cases);
    let nested = [
        (r#"{"a": {"b": "c"}, "b": "d"}"#, "m:run:c"),
        (r#"{"a": {"b": "c"}, "A": {}}"#, "400 more than once"),
        (r#"{"a": {"b": "c", "b": "d"}}"#, "400 more than once"),
        (r#"{"a": [{"b": "c"}]}"#, "m:run"),
        (r#"{"a": null}"#, "m:run"),
    ];
    assert_bodies("/deep", JSON, &nested);
}

#[test]
fn form_field_is_read_and_the_query_cannot_override_it() {
    let cases = [("x=1&task=a+b", "m:run:a%20b"), ("x=1", "m:run"), ("task=a&Task=b", "400 more than once")];
    assert_bodies("/x", FORM, &cases);
    let nested =
        [("a.b=c", "m:run:c"), ("a.b=c&a[b]=d", "400 more than once"), ("a.b=c&a[b][]=d", "400 more than once")];
    assert_bodies("/deep", FORM, &nested);
    assert_bodies("/x?task=a", FORM, &[("task=a", "m:run:a"), ("task=b", "400 more than once"), ("x=1", "m:run")]);
    assert_bodies("/x?task=a", JSON, &[(r#"{"task": "b"}"#, "400 more than once")]);
}

#[test]
fn ambiguous_body_needs_the_whole_domain() {
    let plain = r#"{"task": "a"}"#;
    assert_bodies("/x", FORM, &[(plain, "m:run:a"), (r#"{"task": "big", "x": "&task=small&"}"#, "m:run")]);
    assert_bodies("/x", "text/plain;charset=UTF-8", &[(plain, "m:run:a"), ("task=a", "m:run")]);
    assert_bodies("/x", "application/json; charset=utf-7", &[(plain, "m:run")]);
    assert_bodies("/x", "application/json|Content-Encoding: gzip", &[(plain, "m:run")]);
    assert_bodies("/x", "application/json, text/plain", &[(plain, "m:run")]);
    assert_bodies("/x", "application/json|Content-Type: text/plain", &[(plain, "400 more than once")]);
    assert_bodies("/x", MULTIPART, &[(plain, "m:run")]);
}

#[test]
fn multipart_fields_are_read_up_to_the_first_file() {
    let part =
        |rest: &str, value: &str| format!("--B\r\nContent-Disposition: form-data; name={rest}\r\n\r\n{value}\r\n");
    let task = part("\"task\"", "a");
    let other = part("x", "1");
    let file = part("\"f\"; filename=\"f.whl\"", "\0\u{1}");
    let form = |parts: &[&str]| format!("{}--B--\r\n", parts.concat());
    let cases = [
        (form(&[&other, &task, &file]), "m:run:a"),
        (form(&[&part("task\r\nContent-Type: text/plain; charset=utf-8", "a")]), "m:run:a"),
        (form(&[&part("task\r\nContent-Type: text/plain; x=\"; charset=utf-16le; y=\"", "a")]), "m:run"),
        // The gateway reads only this far before it authorizes the request.
        (format!("{task}{file}"), "m:run:a"),
        (form(&[&other]), "m:run"),
        (form(&[&file, &task]), "m:run"),
        (form(&[&part("\"task\"\r\nContent-Transfer-Encoding: quoted-printable", "=62")]), "m:run"),
        (form(&[&task, &part("\"x\"; name=\"task\"", "b")]), "m:run"),
        (form(&[&task, &part("\"x\"; name*=utf-8''task", "b")]), "m:run"),
        (form(&[&task, &part("\"t\\ask\"", "b")]), "m:run"),
        (form(&[&task, &part("x", "1\n--B\nContent-Disposition: form-data; name=task\n\nb")]), "m:run"),
        (format!("{}{}", form(&[&task]), form(&[&task])), "m:run"),
        (form(&[&task, &part("\"f\"; filename=\"\";NAME =task", "b")]), "m:run"),
        (
            form(&[&task, &file, &part(&format!("task{}", "\r\nA: b".repeat(40)), "b")]),
            "400 not a valid multipart form",
        ),
        (form(&[&task, &task]), "400 more than once"),
        (form(&[&task, &file, &part("TASK", "b")]), "400 more than once"),
        (form(&[&part("\"task\"; filename=\"a\"", "a")]), "400 not a string"),
        (task.clone(), "400 not a valid multipart form"),
    ];
    assert_bodies("/x", MULTIPART, &cases.each_ref().map(|(body, expected)| (body.as_str(), *expected)));
    assert_bodies("/x", "multipart/form-data; boundary=B; boundary=C", &[(&form(&[&task]), "m:run")]);
}

#[test]
fn a_body_is_read_within_its_limit_and_only_for_a_rule_that_names_it() {
    let with_image = |bytes: usize| format!(r#"{{"image": "{}", "task": "a"}}"#, "A".repeat(bytes - 26));
    let over = with_image(MAX_BODY_BYTES + 1);
    assert_eq!(over.len(), MAX_BODY_BYTES + 1);
    assert_bodies("/x", JSON, &[(&with_image(MAX_BODY_BYTES), "m:run:a"), (&over, "400 at most 32 MiB")]);
    assert_bodies("/no", JSON, &[(&over, "m:read"), ("{", "m:read")]);
    let deep = format!(r#"{{"x": {}{}, "task": "a"}}"#, "[".repeat(200_000), "]".repeat(200_000));
    assert_bodies("/x", JSON, &[(&deep, "m:run:a")]);
}
