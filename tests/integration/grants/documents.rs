//! Clients whose id is the URL of a metadata document. All are on loopback; a unit test covers other IP addresses.

use std::net::TcpListener;

use serde_json::{Value, json};

use super::listed;
use super::rig::{Editor, REDIRECT, Rig};
use crate::support::{Browser, Builder, Certificates, Listening, TestApp, program};
use crate::wire::free_port;

/// An HTTPS server whose files each contain a complete HTTP response.
struct Publisher {
    certificates: Certificates,
    server: Listening,
    port: u16,
}

impl Publisher {
    fn start() -> Self {
        let certificates = Certificates::new();
        let port = free_port();
        certificates.issue("site", "localhost");
        let server = Listening::start(port, |folder| {
            let mut command = program("openssl", folder.path());
            command.args(["s_server", "-HTTP", "-accept", &format!("127.0.0.1:{port}")]);
            command.args(["-cert", &certificates.path("site.crt"), "-key", &certificates.path("site.key")]);
            command
        });
        Self { certificates, server, port }
    }

    fn trusting(&self, root: &str) -> Builder {
        TestApp::builder().env("SSL_CERT_FILE", &self.certificates.path(root))
    }

    fn url(&self, name: &str) -> String {
        format!("https://localhost:{}/{name}", self.port)
    }

    /// Serves a response at `name`, and returns its URL. `status` is the status line, optionally followed by headers.
    fn answer(&self, name: &str, status: &str, body: &str) -> String {
        let response =
            format!("HTTP/1.1 {status}\r\nContent-Length: {}\r\nConnection: close\r\n\r\n{body}", body.len());
        std::fs::write(self.server.folder.path().join(name), response).unwrap();
        self.url(name)
    }

    fn publish(&self, name: &str, overrides: Value) -> String {
        let mut document =
            json!({ "client_id": self.url(name), "client_name": "Published", "redirect_uris": [REDIRECT] });
        document.as_object_mut().unwrap().extend(overrides.as_object().unwrap().clone());
        self.answer(name, "200 OK", &document.to_string())
    }
}

#[test]
#[ignore = "needs openssl"]
fn client_with_a_metadata_document_connects_without_registering() {
    let publisher = Publisher::start();
    let fixture = Rig::of(publisher.trusting("root.crt"));
    let client = Editor::with_id(&fixture.app, &publisher.publish("client.json", json!({})));
    client
        .browser
        .open(&client.page(&[]))
        .is(200)
        .says("Published")
        .says("Unverified name")
        .says("Described by localhost");
    client.browser.open(&client.page(&[("redirect_uri", "https://other.example.test/")])).is(400).says("not one of");
    client.browser.open(&client.page(&[("resource", "")])).is(400).says("error=invalid_target");
    client.call(&client.refresh(&client.connect("mcp:run")).access, "greet").is(200);
    assert_eq!(listed(&fixture.app.admin())[0]["client_id"], client.id);
    assert_eq!(fixture.app.sql("SELECT COUNT(*) FROM oauth_clients"), "0");
}

#[test]
#[ignore = "needs openssl"]
fn no_code_is_issued_if_the_document_changes_while_the_consent_page_is_open() {
    let publisher = Publisher::start();
    let fixture = Rig::of(publisher.trusting("root.crt"));
    let client = Editor::with_id(&fixture.app, &publisher.publish("client.json", json!({})));
    let page = client.page(&[("redirect_uri", "")]);
    let shown = format!("{REDIRECT} Published");
    client.browser.open(&page).says(&format!(r#"name="shown" value="{shown}""#));
    let fields = [("_form", "consent"), ("shown", &shown), ("scopes[pasted]", "mcp:run")];
    client.browser.submit(&page, "answer_client", &fields).is(303);
    for change in [json!({ "redirect_uris": ["https://other.example.test/"] }), json!({ "client_name": "Other" })] {
        publisher.publish("client.json", change);
        client.browser.submit(&page, "answer_client", &fields).is(200).says("The client has changed");
    }
    assert_eq!(fixture.app.sql("SELECT COUNT(*) FROM authorization_codes"), "1");
}

#[test]
#[ignore = "needs openssl"]
fn invalid_or_unreachable_document_is_rejected_with_its_cause() {
    let publisher = Publisher::start();
    let fixture = Rig::of(publisher.trusting("root.crt"));
    let client = fixture.editor();
    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    let target = publisher.publish("target.json", json!({ "client_id": publisher.url("moved.json") }));
    for (id, cause) in [
        (publisher.answer("moved.json", &format!("302 Found\r\nLocation: {target}"), ""), "no redirect is followed"),
        (publisher.answer("gone.json", "404 Not Found", ""), "answered 404"),
        (publisher.answer("page.json", "200 OK", "<html>"), "metadata in JSON"),
        (target, "client_id is not its own URL"),
        (publisher.publish("large.json", json!({ "more": "a".repeat(11_000) })), "over the limit of 10240 bytes"),
        (publisher.publish("secret.json", json!({ "client_secret": "a" })), "no client_secret"),
        (publisher.publish("key.json", json!({ "token_endpoint_auth_method": "private_key_jwt" })), "must be none"),
        (publisher.publish("script.json", json!({ "redirect_uris": ["javascript:a"] })), "no app"),
        (publisher.url("a.json").replace("https", "http"), "plain https URL"),
        (format!("https://{}/a.json", silent.local_addr().unwrap()), "no answer within 5 s"),
    ] {
        client.browser.open(&client.page(&[("client_id", &id)])).is(400).says(cause);
    }

    let untrusting = Rig::of(publisher.trusting("stranger.crt"));
    let client = Editor::with_id(&untrusting.app, &publisher.publish("client.json", json!({})));
    client.browser.open(&client.page(&[])).is(400).says("certificate");
}

#[test]
fn document_is_not_fetched_before_sign_in_when_disabled_or_from_loopback_on_a_public_server() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    listener.set_nonblocking(true).unwrap();
    let port = listener.local_addr().unwrap().port();
    let cases = [(&["--trusted-proxy", "127.0.0.1"][..], "not public"), (&["--no-client-documents"], "fetches none")];
    for (flags, cause) in cases {
        let fixture = Rig::of(TestApp::builder().args(flags));
        let client = fixture.editor();
        for host in ["localhost", "127.0.0.1"] {
            let page = client.page(&[("client_id", &format!("https://{host}:{port}/a.json"))]);
            client.browser.open(&page).is(400).says(cause);
        }
        let metadata = fixture.app.anonymous().get("/.well-known/oauth-authorization-server").json();
        assert_eq!(metadata["client_id_metadata_document_supported"], cause == "not public");
    }
    let fixture = Rig::start();
    let page = fixture.editor().page(&[("client_id", &format!("https://127.0.0.1:{port}/a.json"))]);
    assert!(Browser::new(&fixture.app).open(&page).is(303).header("location").starts_with("/login?next="));
    assert!(listener.accept().is_err());
}
