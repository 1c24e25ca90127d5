//! Password guessing is throttled for the IP address that guesses, and for nobody else.

use serde_json::json;

use crate::support::{PASSWORD, Response, TestApp};

const ATTACKER_IP: &str = "192.0.2.1";

fn start_behind_proxy() -> TestApp {
    let app = TestApp::with_args(&["--trusted-proxy", "127.0.0.1"]);
    app.admin();
    app
}

fn log_in(app: &TestApp, address: &str, email: &str, password: &str) -> Response {
    let request = app.anonymous().request("POST", "/api/auth/login").header("x-forwarded-for", address);
    request.json(json!({ "email": email, "password": password })).send()
}

#[test]
fn ten_wrong_passwords_block_that_ip_address_for_that_account() {
    let app = start_behind_proxy();
    app.add_member("member");
    // An unknown account is throttled in the same way, so a 429 does not reveal which accounts exist.
    for email in ["admin@example.test", "nobody@example.test"] {
        for attempt in 0..10 {
            let spelling = if attempt % 2 == 0 { email.to_owned() } else { email.to_uppercase() };
            log_in(&app, ATTACKER_IP, &spelling, "a wrong guess").assert_status(400);
        }
        let denial = log_in(&app, ATTACKER_IP, email, PASSWORD).assert_status(429);
        // A wrong password counts for five minutes.
        assert!((1..=301).contains(&denial.header("retry-after").parse::<u32>().unwrap()));
    }
    // Signing in to another account from the same address does not reset the count.
    log_in(&app, ATTACKER_IP, "member@example.test", PASSWORD).assert_status(200);
    log_in(&app, ATTACKER_IP, "admin@example.test", PASSWORD).assert_status(429);
    log_in(&app, "192.0.2.2", "admin@example.test", PASSWORD).assert_status(200);
}

#[test]
fn fifty_wrong_passwords_block_a_whole_ipv6_subnet() {
    let app = start_behind_proxy();
    for number in 1..=50 {
        log_in(&app, &format!("2001:db8::{number}"), &format!("user{number}@example.test"), "a wrong guess")
            .assert_status(400);
    }
    // The first address is in the same /64 as the guesses, and the second is not.
    log_in(&app, "2001:db8::ffff", "admin@example.test", PASSWORD).assert_status(429);
    log_in(&app, "2001:db8:0:1::1", "admin@example.test", PASSWORD).assert_status(200);
}

#[test]
fn x_forwarded_for_from_an_untrusted_peer_does_not_avoid_the_throttle() {
    let app = TestApp::start();
    for number in 1..=10 {
        log_in(&app, &format!("192.0.2.{number}"), "admin@example.test", "a wrong guess").assert_status(400);
    }
    log_in(&app, "192.0.2.99", "admin@example.test", "a wrong guess").assert_status(429);
}
