//! Clients that hold connections open or guess passwords must not lock others out.

use std::io::Write;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use serde_json::json;

use super::load::{Load, check_request};
use crate::raw_http::{RawConnection, RawResponse};
use crate::support::{PASSWORD, TestApp, wait_until};

#[test]
fn slow_and_idle_connections_are_closed_and_do_not_block_other_requests() {
    let app = TestApp::start();
    let token = app.admin().create_token(json!({}));
    let open = || RawConnection::open(&app.base_url);
    let silent: Vec<RawConnection> = (0..200).map(|_| open()).collect();
    let kept_alive = open().write("GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n");
    let half_a_body = open().write("POST /api/auth/login HTTP/1.1\r\nHost: localhost\r\nContent-Length: 9\r\n\r\n{");
    let mut trickling = [
        open().write("GET /healthz HTTP/1.1\r\nX-Slow: "),
        open().write("POST /api/auth/login HTTP/1.1\r\nHost: localhost\r\nContent-Length: 100000\r\n\r\n"),
    ];
    token.check("scripts:read").assert_status(200);

    wait_until("the trickling connections to be closed", || {
        trickling.iter_mut().filter_map(|wire| wire.0.write_all(b" ").ok()).count() == 0
    });
    half_a_body.response().assert_status(408);
    kept_alive.response().assert_status(200);
    silent.into_iter().for_each(|wire| assert!(matches!(wire.response().status, None | Some(408))));
}

/// Signs in from 127.0.0.`host`. Every request claims to be from 127.0.0.3, the real user's address, in a header that
/// the server must ignore.
fn sign_in_from(host: u8, app: &TestApp, email: &str, password: &str) -> RawResponse {
    let body = json!({ "email": email, "password": password }).to_string();
    RawConnection::open_from(host, &app.base_url)
        .send("POST /api/auth/login", &["X-Forwarded-For: 127.0.0.3"], &body)
        .response()
}

#[test]
fn password_guessing_flood_does_not_starve_checks_or_lock_out_the_user() {
    let app = TestApp::start();
    let admin = app.admin();
    let start = Instant::now();
    let load = Load::start([check_request(&admin.create_token(json!({})))]);
    let is_throttled = AtomicBool::new(false);
    let guess = || {
        let mut wrong = 0;
        while !is_throttled.load(Ordering::Relaxed) && wrong <= 10 {
            match sign_in_from(2, &app, &admin.email, "wrong password").status {
                Some(400) => wrong += 1,
                Some(429) => is_throttled.store(true, Ordering::Relaxed),
                other => panic!("a guess got {other:?}"),
            }
            std::thread::sleep(Duration::from_millis(5));
        }
        wrong
    };
    let verified: usize = std::thread::scope(|scope| {
        let guessers = [(); 32].map(|()| scope.spawn(guess));
        sign_in_from(3, &app, &admin.email, PASSWORD).assert_status(200);
        guessers.into_iter().map(|guesser| guesser.join().unwrap()).sum()
    });
    // One IP address may fail ten times for an account, however many guesses it sends at once.
    assert!((1..=10).contains(&verified), "{verified} guesses were verified");

    wait_until("the address to be throttled", || sign_in_from(2, &app, &admin.email, "wrong").status == Some(429));
    assert!(sign_in_from(2, &app, &admin.email, PASSWORD).assert_status(429).text.contains("retry-after: "));
    sign_in_from(3, &app, &admin.email, PASSWORD).assert_status(200);
    assert_eq!(load.statuses_since(start, 20), [200]);
}
