//! Discovering the authorization server from a service's URL, and what its endpoints have in common.

use serde_json::json;

use super::fixture::{Fixture, REDIRECT, register};
use super::{assert_oauth_error, post_form, text};
use crate::support::{Client, Request, TestApp, mock_server};

const SERVER_METADATA: &str = "/.well-known/oauth-authorization-server";
const RESOURCE_METADATA: &str = "/.well-known/oauth-protected-resource";

#[test]
fn authorization_server_can_be_discovered_from_a_401() {
    let fixture = Fixture::start();
    let service = Client::new(&fixture.app.service_url("mcp"), "");
    for (path, suffix) in [("/mcp", "/mcp"), ("/", ""), ("/sse", "/sse")] {
        let url = format!("{}{RESOURCE_METADATA}{suffix}", service.base_url);
        let challenge = format!(r#"Bearer resource_metadata="{url}", realm="scopekey""#);
        assert_eq!(service.get(path).assert_status(401).header("www-authenticate"), challenge);
        let document = Request::new("GET", &url).send().assert_status(200).json();
        assert_eq!(document["resource"], format!("{}{suffix}", service.base_url));
        assert_eq!(document["authorization_servers"], json!([fixture.app.base_url]));
        assert_eq!(document["scopes_supported"], json!(["mcp:read", "mcp:run"]));
    }
    // A path with an encoded double quote is left out of the metadata URL, which the header puts in quotes.
    let odd = service.get("/a%22b").assert_status(401);
    assert!(odd.header("www-authenticate").contains(&format!("{RESOURCE_METADATA}\", ")), "{odd:?}");
    assert!(fixture.received.lock().is_empty());

    let server = fixture.app.anonymous().get(SERVER_METADATA).assert_status(200).json();
    assert_eq!(server["issuer"], fixture.app.base_url);
    assert_eq!(server["code_challenge_methods_supported"], json!(["S256"]));
    assert_eq!(server["authorization_response_iss_parameter_supported"], true);
    assert_eq!(server["client_id_metadata_document_supported"], true);
    // Only the command line may use the device flow.
    assert!(!server.to_string().contains("device"), "{server}");
    for name in ["token", "revocation", "registration"] {
        let response = Request::new("POST", &text(&server[format!("{name}_endpoint")])).send().assert_status(400);
        assert!(response.json()["error"].is_string(), "{response:?}");
    }
}

#[test]
fn metadata_documents_use_the_public_urls() {
    let policy = "[services.mcp]\npreset = 'mcp'\nupstream = 'http://127.0.0.1:1'\nlisten = '127.0.0.1:0'\n\
        public_url = 'https://mcp.example.test'";
    let app = TestApp::builder().policy(policy).args(&["--public-url", "https://tokens.example.test"]).start();
    let document =
        Client::new(&app.service_url("mcp"), "").get(&format!("{RESOURCE_METADATA}/mcp")).assert_status(200).json();
    assert_eq!(document["resource"], "https://mcp.example.test/mcp");
    assert_eq!(document["authorization_servers"], json!(["https://tokens.example.test"]));
    // The client's `Host` header must not affect the URLs.
    let server = app.anonymous().request("GET", SERVER_METADATA).header("host", "other.example.test").send().json();
    assert_eq!(server["token_endpoint"], "https://tokens.example.test/api/oauth/token");
}

#[test]
fn public_route_for_resource_metadata_is_forwarded_to_the_upstream() {
    let upstream = mock_server(|_| Some((200, "its own".to_owned())));
    let service = format!("[services.mcp]\npreset = 'mcp'\nupstream = 'http://{upstream}'\nlisten = '127.0.0.1:0'");
    let rule = format!("[[routes]]\nservice = 'mcp'\nurl = '{RESOURCE_METADATA}'\npublic = true");
    let app = TestApp::builder().policy(&format!("{service}\n{rule}")).start();
    Client::new(&app.service_url("mcp"), "").get(RESOURCE_METADATA).assert_status(200).assert_contains("its own");
}

#[test]
fn client_registration_is_disabled_without_an_mcp_service() {
    let policy = "[services.llm]\npreset = 'openai'\nupstream = 'http://127.0.0.1:1'\nlisten = '127.0.0.1:0'";
    let app = TestApp::builder().policy(policy).start();
    assert!(app.anonymous().get(SERVER_METADATA).assert_status(200).json().get("registration_endpoint").is_none());
    assert_oauth_error(register(&app, json!({ "redirect_uris": [REDIRECT] })), "access_denied");
    let response = Client::new(&app.service_url("llm"), "").get(RESOURCE_METADATA).assert_status(401);
    assert_eq!(response.header("www-authenticate"), r#"Bearer realm="scopekey""#);
}

#[test]
fn oauth_endpoints_allow_cross_origin_requests() {
    let fixture = Fixture::start();
    let from_page = |request: Request| request.header("origin", "https://client.example.test").send();
    for path in ["/api/oauth/token", "/api/oauth/register", "/api/oauth/revoke", SERVER_METADATA] {
        let preflight =
            fixture.app.anonymous().request("OPTIONS", path).header("access-control-request-method", "POST");
        let response = from_page(preflight).assert_status(204);
        assert_eq!(response.header("access-control-allow-origin"), "https://client.example.test");
        assert_eq!(response.header("access-control-allow-credentials"), "");
    }
    let document = from_page(Request::new("GET", &format!("{}{RESOURCE_METADATA}", fixture.app.service_url("mcp"))));
    assert_eq!(document.assert_status(200).header("access-control-allow-origin"), "*");
    assert_eq!(from_page(fixture.app.anonymous().request("GET", "/device")).header("access-control-allow-origin"), "");
}

#[test]
fn malformed_token_request_gets_an_oauth_error() {
    let fixture = Fixture::start();
    let app = &fixture.app;
    assert_oauth_error(post_form(app, "token", &[]), "invalid_request");
    assert_oauth_error(post_form(app, "token", &[("grant_type", "password")]), "unsupported_grant_type");
    let long = "a".repeat(17_000);
    for (field, cause) in [
        (("grant_type", "a"), "more than once"),
        (("grant_type", ""), "more than once"),
        (("resource", &long), "limit"),
    ] {
        let response = post_form(app, "token", &[("grant_type", "refresh_token"), field]);
        assert!(assert_oauth_error(response, "invalid_request").contains(cause), "{cause}");
    }
    assert_oauth_error(
        app.anonymous().post("/api/oauth/token", json!({ "grant_type": "refresh_token" })),
        "invalid_request",
    );
    let huge = post_form(app, "token", &[("grant_type", &"a".repeat(2 << 20))]).assert_status(413);
    assert_eq!(huge.json()["error"], "invalid_request");

    // Each field of each grant type gets hostile values in turn. Every response must be a 400, whose description has
    // only the characters that RFC 6749 allows.
    let client = fixture.new_client();
    let metadata = app.anonymous().get(SERVER_METADATA).json();
    let names = "client_id code code_verifier redirect_uri refresh_token device_code subject_token subject_token_type scope \
        resource audience service_account token";
    for grant_type in metadata["grant_types_supported"].as_array().unwrap().iter().map(text) {
        let id = if grant_type.ends_with("device_code") { "scopekey-cli" } else { &client.id };
        for bad_value in ["a\0b", "\u{202e}'\"%_\\", &"é".repeat(9000)] {
            for bad_field in names.split_whitespace() {
                let value = |name| match name {
                    _ if name == bad_field => bad_value,
                    "client_id" => id,
                    "scope" | "resource" | "audience" => "",
                    "subject_token_type" => "urn:ietf:params:oauth:token-type:jwt",
                    // The verifier has a valid format, so it serves as filler for every other field.
                    _ => super::fixture::VERIFIER,
                };
                let mut fields: Vec<_> = names.split_whitespace().map(|name| (name, value(name))).collect();
                fields.push(("grant_type", &grant_type));
                let response = post_form(app, "token", &fields).assert_status(400);
                let description = text(&response.json()["error_description"]);
                assert!(
                    description.bytes().all(|byte| (32..127).contains(&byte) && !b"\"\\".contains(&byte)),
                    "{response:?}"
                );
            }
        }
    }
}
