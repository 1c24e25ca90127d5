//! From a service's URL to the authorization server.

use serde_json::json;

use super::rig::{REDIRECT, Rig, register};
use super::{post_form, refused, text};
use crate::support::{Client, Request, TestApp, mock};

const METADATA: &str = "/.well-known/oauth-authorization-server";
const OF_RESOURCE: &str = "/.well-known/oauth-protected-resource";

#[test]
fn a_401_leads_to_the_authorization_server() {
    let rig = Rig::start();
    let service = Client::new(&rig.app.service_url("mcp"), "");
    for (path, suffix) in [("/mcp", "/mcp"), ("/", ""), ("/sse", "/sse")] {
        let url = format!("{}{OF_RESOURCE}{suffix}", service.base_url);
        let challenge = format!(r#"Bearer resource_metadata="{url}", realm="scopekey""#);
        assert_eq!(service.get(path).is(401).header("www-authenticate"), challenge);
        let document = Request::new("GET", &url).send().is(200).json();
        assert_eq!(document["resource"], format!("{}{suffix}", service.base_url));
        assert_eq!(document["authorization_servers"], json!([rig.app.base_url]));
        assert_eq!(document["scopes_supported"], json!(["mcp:read", "mcp:run"]));
    }
    let odd = service.get("/a%22b").is(401);
    assert!(odd.header("www-authenticate").contains(&format!("{OF_RESOURCE}\", ")), "{odd:?}");
    assert!(rig.received.lock().is_empty());

    let server = rig.app.anonymous().get(METADATA).is(200).json();
    assert_eq!(server["issuer"], rig.app.base_url);
    assert_eq!(server["code_challenge_methods_supported"], json!(["S256"]));
    assert_eq!(server["authorization_response_iss_parameter_supported"], true);
    assert_eq!(server["client_id_metadata_document_supported"], true);
    for name in ["token", "revocation", "registration", "device_authorization"] {
        let answer = Request::new("POST", &text(&server[format!("{name}_endpoint")])).send().is(400);
        assert!(answer.json()["error"].is_string(), "{answer:?}");
    }
}

#[test]
fn both_documents_go_by_the_public_urls() {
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
fn an_upstream_with_a_public_document_of_its_own_keeps_it() {
    let upstream = mock(|_| Some((200, "its own".to_owned())));
    let service = format!("[services.mcp]\npreset = 'mcp'\nupstream = 'http://{upstream}'\nlisten = '127.0.0.1:0'");
    let rule = format!("[[routes]]\nservice = 'mcp'\nurl = '{OF_RESOURCE}'\npublic = true");
    let app = TestApp::builder().policy(&format!("{service}\n{rule}")).start();
    Client::new(&app.service_url("mcp"), "").get(OF_RESOURCE).is(200).says("its own");
}

#[test]
fn a_server_with_no_mcp_service_takes_no_clients() {
    let policy = "[services.llm]\npreset = 'openai'\nupstream = 'http://127.0.0.1:1'\nlisten = '127.0.0.1:0'";
    let app = TestApp::builder().policy(policy).start();
    assert!(app.anonymous().get(METADATA).is(200).json().get("registration_endpoint").is_none());
    refused(register(&app, json!({ "redirect_uris": [REDIRECT] })), "access_denied");
    let answer = Client::new(&app.service_url("llm"), "").get(OF_RESOURCE).is(401);
    assert_eq!(answer.header("www-authenticate"), r#"Bearer realm="scopekey""#);
}

#[test]
fn a_page_of_any_origin_can_be_a_client() {
    let rig = Rig::start();
    let from_page = |request: Request| request.header("origin", "https://client.example.test").send();
    for path in ["/api/oauth/token", "/api/oauth/register", "/api/oauth/revoke", METADATA] {
        let preflight = rig.app.anonymous().request("OPTIONS", path).header("access-control-request-method", "POST");
        let answer = from_page(preflight).is(204);
        assert_eq!(answer.header("access-control-allow-origin"), "https://client.example.test");
        assert_eq!(answer.header("access-control-allow-credentials"), "");
    }
    let document = from_page(Request::new("GET", &format!("{}{OF_RESOURCE}", rig.app.service_url("mcp"))));
    assert_eq!(document.is(200).header("access-control-allow-origin"), "*");
    assert_eq!(from_page(rig.app.anonymous().request("GET", "/device")).header("access-control-allow-origin"), "");
}

#[test]
fn bad_input_gets_oauths_own_error() {
    let rig = Rig::start();
    let app = &rig.app;
    refused(post_form(app, "token", &[]), "invalid_request");
    refused(post_form(app, "token", &[("grant_type", "password")]), "unsupported_grant_type");
    refused(post_form(app, "token", &[("grant_type", "refresh_token"), ("grant_type", "a")]), "invalid_request");
    refused(app.anonymous().post("/api/oauth/token", json!({ "grant_type": "refresh_token" })), "invalid_request");
    let huge = post_form(app, "token", &[("grant_type", &"a".repeat(2 << 20))]).is(413);
    assert_eq!(huge.json()["error"], "invalid_request");

    let editor = rig.editor();
    let metadata = app.anonymous().get(METADATA).json();
    let names = "client_id code code_verifier redirect_uri refresh_token device_code subject_token subject_token_type scope \
        resource audience service_account token";
    for grant_type in metadata["grant_types_supported"].as_array().unwrap().iter().map(text) {
        let id = if grant_type.ends_with("device_code") { "scopekey-cli" } else { &editor.id };
        for odd in ["a\0b", "\u{202e}'\"%_\\", &"é".repeat(9000)] {
            for changed in names.split_whitespace() {
                let value = |name| match name {
                    _ if name == changed => odd,
                    "client_id" => id,
                    "scope" | "resource" | "audience" => "",
                    "subject_token_type" => "urn:ietf:params:oauth:token-type:jwt",
                    _ => super::rig::VERIFIER,
                };
                let mut fields: Vec<_> = names.split_whitespace().map(|name| (name, value(name))).collect();
                fields.push(("grant_type", &grant_type));
                let answer = post_form(app, "token", &fields).is(400);
                let description = text(&answer.json()["error_description"]);
                assert!(
                    description.bytes().all(|byte| (32..127).contains(&byte) && !b"\"\\".contains(&byte)),
                    "{answer:?}"
                );
            }
        }
    }
}
