//! A preset forwards only its own protocol, in both directions.

use std::io::Write;

use flate2::Compression;
use flate2::write::GzEncoder;

use super::fixture::{Connection, Fixture, WEBSOCKET_HEADERS, chunk, header_block};
use crate::support::Client;

const PUSH: &str = "POST /a/git-receive-pack|Content-Type: application/x-git-receive-pack-request";
/// A push's commands in git's pkt-line format. Each line starts with its length as four hex digits, and `0000` ends a
/// section. A section of push options may follow, and then the data, which starts with `PACK`.
const PUSH_COMMANDS: &str = "00650000000000000000000000000000000000000000 \
    1111111111111111111111111111111111111111 refs/heads/main0000";

#[test]
fn response_with_an_unexpected_content_type_is_not_forwarded() {
    let page = "<html>The editor</html>";
    for (preset, request) in [
        ("git", "GET /a/info/refs?service=git-upload-pack"),
        ("registry", "GET /v2/a/manifests/1"),
        ("pypi", "GET /packages/a-1.tar.gz"),
        ("npm", "GET /a"),
        ("webdav", "PROPFIND /a"),
        ("prometheus", "GET /metrics"),
        ("openai", "GET /v1/models"),
        ("mcp", "GET /"),
    ] {
        let fixture = Fixture::start(&format!("preset = '{preset}'"));
        let client = fixture.client(&["api:read"]);
        let respond = |headers: &str, body: &str| fixture.exchange(&client, request, "", headers, body).1;
        assert!(
            !respond("200 OK|Content-Type: text/html", page)
                .assert_status(502)
                .assert_contains("content type")
                .body
                .contains(page),
            "{preset}"
        );
        assert_eq!(respond("404 Not Found|Content-Type: text/html", page).assert_status(404).body, "", "{preset}");
        respond("404 Not Found|Content-Type: text/plain", "No such thing")
            .assert_status(404)
            .assert_contains("No such thing");
    }
}

#[test]
fn custom_rule_does_not_expose_the_html_pages_of_a_git_server() {
    let fixture =
        Fixture::start("preset = 'git'\n[[routes]]\nservice = 'api'\nurl = '/open/{*repo}/info/refs'\npublic = true");
    let client = fixture.client(&["api:read"]);
    // This URL matches the rule, but in Gitea `_new` is the page that edits a new file.
    fixture
        .exchange(&client, "GET /open/a/_new/info/refs", "", "200 OK|Content-Type: text/html", "<html>")
        .1
        .assert_status(502);
}

#[test]
fn request_body_is_checked_on_public_routes() {
    let json = "Content-Type: application/json";
    let plain_push = format!("{PUSH_COMMANDS}PACK");
    let with_option = format!("{PUSH_COMMANDS}0016repo.private=false0000PACK");
    for (preset, request, allowed, denied, status) in [
        ("git", PUSH.to_owned(), plain_push.as_str(), with_option.as_str(), 403),
        ("openai", format!("POST /a|{json}"), r#"{"model":"m"}"#, r#"{"model":"m","api_base":"http://a.test"}"#, 403),
        ("npm", format!("PUT /a|{json}"), r#"{"name":"a"}"#, r#"{"name":"a","maintainers":["b"]}"#, 403),
        // The body names another package, which the public rule does not cover, so it needs a token.
        ("npm", format!("PUT /a|{json}"), r#"{"name":"a"}"#, r#"{"name":"other"}"#, 401),
    ] {
        let url = request.split([' ', '|']).nth(1).unwrap();
        let fixture =
            Fixture::start(&format!("preset = '{preset}'\n[[routes]]\nservice = 'api'\nurl = '{url}'\npublic = true"));
        let anonymous = Client::new(&fixture.url, "");
        Connection::request(&anonymous, &request, denied).read_message().assert_status(status);
        fixture.upstream.assert_no_connection();
        assert_eq!(fixture.exchange(&anonymous, &request, allowed, "200 OK", "").0.body, allowed, "{preset}");
    }
}

#[test]
fn git_push_with_identity_encoding_is_streamed() {
    let fixture = Fixture::start("preset = 'git'");
    let request = format!("{PUSH}|Content-Encoding: identity|Transfer-Encoding: chunked");
    let beginning = format!("{PUSH_COMMANDS}PACK");
    let (_client_conn, mut upstream_conn, _) =
        fixture.begin_request(&fixture.client(&["api:write:a"]), &request, &chunk(&beginning));
    assert_eq!(upstream_conn.read_chunk(), beginning);
}

#[test]
fn git_push_is_buffered_until_its_options_are_checked_and_then_streamed() {
    let fixture = Fixture::start("preset = 'git'");
    let client = fixture.client(&["api:write:a"]);
    let chunked = format!("{PUSH}|Transfer-Encoding: chunked");
    let mut denied = Connection::request(&client, &chunked, &chunk(PUSH_COMMANDS));
    // The first option is harmless. The second would make the repository public, and is split across two chunks.
    denied.write(["000bci.skip", "0016repo.", "private=false0000", "PACK", ""].map(chunk).concat());
    denied.read_message().assert_status(403).assert_contains("\"repo.private\"").assert_contains("allow_push_options");
    fixture.upstream.assert_no_connection();

    let beginning = format!("{PUSH_COMMANDS}000bci.skip0000PACK");
    let (mut client_conn, mut upstream_conn, _) = fixture.begin_request(&client, &chunked, &chunk(&beginning));
    assert_eq!(upstream_conn.read_chunk(), beginning);
    client_conn.write(chunk("more"));
    assert_eq!(upstream_conn.read_chunk(), "more");
}

#[test]
fn compressed_git_push_is_authorized_by_its_decompressed_content() {
    let fixture = Fixture::start("preset = 'git'");
    let client = fixture.client(&["api:write:a"]);
    let send = |body: &str| {
        let mut encoder = GzEncoder::new(Vec::new(), Compression::default());
        encoder.write_all(body.as_bytes()).unwrap();
        let compressed = encoder.finish().unwrap();
        let mut client_conn = Connection::request(
            &client,
            &format!("{PUSH}|Content-Encoding: gzip|Content-Length: {}", compressed.len()),
            "",
        );
        client_conn.write(compressed);
        client_conn
    };
    send(&format!("{PUSH_COMMANDS}0016repo.private=false0000PACK")).read_message().assert_status(403);
    fixture.upstream.assert_no_connection();

    let _client_conn = send(&format!("{PUSH_COMMANDS}PACK"));
    let forwarded = fixture.upstream.accept().read_message();
    assert_eq!(
        (forwarded.values("content-encoding"), forwarded.body.as_str()),
        (vec![], format!("{PUSH_COMMANDS}PACK").as_str())
    );
}

#[test]
fn forbidden_field_after_a_large_file_does_not_reach_the_model_server() {
    let fixture = Fixture::start("preset = 'openai'");
    let part = |disposition: &str, text: &str| {
        format!("--B\r\nContent-Disposition: form-data; name={disposition}\r\n\r\n{text}\r\n")
    };
    let request = "POST /v1/files|Content-Type: multipart/form-data; boundary=B|Transfer-Encoding: chunked";
    let file = part("\"file\"; filename=\"a\"", &"x".repeat(1 << 20));
    let (mut client_conn, mut upstream_conn, _) =
        fixture.begin_request(&fixture.client(&["api:write"]), request, &chunk(&file));
    // With LiteLLM, `api_base` would send the request to a server of the client's choice.
    client_conn.write(chunk(&(part("\"api_base\"", "http://elsewhere.test") + "--B--\r\n")) + &chunk(""));
    assert!(!upstream_conn.read_to_end().contains("api_base"));
    client_conn.read_message().assert_status(403).assert_contains("api_base");
}

#[test]
fn websocket_needs_a_write_scope_and_is_not_allowed_by_the_webdav_preset() {
    let fixture = Fixture::start("");
    let request = format!("GET /files/a|{WEBSOCKET_HEADERS}");
    Connection::request(&fixture.client(&["files:read"]), &request, "")
        .read_message()
        .assert_status(403)
        .assert_contains("files:write:a");
    fixture.upstream.assert_no_connection();

    let fixture = Fixture::start("preset = 'webdav'");
    let (mut client_conn, mut upstream_conn, forwarded) =
        fixture.begin_request(&fixture.client(&["api:write"]), &format!("GET /a|{WEBSOCKET_HEADERS}"), "");
    assert!(forwarded.values("upgrade").is_empty());
    upstream_conn.write(header_block("HTTP/1.1 101 Switching|Connection: Upgrade|Upgrade: websocket"));
    client_conn.read_message().assert_status(502);
}

#[test]
fn exact_webdav_path_is_denied_unless_the_upstream_reports_a_file() {
    let fixture = Fixture::start("preset = 'webdav'");
    let client = fixture.client(&["api:write:a"]);
    let folder = "<multistatus><resourcetype><collection xmlns=\"DAV:\"/></resourcetype></multistatus>";
    // The gateway first sends a PROPFIND to ask whether `/a` is a folder. No response here says that it is a file.
    for (headers, body, status) in [
        ("207 Multi-Status", folder, 403),
        ("207 Multi-Status", "<multistatus/>", 403),
        ("301 Moved|Location: /a/", "", 403),
        ("405 Not Allowed", "", 403),
        ("503 Busy", "", 502),
    ] {
        let (forwarded, response) = fixture.exchange(&client, "DELETE /a|If: (<urn:lock>)", "", headers, body);
        assert_eq!(
            (forwarded.first_line.as_str(), forwarded.values("depth"), forwarded.values("if")),
            ("PROPFIND /a HTTP/1.1", vec!["0"], vec![])
        );
        response.assert_status(status);
    }
    let usage = || fixture.app.admin().get(&format!("/api/users/tokens/usage/{}", client.prefix())).json();
    // The four 403s count as denials, and the 502 does not.
    crate::support::wait_until("the denials to be recorded", || usage()["denied"] == 4);
}
