//! Requests that the gateway answers itself, or forwards in a lesser form.

use super::fixture::{Connection, Fixture, WEBSOCKET_HEADERS};
use crate::support::Client;

#[test]
fn mount_from_an_unreadable_image_becomes_an_upload_that_does_not_name_the_source() {
    let fixture = Fixture::start("preset = 'registry'");
    let client = fixture.client(&["api:write:app", "api:read:base"]);
    for (query, forwarded_query) in [
        ("?mount=sha256:1&from=base", "?mount=sha256:1&from=base"),
        ("?mount=sha256:1&from=secret", ""),
        ("?from=secret&mount=sha256:1&other=1", "?other=1"),
        ("?mount=sha256:1", ""),
    ] {
        let (forwarded, _) =
            fixture.exchange(&client, &format!("POST /v2/app/blobs/uploads/{query}"), "", "202 Accepted", "");
        assert_eq!(forwarded.first_line, format!("POST /v2/app/blobs/uploads/{forwarded_query} HTTP/1.1"));
    }
    for target in ["app/blobs/uploads/?%6dount=sha256:1&from=secret", "base/blobs/uploads/?mount=sha256:1&from=app"] {
        Connection::request(&client, &format!("POST /v2/{target}"), "").read_message().assert_status(403);
    }
    fixture.upstream.assert_no_connection();
}

#[test]
fn registry_login_is_answered_by_the_gateway_if_the_service_has_a_shared_key() {
    let builder = crate::support::TestApp::builder().env("KEY", "the-shared-key");
    let fixture =
        Fixture::with_builder(builder, "preset = 'registry'\nupstream_headers.Authorization = 'Basic ${KEY}'");
    let response = fixture.client(&["api:read:app"]).get("/v2/").assert_status(200);
    assert_eq!(response.header("docker-distribution-api-version"), "registry/2.0");
    fixture.client(&["scripts:read"]).get("/v2/").assert_status(403);
    Client::new(&fixture.url, "").get("/v2/").assert_status(401);
    fixture.upstream.assert_no_connection();
}

#[test]
fn folders_above_the_allowed_ones_list_only_the_way_down() {
    let fixture = Fixture::start("preset = 'webdav'");
    let scopes = ["api:read:team/R&D%20docs/*,team/a/b/*,team/file.txt", "api:write:top/*"];
    let list =
        |client: &Client, path: &str, depth: &str| client.request("PROPFIND", path).header("depth", depth).send();
    let hrefs = |client: &Client, path: &str, depth: &str| {
        let xml = list(client, path, depth).assert_status(207).text;
        Vec::from_iter(xml.split("<D:href>").skip(1).map(|rest| rest.split('<').next().unwrap())).join(" ")
    };
    let client = fixture.client(&scopes);
    assert_eq!(hrefs(&client, "/", "1"), "/ /team/ /top/");
    assert_eq!(hrefs(&client, "/team", "1"), "/team/ /team/R%26D%20docs/ /team/a/");
    assert_eq!(hrefs(&client, "/team/a/", "0"), "/team/a/");
    for (path, depth) in [("/", "infinity"), ("/other/", "1"), ("/tea/", "0"), ("/team/a/c/", "1")] {
        list(&client, path, depth).assert_status(403);
    }
    client.get("/team/").assert_status(403);

    // The owner's permissions limit the listing too, and so does everything else about the token.
    let member = fixture.app.add_member("member");
    crate::teams::add_group(&fixture.app.admin(), "readers", &["api:read:top/*"], &["member"]);
    assert_eq!(hrefs(&Client::new(&fixture.url, &member.scoped_token(&scopes).token), "/", "1"), "/ /top/");
    let elsewhere =
        fixture.app.admin().create_token(serde_json::json!({ "scopes": scopes, "allowed_ips": ["192.0.2.1"] }));
    list(&Client::new(&fixture.url, &elsewhere.token), "/", "1").assert_status(403);
    fixture.upstream.assert_no_connection();
}

#[test]
fn websocket_probe_of_the_responses_api_gets_426_and_is_not_a_denial() {
    let fixture = Fixture::start("preset = 'openai'");
    let probe = |client: &Client, path: &str| {
        Connection::request(client, &format!("GET {path}|{WEBSOCKET_HEADERS}"), "").read_message()
    };
    for scopes in [&["api:run:small"][..], &["api:run", "api:write"]] {
        for path in ["/v1/responses", "/responses"] {
            probe(&fixture.client(scopes), path).assert_status(426).assert_contains("Send a POST");
        }
    }
    probe(&Client::new(&fixture.url, ""), "/v1/responses").assert_status(401);
    assert_eq!(fixture.app.admin().get("/api/users/tokens/list?filter=denied").assert_status(200).text, "[]");
    fixture.upstream.assert_no_connection();
}
