//! `/healthz`, `/readyz`, `/api/version`, and what `serve` prints.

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
