//! A client that disconnects right after sending a request. The request must still take effect.

use std::time::Duration;

use serde_json::json;

use crate::raw_http::RawConnection;
use crate::support::{Browser, Client, TestApp, server_function, wait_until};

#[derive(Clone, Copy)]
enum Disconnect {
    Close,
    Reset,
}

fn send_and_disconnect(disconnect: Disconnect, app: &TestApp, request: &str, headers: &[&str], body: &str) {
    let wire = RawConnection::open(&app.base_url).send(request, headers, body);
    if let Disconnect::Reset = disconnect {
        rustix::net::sockopt::set_socket_linger(&wire.0, Some(Duration::ZERO)).unwrap();
    }
}

/// Asserts that the request sent by `revoke` revokes the token, for both ways of disconnecting.
#[track_caller]
fn assert_revokes(app: &TestApp, revoke: impl Fn(Disconnect, &Client)) {
    for disconnect in [Disconnect::Close, Disconnect::Reset].repeat(4) {
        let token = app.admin().create_token(json!({}));
        revoke(disconnect, &token);
        wait_until("the token to be revoked", || token.check("scripts:read").status == 401);
    }
}

#[test]
fn leak_report_revokes_the_token_after_a_disconnect() {
    let app = TestApp::start();
    assert_revokes(&app, |disconnect, token| {
        send_and_disconnect(
            disconnect,
            &app,
            "POST /api/tokens/leaked",
            &[],
            &json!({ "token": token.token }).to_string(),
        );
    });
}

#[test]
fn revoke_request_takes_effect_after_a_disconnect() {
    let app = TestApp::start();
    assert_revokes(&app, |disconnect, token| {
        let request = format!("DELETE /api/users/tokens/delete/{}", token.prefix());
        send_and_disconnect(disconnect, &app, &request, &[&app.admin().bearer_line()], "");
    });
}

#[test]
fn revoke_form_takes_effect_after_a_disconnect() {
    let app = TestApp::start();
    let browser = Browser::new(&app);
    browser.submit_password(&app.admin().email);
    let cookie = browser.cookie_header();
    assert_revokes(&app, |disconnect, token| {
        let dialog = browser.open(&format!("/account?confirm=revoke&target={}", token.prefix()));
        let revoke = server_function(dialog, "revoke_tokens");
        let headers = [&format!("Cookie: {cookie}"), "Sec-Fetch-Site: same-origin"];
        send_and_disconnect(
            disconnect,
            &app,
            "POST /account",
            &headers,
            &format!("_fn={revoke}&prefixes={}&leave=false", token.prefix()),
        );
    });
}

#[test]
fn job_runs_to_completion_after_a_disconnect() {
    let app = TestApp::start();
    let admin = app.admin();
    let cases = ["run", "run_wait_result"]
        .map(|route| [Disconnect::Close, Disconnect::Reset].map(|disconnect| (route, disconnect)));
    for (index, (route, disconnect)) in cases.concat().repeat(2).into_iter().enumerate() {
        let request = format!("POST /api/w/main/jobs/{route}/p/f/examples/hello");
        send_and_disconnect(disconnect, &app, &request, &[&admin.bearer_line()], "{}");
        wait_until("the job to succeed", || {
            let jobs = admin.get("/api/w/main/jobs/list").assert_status(200).json();
            jobs.as_array().unwrap().iter().filter(|job| job["success"] == true).count() == index + 1
        });
    }
}
