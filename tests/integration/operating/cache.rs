//! The tokens that a server keeps in memory.

use serde_json::json;

use super::metrics::{WITH_METRICS, metric};
use crate::support::{Cli, TestApp};

/// Returns a token with a valid checksum, so that the server must query the database to reject it.
fn unknown_token(number: u32) -> String {
    const BASE62: &[u8] = b"0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz";
    let body = format!("{number:036}");
    let digit = |place: u32| char::from(BASE62[(crc32fast::hash(body.as_bytes()) / 62_u32.pow(place) % 62) as usize]);
    format!("sck_{body}{}", (0..6).rev().map(digit).collect::<String>())
}

#[test]
fn unknown_tokens_are_not_cached_and_do_not_affect_concurrent_lookups() {
    let app = TestApp::with_args(&WITH_METRICS);
    let admin = app.admin();
    let live: Vec<_> = (0..40).map(|_| admin.create_token(json!({}))).collect();
    std::thread::scope(|threads| {
        for (thread, tokens) in (0..).zip(live.chunks(5)) {
            let app = &app;
            threads.spawn(move || {
                for (number, token) in (thread * 5..).zip(tokens) {
                    app.client(&unknown_token(number)).check("scripts:read").assert_status(401);
                    assert_eq!(token.check("scripts:read").assert_status(200).json()["token_prefix"], token.prefix());
                }
            });
        }
    });
    let misses = metric(&app, "cache_misses_total");
    (100..400).for_each(|number| drop(app.client(&unknown_token(number)).check("scripts:read").assert_status(401)));
    assert_eq!((metric(&app, "cache_misses_total") - misses, metric(&app, "cached_tokens")), (300.0, 40.0));
}

#[test]
fn tokens_still_work_when_the_cache_is_full() {
    let app = TestApp::with_args(&[&WITH_METRICS[..], &["--cache-size", "1"]].concat());
    // Each token has about 28 KB of scopes, so 40 of them do not fit in a cache of 1 MiB.
    let scope = |token: usize| {
        let paths: Vec<String> = (0..256).map(|path| format!("f/{token}/{path}/{}", "x".repeat(100))).collect();
        format!("scripts:read:f/a,{}", paths[1..].join(","))
    };
    let tokens: Vec<_> = (0..40).map(|token| app.admin().scoped_token(&[&scope(token)])).collect();
    tokens.iter().chain(&tokens).for_each(|token| drop(token.check("scripts:read:f/a").assert_status(200)));
    assert!(metric(&app, "cached_tokens") < 25.0);
    Cli::new(&["serve", "--cache-size", "0"]).run().assert_failure("--cache-size");
}
