//! Values that take some decoding before a rule can use them, and what the error says when that fails.

use std::io::Write;

use flate2::Compression;
use flate2::write::GzEncoder;

use super::fixture::{Connection, Fixture};
use crate::support::Client;

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

fn zstd(bytes: &[u8]) -> Vec<u8> {
    zstd::encode_all(bytes, 3).unwrap()
}

fn post(client: &Client, path: &str, headers: &str, body: &[u8]) -> Connection {
    let mut connection =
        Connection::request(client, &format!("POST {path}|{headers}|Content-Length: {}", body.len()), "");
    connection.write(body);
    connection
}

#[test]
fn json_is_authorized_by_its_contents_in_any_spelling_of_utf8_and_when_compressed() {
    for (settings, path, scope, template) in [
        ("", "/folders", "files:write:mine", r#"{"folder":"NAME"}"#),
        ("preset = 'openai'", "/v1/responses/compact", "api:run:mine", r#"{"model":"NAME"}"#),
        ("preset = 'mcp'", "/mcp", "api:run:mine", r#"{"id":1,"method":"tools/call","params":{"name":"NAME"}}"#),
    ] {
        let fixture = Fixture::start(settings);
        let client = fixture.client(&[scope]);
        for (headers, encode) in [
            ("Content-Type: application/json; charset=UTF8", <[u8]>::to_vec as fn(&[u8]) -> Vec<u8>),
            ("Content-Type: application/json|Content-Encoding: gzip", gzip),
            ("Content-Type: application/json|Content-Encoding: zstd", zstd),
        ] {
            let [mine, other] = ["mine", "other"].map(|name| template.replace("NAME", name));
            post(&client, path, headers, &encode(other.as_bytes()))
                .read_message()
                .assert_status(403)
                .assert_contains(":other");
            let _connection = post(&client, path, headers, &encode(mine.as_bytes()));
            let forwarded = fixture.upstream.accept().read_message();
            assert_eq!((forwarded.values("content-encoding"), &forwarded.body), (vec![], &mine), "{path} {headers}");
        }
    }
}

#[test]
fn size_limit_applies_to_the_decompressed_body() {
    let fixture = Fixture::start("");
    let client = fixture.client(&["files:write:mine"]);
    let headers = "Content-Type: application/json|Content-Encoding: zstd";
    post(&client, "/folders", headers, &zstd(&vec![b' '; 33 << 20])).read_message().assert_status(413);
    post(&client, "/folders", headers, &zstd(br#"{"folder":"mine"}"#)[..12]).read_message().assert_status(400);
    fixture.upstream.assert_no_connection();
}

#[test]
fn error_says_which_value_could_not_be_read_and_why() {
    let fixture = Fixture::start("");
    let client = fixture.client(&["files:write:mine"]);
    let json = "Content-Type: application/json";
    for (headers, body, reason) in [
        (&*format!("{json}; charset=utf-16"), r#"{"folder":"mine"}"#, "is in a body whose charset is not UTF-8"),
        (&format!("{json}|Content-Encoding: br"), r#"{"folder":"mine"}"#, "is in a body whose Content-Encoding"),
        (json, r#"{"Folder":"mine"}"#, "is written in a way that only some servers would read"),
        (json, r#"[{"folder":"mine"}]"#, "is looked for in a JSON array"),
        (json, "{}", "is missing"),
        ("Content-Type: text/xml", "<folder/>", "is in a body that is not plainly either JSON or a form"),
    ] {
        let expected = format!("It needs access to all paths, because body.folder {reason}");
        post(&client, "/folders", headers, body.as_bytes())
            .read_message()
            .assert_status(403)
            .assert_contains(&expected);
    }
    let check = fixture.app.client(&client.token).request("GET", "/api/auth/forward/api");
    let response = check.header("x-forwarded-method", "POST").header("x-forwarded-uri", "/folders").send();
    response.assert_status(403).assert_contains("because body.folder cannot be seen through forward-auth");
    // This token has no scope for the service, which is all that is wrong with its request.
    let denial = post(&fixture.client(&["scripts:read"]), "/folders", json, b"{}").read_message().assert_status(403);
    assert!(!denial.body.contains("because"), "{denial:?}");

    let fixture = Fixture::start("preset = 'git'");
    let response = fixture.client(&["api:read:a"]).get("/a/info/refs?Service=git-upload-pack");
    response.assert_status(403).assert_contains("query.service");
}
