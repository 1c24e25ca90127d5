//! `/healthz`, `/readyz`, `/api/version`, and what `serve` prints.

use std::io::{Read, Write};

use crate::raw_http::RawConnection;
use crate::support::TestApp;

#[test]
fn health_and_version_need_no_token() {
    let app = TestApp::start();
    for client in [app.anonymous(), app.client("not-a-token")] {
        client.get("/healthz").assert_status(200);
        client.get("/readyz").assert_status(200);
        client.request("HEAD", "/healthz").send().assert_status(200);
        let version = client.get("/api/version").assert_status(200).assert_contains(env!("CARGO_PKG_VERSION"));
        assert!(version.header("content-type").starts_with("text/plain"));
    }
}

#[test]
fn setup_link_is_printed_only_while_there_are_no_users() {
    let mut app = TestApp::start();
    assert!(app.stdout().contains(&format!("Set up the first account at {}/", app.base_url)), "{}", app.stdout());

    app.admin();
    app.restart();
    assert!(app.stdout().ends_with(&format!("Sign in at {}/login\n", app.base_url)), "{}", app.stdout());
}

#[test]
fn request_without_a_path_gets_an_error_page() {
    let app = TestApp::start();
    let mut connection = RawConnection::open(&app.base_url);
    connection.0.write_all(b"CONNECT example.test:443 HTTP/1.1\r\nHost: example.test:443\r\n\r\n").unwrap();
    let mut status_line = [0; 12];
    connection.0.read_exact(&mut status_line).unwrap();
    assert_eq!(&status_line, b"HTTP/1.1 400");
}
