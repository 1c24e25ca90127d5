//! A caller that sends a request and goes away. Its change is made all the same.

use std::time::Duration;

use serde_json::json;

use crate::support::{Browser, Client, TestApp, function, wait_until};
use crate::wire::Wire;

#[derive(Clone, Copy)]
enum Leaving {
    Close,
    Reset,
}

fn send_and_leave(leaving: Leaving, app: &TestApp, request: &str, headers: &[&str], body: &str) {
    let wire = Wire::to(&app.base_url).send(request, headers, body);
    if let Leaving::Reset = leaving {
        rustix::net::sockopt::set_socket_linger(&wire.0, Some(Duration::ZERO)).unwrap();
    }
}

/// `end` sends a request that should end the token.
#[track_caller]
fn assert_ends(app: &TestApp, end: impl Fn(Leaving, &Client)) {
    for leaving in [Leaving::Close, Leaving::Reset].repeat(4) {
        let token = app.admin().create(json!({}));
        end(leaving, &token);
        wait_until("the token to end", || token.check("scripts:read").status == 401);
    }
}

#[test]
fn a_leak_report_ends_the_token() {
    let app = TestApp::start();
    assert_ends(&app, |leaving, token| {
        send_and_leave(leaving, &app, "POST /api/tokens/leaked", &[], &json!({ "token": token.token }).to_string());
    });
}

#[test]
fn a_revoke_ends_the_token() {
    let app = TestApp::start();
    assert_ends(&app, |leaving, token| {
        let request = format!("DELETE /api/users/tokens/delete/{}", token.prefix());
        send_and_leave(leaving, &app, &request, &[&app.admin().bearer_line()], "");
    });
}

#[test]
fn a_form_ends_the_token() {
    let app = TestApp::start();
    let browser = Browser::new(&app);
    browser.give_password(&app.admin().email);
    let cookie = browser.cookie_header();
    assert_ends(&app, |leaving, token| {
        let dialog = browser.open(&format!("/account?confirm=revoke&target={}", token.prefix()));
        let revoke = function(dialog, "revoke_tokens");
        let headers = [&format!("Cookie: {cookie}"), "Sec-Fetch-Site: same-origin"];
        send_and_leave(
            leaving,
            &app,
            "POST /account",
            &headers,
            &format!("_fn={revoke}&prefixes={}&leave=", token.prefix()),
        );
    });
}

#[test]
fn every_job_runs_to_its_end() {
    let app = TestApp::start();
    let admin = app.admin();
    let ways = ["run", "run_wait_result"].map(|route| [Leaving::Close, Leaving::Reset].map(|leaving| (route, leaving)));
    for (earlier, (route, leaving)) in ways.concat().repeat(2).into_iter().enumerate() {
        let request = format!("POST /api/w/main/jobs/{route}/p/f/examples/hello");
        send_and_leave(leaving, &app, &request, &[&admin.bearer_line()], "{}");
        wait_until("the job to succeed", || {
            let jobs = admin.get("/api/w/main/jobs/list").is(200).json();
            jobs.as_array().unwrap().iter().filter(|job| job["success"] == true).count() == earlier + 1
        });
    }
}
