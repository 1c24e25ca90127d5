//! Clients whose id is the URL of a metadata document. All are on loopback; a unit test covers other IP addresses.

use std::net::TcpListener;

use serde_json::{Value, json};

use super::fixture::{Fixture, OAuthClient, REDIRECT};
use super::list_tokens;
use crate::raw_http::free_port;
use crate::support::{Browser, Certificates, ExternalServer, TestApp, TestAppBuilder, program};

/// An HTTPS server whose files each contain a complete HTTP response.
struct Publisher {
    certificates: Certificates,
    server: ExternalServer,
    port: u16,
}

impl Publisher {
    fn start() -> Self {
        let certificates = Certificates::new();
        let port = free_port();
        certificates.issue("site", "localhost");
        let server = ExternalServer::start(port, |folder| {
            let mut command = program("openssl", folder.path());
            command.args(["s_server", "-HTTP", "-accept", &format!("127.0.0.1:{port}")]);
            command.args(["-cert", &certificates.path("site.crt"), "-key", &certificates.path("site.key")]);
            command
        });
        Self { certificates, server, port }
    }

    fn app_trusting(&self, root: &str) -> TestAppBuilder {
        TestApp::builder().env("SSL_CERT_FILE", &self.certificates.path(root))
    }

    fn url(&self, name: &str) -> String {
        format!("https://localhost:{}/{name}", self.port)
    }

    /// Serves a response at `name`, and returns its URL. `status` is the status line, optionally followed by headers.
    fn serve(&self, name: &str, status: &str, body: &str) -> String {
        let response =
            format!("HTTP/1.1 {status}\r\nContent-Length: {}\r\nConnection: close\r\n\r\n{body}", body.len());
        std::fs::write(self.server.folder.path().join(name), response).unwrap();
        self.url(name)
    }

    /// Serves a valid metadata document with `overrides` applied, and returns its URL, which is the client's id.
    fn publish(&self, name: &str, overrides: Value) -> String {
        let mut document =
            json!({ "client_id": self.url(name), "client_name": "Published", "redirect_uris": [REDIRECT] });
        document.as_object_mut().unwrap().extend(overrides.as_object().unwrap().clone());
        self.serve(name, "200 OK", &document.to_string())
    }
}

#[test]
#[ignore = "needs openssl"]
fn client_with_a_metadata_document_connects_without_registering() {
    let publisher = Publisher::start();
    let fixture = Fixture::with_builder(publisher.app_trusting("root.crt"));
    let client = OAuthClient::with_id(&fixture.app, &publisher.publish("client.json", json!({})));
    client
        .browser
        .open(&client.consent_url(&[]))
        .assert_status(200)
        .assert_contains("Published")
        .assert_contains("Unverified name")
        .assert_contains("Published by localhost");
    client
        .browser
        .open(&client.consent_url(&[("redirect_uri", "https://other.example.test/")]))
        .assert_status(400)
        .assert_contains("not registered for");
    client
        .browser
        .open(&client.consent_url(&[("resource", "https://other.example.test/")]))
        .assert_status(400)
        .assert_contains("error=invalid_target");
    client.call_tool(&client.refresh(&client.connect("mcp:run")).access, "greet").assert_status(200);
    assert_eq!(list_tokens(&fixture.app.admin())[0]["client_id"], client.id);
    assert_eq!(fixture.app.sql("SELECT COUNT(*) FROM oauth_clients"), "0");
}

#[test]
#[ignore = "needs openssl"]
fn no_code_is_issued_if_the_document_changes_while_the_consent_page_is_open() {
    let publisher = Publisher::start();
    let fixture = Fixture::with_builder(publisher.app_trusting("root.crt"));
    let client = OAuthClient::with_id(&fixture.app, &publisher.publish("client.json", json!({})));
    // Without a `redirect_uri`, the request uses whichever URI the document lists when the form is submitted.
    let page = client.consent_url(&[("redirect_uri", "")]);
    let shown = format!("mcp {REDIRECT} Published");
    client.browser.open(&page).assert_contains(&format!(r#"name="shown" value="{shown}""#));
    let fields = [("shown", shown.as_str()), ("scopes[]", "mcp:run")];
    client.browser.submit(&page, "submit_client_consent", &fields).assert_status(303);
    for change in [json!({ "redirect_uris": ["https://other.example.test/"] }), json!({ "client_name": "Other" })] {
        publisher.publish("client.json", change);
        client
            .browser
            .submit(&page, "submit_client_consent", &fields)
            .assert_status(200)
            .assert_contains("name or redirect URL has changed");
    }
    assert_eq!(fixture.app.sql("SELECT COUNT(*) FROM authorization_codes"), "1");
}

#[test]
#[ignore = "needs openssl"]
fn invalid_or_unreachable_document_is_rejected_with_its_cause() {
    let publisher = Publisher::start();
    let fixture = Fixture::with_builder(publisher.app_trusting("root.crt"));
    let client = fixture.new_client();
    // This listener never responds, so a fetch from it times out.
    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    let target = publisher.publish("target.json", json!({ "client_id": publisher.url("moved.json") }));
    for (id, cause) in [
        (publisher.serve("moved.json", &format!("302 Found\r\nLocation: {target}"), ""), "redirects are not followed"),
        (publisher.serve("gone.json", "404 Not Found", ""), "responded with 404"),
        (publisher.serve("page.json", "200 OK", "<html>"), "metadata in JSON"),
        (target, "client_id is not its own URL"),
        (publisher.publish("large.json", json!({ "more": "a".repeat(11_000) })), "over the limit of 10240 bytes"),
        (publisher.publish("secret.json", json!({ "client_secret": "a" })), "no client_secret"),
        (publisher.publish("key.json", json!({ "token_endpoint_auth_method": "private_key_jwt" })), "must be none"),
        (publisher.publish("script.json", json!({ "redirect_uris": ["javascript:a"] })), "scheme that is not allowed"),
        (publisher.url("a.json").replace("https", "http"), "plain https URL"),
        (format!("https://{}/a.json", silent.local_addr().unwrap()), "no response within 5 s"),
    ] {
        client.browser.open(&client.consent_url(&[("client_id", &id)])).assert_status(400).assert_contains(cause);
    }

    let untrusting = Fixture::with_builder(publisher.app_trusting("stranger.crt"));
    let client = OAuthClient::with_id(&untrusting.app, &publisher.publish("client.json", json!({})));
    client.browser.open(&client.consent_url(&[])).assert_status(400).assert_contains("certificate");
}

#[test]
fn document_is_not_fetched_before_sign_in_when_disabled_or_from_loopback_on_a_public_server() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    listener.set_nonblocking(true).unwrap();
    let port = listener.local_addr().unwrap().port();
    // A server with a trusted proxy counts as public, so it must not fetch from loopback.
    let cases = [(&["--trusted-proxy", "127.0.0.1"][..], "not public"), (&["--no-client-documents"], "does not fetch")];
    for (flags, cause) in cases {
        let fixture = Fixture::with_builder(TestApp::builder().args(flags));
        let client = fixture.new_client();
        for host in ["localhost", "127.0.0.1"] {
            let page = client.consent_url(&[("client_id", &format!("https://{host}:{port}/a.json"))]);
            client.browser.open(&page).assert_status(400).assert_contains(cause);
        }
        let metadata = fixture.app.anonymous().get("/.well-known/oauth-authorization-server").json();
        assert_eq!(metadata["client_id_metadata_document_supported"], cause == "not public");
    }
    let fixture = Fixture::start();
    let page = fixture.new_client().consent_url(&[("client_id", &format!("https://127.0.0.1:{port}/a.json"))]);
    assert!(Browser::new(&fixture.app).open(&page).assert_status(303).header("location").starts_with("/login?next="));
    assert!(listener.accept().is_err());
}

#[test]
#[ignore = "needs openssl"]
fn client_that_prefers_a_private_key_but_also_lists_none_is_a_public_client() {
    let publisher = Publisher::start();
    let fixture = Fixture::with_builder(publisher.app_trusting("root.crt"));
    let methods = json!({
        "token_endpoint_auth_method": "private_key_jwt",
        "token_endpoint_auth_methods_supported": ["none", "private_key_jwt"],
    });
    let client = OAuthClient::with_id(&fixture.app, &publisher.publish("client.json", methods));
    client.call_tool(&client.connect("mcp:run").access, "greet").assert_status(200);
}
