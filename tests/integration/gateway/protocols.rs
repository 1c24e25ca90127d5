//! A preset forwards only its own protocol, in both directions.

use std::io::Write;

use flate2::Compression;
use flate2::write::GzEncoder;

use super::rig::{End, Rig, WEBSOCKET, chunk, lines};
use crate::support::Client;

const PUSH: &str = "POST /a/git-receive-pack|Content-Type: application/x-git-receive-pack-request";
const COMMANDS: &str = "001bold new refs/heads/main0000";

#[test]
fn a_response_of_another_type_is_not_passed_on() {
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
        let rig = Rig::start(&format!("preset = '{preset}'"));
        let client = rig.client(&["api:read"]);
        let respond = |head: &str, text: &str| rig.exchange(&client, request, "", head, text).1;
        assert!(
            !respond("200 OK|Content-Type: text/html", page).is(502).says("content type").body.contains(page),
            "{preset}"
        );
        assert_eq!(respond("404 Not Found|Content-Type: text/html", page).is(404).body, "", "{preset}");
        respond("404 Not Found|Content-Type: text/plain", "No such thing").is(404).says("No such thing");
    }
}

#[test]
fn a_rule_of_the_operators_does_not_open_a_forges_pages() {
    let rig = Rig::start("preset = 'git'\n[[routes]]\nservice = 'api'\nurl = '/open/{*repo}/info/refs'\npublic = true");
    let client = rig.client(&["api:read"]);
    rig.exchange(&client, "GET /open/a/_new/info/refs", "", "200 OK|Content-Type: text/html", "<html>").1.is(502);
}

#[test]
fn a_body_is_checked_on_a_public_route_too() {
    let json = "Content-Type: application/json";
    let pushed = format!("{COMMANDS}PACK");
    let with_option = format!("{COMMANDS}0016repo.private=false0000PACK");
    for (preset, request, allowed, denied, status) in [
        ("git", PUSH.to_owned(), pushed.as_str(), with_option.as_str(), 403),
        ("openai", format!("POST /a|{json}"), r#"{"model":"m"}"#, r#"{"model":"m","api_base":"http://a.test"}"#, 403),
        ("npm", format!("PUT /a|{json}"), r#"{"name":"a"}"#, r#"{"name":"a","maintainers":["b"]}"#, 403),
        // Another package needs a token.
        ("npm", format!("PUT /a|{json}"), r#"{"name":"a"}"#, r#"{"name":"other"}"#, 401),
    ] {
        let url = request.split([' ', '|']).nth(1).unwrap();
        let rig =
            Rig::start(&format!("preset = '{preset}'\n[[routes]]\nservice = 'api'\nurl = '{url}'\npublic = true"));
        let stranger = Client::new(&rig.url, "");
        End::asking(&stranger, &request, denied).message().is(status);
        rig.upstream.assert_untouched();
        assert_eq!(rig.exchange(&stranger, &request, allowed, "200 OK", "").0.body, allowed, "{preset}");
    }
}

#[test]
fn a_push_that_says_it_is_not_compressed_still_streams() {
    let rig = Rig::start("preset = 'git'");
    let request = format!("{PUSH}|Content-Encoding: identity|Transfer-Encoding: chunked");
    let beginning = format!("{COMMANDS}PACK");
    let (_near, mut far, _) = rig.begin(&rig.client(&["api:write:a"]), &request, &chunk(&beginning));
    assert_eq!(far.chunk(), beginning);
}

#[test]
fn a_push_is_held_until_its_options_are_known_and_then_streams() {
    let rig = Rig::start("preset = 'git'");
    let client = rig.client(&["api:write:a"]);
    let chunked = format!("{PUSH}|Transfer-Encoding: chunked");
    let mut denied = End::asking(&client, &chunked, &chunk(COMMANDS));
    denied.write(["000bci.skip", "0016repo.", "private=false0000", "PACK", ""].map(chunk).concat());
    denied.message().is(403).says("\"repo.private\"").says("allow_push_options");
    rig.upstream.assert_untouched();

    let beginning = format!("{COMMANDS}000bci.skip0000PACK");
    let (mut near, mut far, _) = rig.begin(&client, &chunked, &chunk(&beginning));
    assert_eq!(far.chunk(), beginning);
    near.write(chunk("more"));
    assert_eq!(far.chunk(), "more");
}

#[test]
fn a_compressed_push_is_authorized_by_what_it_contains() {
    let rig = Rig::start("preset = 'git'");
    let client = rig.client(&["api:write:a"]);
    let send = |body: &str| {
        let mut encoder = GzEncoder::new(Vec::new(), Compression::default());
        encoder.write_all(body.as_bytes()).unwrap();
        let compressed = encoder.finish().unwrap();
        let mut near =
            End::asking(&client, &format!("{PUSH}|Content-Encoding: gzip|Content-Length: {}", compressed.len()), "");
        near.write(compressed);
        near
    };
    send(&format!("{COMMANDS}0016repo.private=false0000PACK")).message().is(403);
    rig.upstream.assert_untouched();

    let _near = send(&format!("{COMMANDS}PACK"));
    let got = rig.upstream.accept().message();
    assert_eq!((got.all("content-encoding"), got.body.as_str()), (vec![], format!("{COMMANDS}PACK").as_str()));
}

#[test]
fn a_setting_after_a_large_file_does_not_reach_a_model_server() {
    let rig = Rig::start("preset = 'openai'");
    let part = |head: &str, text: &str| format!("--B\r\nContent-Disposition: form-data; name={head}\r\n\r\n{text}\r\n");
    let request = "POST /v1/files|Content-Type: multipart/form-data; boundary=B|Transfer-Encoding: chunked";
    let file = part("\"file\"; filename=\"a\"", &"x".repeat(1 << 20));
    let (mut near, mut far, _) = rig.begin(&rig.client(&["api:write"]), request, &chunk(&file));
    near.write(chunk(&(part("\"api_base\"", "http://elsewhere.test") + "--B--\r\n")) + &chunk(""));
    assert!(!far.rest().contains("api_base"));
    near.message().is(403).says("api_base");
}

#[test]
fn a_read_scope_opens_no_websocket() {
    let rig = Rig::start("");
    let request = format!("GET /files/a|{WEBSOCKET}");
    End::asking(&rig.client(&["files:read"]), &request, "").message().is(403).says("files:write:a");
    rig.upstream.assert_untouched();

    let rig = Rig::start("preset = 'webdav'");
    let (mut near, mut far, got) = rig.begin(&rig.client(&["api:write"]), &format!("GET /a|{WEBSOCKET}"), "");
    assert!(got.all("upgrade").is_empty());
    far.write(lines("HTTP/1.1 101 Switching|Connection: Upgrade|Upgrade: websocket"));
    near.message().is(502);
}

#[test]
fn an_exact_webdav_path_is_denied_unless_the_server_says_that_it_is_a_file() {
    let rig = Rig::start("preset = 'webdav'");
    let client = rig.client(&["api:write:a"]);
    let folder = "<multistatus><resourcetype><collection xmlns=\"DAV:\"/></resourcetype></multistatus>";
    for (head, text, status) in [
        ("207 Multi-Status", folder, 403),
        ("207 Multi-Status", "<multistatus/>", 403),
        ("301 Moved|Location: /a/", "", 403),
        ("405 Not Allowed", "", 403),
        ("503 Busy", "", 502),
    ] {
        let (got, response) = rig.exchange(&client, "DELETE /a|If: (<urn:lock>)", "", head, text);
        assert_eq!(
            (got.first_line.as_str(), got.all("depth"), got.all("if")),
            ("PROPFIND /a HTTP/1.1", vec!["0"], vec![])
        );
        response.is(status);
    }
    let usage = || rig.app.admin().get(&format!("/api/users/tokens/usage/{}", client.prefix())).json();
    crate::support::wait_until("the denials to be recorded", || usage()["denied"] == 4);
}
