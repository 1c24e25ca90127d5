//! Discovering the authorization server from a service's URL, and what its endpoints have in common.

use serde_json::json;

use super::rig::{REDIRECT, Rig, register};
use super::{post_form, refused, text};
use crate::support::{Client, Request, TestApp, mock};

const METADATA: &str = "/.well-known/oauth-authorization-server";
const OF_RESOURCE: &str = "/.well-known/oauth-protected-resource";

#[test]
fn authorization_server_can_be_discovered_from_a_401() {
    let fixture = Rig::start();
    let service = Client::new(&fixture.app.service_url("mcp"), "");
    for (path, suffix) in [("/mcp", "/mcp"), ("/", ""), ("/sse", "/sse")] {
        let url = format!("{}{OF_RESOURCE}{suffix}", service.base_url);
        let challenge = format!(r#"Bearer resource_metadata="{url}", realm="scopekey""#);
        assert_eq!(service.get(path).is(401).header("www-authenticate"), challenge);
        let document = Request::new("GET", &url).send().is(200).json();
        assert_eq!(document["resource"], format!("{}{suffix}", service.base_url));
        assert_eq!(document["authorization_servers"], json!([fixture.app.base_url]));
        assert_eq!(document["scopes_supported"], json!(["mcp:read", "mcp:run"]));
    }
    let odd = service.get("/a%22b").is(401);
    assert!(odd.header("www-authenticate").contains(&format!("{OF_RESOURCE}\", ")), "{odd:?}");
    assert!(fixture.received.lock().is_empty());

    let server = fixture.app.anonymous().get(METADATA).is(200).json();
    assert_eq!(server["issuer"], fixture.app.base_url);
    assert_eq!(server["code_challenge_methods_supported"], json!(["S256"]));
    assert_eq!(server["authorization_response_iss_parameter_supported"], true);
    assert_eq!(server["client_id_metadata_document_supported"], true);
    for name in ["token", "revocation", "registration", "device_authorization"] {
        let response = Request::new("POST", &text(&server[format!("{name}_endpoint")])).send().is(400);
        assert!(response.json()["error"].is_string(), "{response:?}");
    }
}

#[test]
fn metadata_documents_use_the_public_urls() {
    let policy = "[services.mcp]\npreset = 'mcp'\nupstream = 'http://127.0.0.1:1'\nlisten = '127.0.0.1:0'\n\
        public_url = 'https://mcp.example.test'";
    let app = TestApp::builder().policy(policy).args(&["--public-url", "https://tokens.example.test"]).start();
    let document = Client::new(&app.service_url("mcp"), "").get(&format!("{OF_RESOURCE}/mcp")).is(200).json();
    assert_eq!(document["resource"], "https://mcp.example.test/mcp");
    assert_eq!(document["authorization_servers"], json!(["https://tokens.example.test"]));
    let server = app.anonymous().request("GET", METADATA).header("host", "other.example.test").send().json();
    assert_eq!(server["token_endpoint"], "https://tokens.example.test/api/oauth/token");
}

#[test]
fn public_route_for_resource_metadata_is_forwarded_to_the_upstream() {
    let upstream = mock(|_| Some((200, "its own".to_owned())));
    let service = format!("[services.mcp]\npreset = 'mcp'\nupstream = 'http://{upstream}'\nlisten = '127.0.0.1:0'");
    let rule = format!("[[routes]]\nservice = 'mcp'\nurl = '{OF_RESOURCE}'\npublic = true");
    let app = TestApp::builder().policy(&format!("{service}\n{rule}")).start();
    Client::new(&app.service_url("mcp"), "").get(OF_RESOURCE).is(200).says("its own");
}

#[test]
fn client_registration_is_disabled_without_an_mcp_service() {
    let policy = "[services.llm]\npreset = 'openai'\nupstream = 'http://127.0.0.1:1'\nlisten = '127.0.0.1:0'";
    let app = TestApp::builder().policy(policy).start();
    assert!(app.anonymous().get(METADATA).is(200).json().get("registration_endpoint").is_none());
    refused(register(&app, json!({ "redirect_uris": [REDIRECT] })), "access_denied");
    let response = Client::new(&app.service_url("llm"), "").get(OF_RESOURCE).is(401);
    assert_eq!(response.header("www-authenticate"), r#"Bearer realm="scopekey""#);
}

#[test]
fn oauth_endpoints_allow_cross_origin_requests() {
    let fixture = Rig::start();
    let from_page = |request: Request| request.header("origin", "https://client.example.test").send();
    for path in ["/api/oauth/token", "/api/oauth/register", "/api/oauth/revoke", METADATA] {
        let preflight =
            fixture.app.anonymous().request("OPTIONS", path).header("access-control-request-method", "POST");
        let response = from_page(preflight).is(204);
        assert_eq!(response.header("access-control-allow-origin"), "https://client.example.test");
        assert_eq!(response.header("access-control-allow-credentials"), "");
    }
    let document = from_page(Request::new("GET", &format!("{}{OF_RESOURCE}", fixture.app.service_url("mcp"))));
    assert_eq!(document.is(200).header("access-control-allow-origin"), "*");
    assert_eq!(from_page(fixture.app.anonymous().request("GET", "/device")).header("access-control-allow-origin"), "");
}

#[test]
fn malformed_token_request_gets_an_oauth_error() {
    let fixture = Rig::start();
    let app = &fixture.app;
    refused(post_form(app, "token", &[]), "invalid_request");
    refused(post_form(app, "token", &[("grant_type", "password")]), "unsupported_grant_type");
    refused(post_form(app, "token", &[("grant_type", "refresh_token"), ("grant_type", "a")]), "invalid_request");
    refused(app.anonymous().post("/api/oauth/token", json!({ "grant_type": "refresh_token" })), "invalid_request");
    let huge = post_form(app, "token", &[("grant_type", &"a".repeat(2 << 20))]).is(413);
    assert_eq!(huge.json()["error"], "invalid_request");

    let client = fixture.editor();
    let metadata = app.anonymous().get(METADATA).json();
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
                    _ => super::rig::VERIFIER,
                };
                let mut fields: Vec<_> = names.split_whitespace().map(|name| (name, value(name))).collect();
                fields.push(("grant_type", &grant_type));
                let response = post_form(app, "token", &fields).is(400);
                let description = text(&response.json()["error_description"]);
                assert!(
                    description.bytes().all(|byte| (32..127).contains(&byte) && !b"\"\\".contains(&byte)),
                    "{response:?}"
                );
            }
        }
    }
}
