//! Clients whose id is a URL. Every one here is on loopback: which addresses are in reach is a unit test.

use std::net::TcpListener;

use serde_json::{Value, json};

use super::listed;
use super::rig::{Editor, REDIRECT, Rig};
use crate::support::{Browser, Builder, Certificates, Listening, TestApp, program};
use crate::wire::free_port;

/// An https server that sends its files as whole answers.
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

    /// Gives its URL.
    fn answer(&self, name: &str, head: &str, body: &str) -> String {
        let answer = format!("HTTP/1.1 {head}\r\nContent-Length: {}\r\nConnection: close\r\n\r\n{body}", body.len());
        std::fs::write(self.server.folder.path().join(name), answer).unwrap();
        self.url(name)
    }

    fn publish(&self, name: &str, changes: Value) -> String {
        let mut document =
            json!({ "client_id": self.url(name), "client_name": "Published", "redirect_uris": [REDIRECT] });
        document.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
        self.answer(name, "200 OK", &document.to_string())
    }
}

#[test]
#[ignore = "needs openssl"]
fn a_client_connects_by_its_document_with_no_registration() {
    let publisher = Publisher::start();
    let rig = Rig::of(publisher.trusting("root.crt"));
    let editor = Editor::with_id(&rig.app, &publisher.publish("client.json", json!({})));
    editor
        .browser
        .open(&editor.page(&[]))
        .is(200)
        .says("Published")
        .says("Unverified name")
        .says("Described by localhost");
    editor.browser.open(&editor.page(&[("redirect_uri", "https://other.example.test/")])).is(400).says("not one of");
    editor.browser.open(&editor.page(&[("resource", "")])).is(400).says("error=invalid_target");
    editor.call(&editor.refresh(&editor.connect("mcp:run")).access, "greet").is(200);
    assert_eq!(listed(&rig.app.admin())[0]["client_id"], editor.id);
    assert_eq!(rig.app.sql("SELECT COUNT(*) FROM oauth_clients"), "0");
}

#[test]
#[ignore = "needs openssl"]
fn a_document_that_changes_under_the_page_gets_no_code() {
    let publisher = Publisher::start();
    let rig = Rig::of(publisher.trusting("root.crt"));
    let editor = Editor::with_id(&rig.app, &publisher.publish("client.json", json!({})));
    let page = editor.page(&[("redirect_uri", "")]);
    let shown = format!("{REDIRECT} Published");
    editor.browser.open(&page).says(&format!(r#"name="shown" value="{shown}""#));
    let fields = [("_form", "consent"), ("shown", &shown), ("scopes[pasted]", "mcp:run")];
    editor.browser.submit(&page, "answer_client", &fields).is(303);
    for change in [json!({ "redirect_uris": ["https://other.example.test/"] }), json!({ "client_name": "Other" })] {
        publisher.publish("client.json", change);
        editor.browser.submit(&page, "answer_client", &fields).is(200).says("The client has changed");
    }
    assert_eq!(rig.app.sql("SELECT COUNT(*) FROM authorization_codes"), "1");
}

#[test]
#[ignore = "needs openssl"]
fn a_document_that_cannot_be_relied_on_is_refused_with_its_cause() {
    let publisher = Publisher::start();
    let rig = Rig::of(publisher.trusting("root.crt"));
    let editor = rig.editor();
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
        editor.browser.open(&editor.page(&[("client_id", &id)])).is(400).says(cause);
    }

    let wary = Rig::of(publisher.trusting("stranger.crt"));
    let editor = Editor::with_id(&wary.app, &publisher.publish("client.json", json!({})));
    editor.browser.open(&editor.page(&[])).is(400).says("certificate");
}

#[test]
fn nothing_is_fetched_for_a_stranger_or_by_a_server_that_others_can_reach() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    listener.set_nonblocking(true).unwrap();
    let port = listener.local_addr().unwrap().port();
    let refusals =
        [(&["--trusted-proxy", "127.0.0.1"][..], "not public"), (&["--no-client-documents"], "fetches none")];
    for (flags, cause) in refusals {
        let rig = Rig::of(TestApp::builder().args(flags));
        let editor = rig.editor();
        for host in ["localhost", "127.0.0.1"] {
            let page = editor.page(&[("client_id", &format!("https://{host}:{port}/a.json"))]);
            editor.browser.open(&page).is(400).says(cause);
        }
        let metadata = rig.app.anonymous().get("/.well-known/oauth-authorization-server").json();
        assert_eq!(metadata["client_id_metadata_document_supported"], cause == "not public");
    }
    let rig = Rig::start();
    let page = rig.editor().page(&[("client_id", &format!("https://127.0.0.1:{port}/a.json"))]);
    assert!(Browser::new(&rig.app).open(&page).is(303).header("location").starts_with("/login?next="));
    assert!(listener.accept().is_err());
}
