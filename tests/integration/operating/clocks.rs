//! Servers whose wall clock jumps forward and back.

use std::fs;
use std::process::Command;

use serde_json::json;
use tempfile::TempDir;

use crate::support::{TestApp, TestAppBuilder, from_now, run, unix_seconds, wait_until};

/// A wall clock, faked with libfaketime, for the servers that `builder` starts.
struct FakeClock(TempDir);

impl FakeClock {
    fn new() -> Self {
        let clock = Self(TempDir::new().unwrap());
        clock.set("+0");
        clock
    }

    fn builder(&self) -> TestAppBuilder {
        // faketime fails if a killed process with the same id has left its semaphore behind, so try three ids.
        let library =
            run(Command::new("sh").args(["-c", "f() { faketime -m -f +0 printenv LD_PRELOAD; }; f || f || f"]));
        TestApp::builder()
            .env("LD_PRELOAD", &library)
            .env("FAKETIME_TIMESTAMP_FILE", self.0.path().join("offset").to_str().unwrap())
            .env("FAKETIME_NO_CACHE", "1")
            .env("FAKETIME_DONT_FAKE_MONOTONIC", "1")
    }

    /// Sets the clock's offset from the real time, such as `-2h`.
    fn set(&self, offset: &str) {
        // Renaming is atomic, so the server never reads a half-written offset.
        fs::write(self.0.path().join("draft"), offset).unwrap();
        fs::rename(self.0.path().join("draft"), self.0.path().join("offset")).unwrap();
    }
}

#[test]
#[ignore = "needs faketime"]
fn exhausted_rate_limit_refills_after_the_clock_goes_back() {
    let clock = FakeClock::new();
    // This runs only on SQLite, because on Postgres rate limits use the database's clock.
    let app = clock.builder().database(None).start();
    let token = app.admin().create_token(json!({ "rate_limit": { "requests": 1, "seconds": 3 } }));
    wait_until("the rate limit to be reached", || token.check("scripts:read").status == 429);
    clock.set("-2h");
    wait_until("the rate limit to refill", || token.check("scripts:read").status == 200);
}

#[test]
#[ignore = "needs faketime and sqlite3"]
fn token_rejected_as_expired_stays_expired_after_the_clock_goes_back() {
    let clock = FakeClock::new();
    let mut app = clock.builder().start();
    let admin = app.admin();
    let [seen, unseen] = [(); 2].map(|()| admin.create_token(json!({ "expiration": from_now(3600) })));
    seen.check("scripts:read").assert_status(200);
    clock.set("+2h");
    seen.check("scripts:read").assert_status(401);
    clock.set("+0");
    seen.check("scripts:read").assert_status(401);
    unseen.check("scripts:read").assert_status(200);

    wait_until("the expiry to be stored", || app.sql("SELECT COUNT(*) FROM tokens WHERE seen_expired") == "1");
    admin.act_on(&seen, "rotate", json!({})).assert_status(400).assert_contains("expired");
    app.restart();
    app.client(&seen.token).check("scripts:read").assert_status(401);
}

#[test]
#[ignore = "needs faketime"]
fn last_use_recorded_by_a_fast_clock_is_not_shown_in_the_future_and_hides_no_later_use() {
    // Usage is stored in one row per day. The first offset normally stays within today's row, and the second does not.
    for offset in ["+10m", "+2d"] {
        let clock = FakeClock::new();
        let app = clock.builder().start();
        let admin = app.admin();
        let token = admin.create_token(json!({}));
        let last_use = || {
            let usage = admin.get(&format!("/api/users/tokens/usage/{}", token.prefix())).assert_status(200).json();
            [usage, admin.describe(&token)].map(|details| unix_seconds(details["last_used_at"].clone()))
        };
        clock.set(offset);
        token.check("scripts:read").assert_status(200);
        assert!(last_use().iter().all(|&time| time > unix_seconds(from_now(300))));
        clock.set("+0");
        assert!(last_use().iter().all(|&time| time <= unix_seconds(from_now(0))));

        token.check("scripts:read").assert_status(200);
        let latest_possible = unix_seconds(from_now(0));
        // Reading the usage makes the server write it. The reported time is capped at the server's clock, so move the
        // clock forward to reveal a stored time that is still in the future.
        last_use();
        clock.set("+60");
        assert!(last_use().iter().all(|&time| time <= latest_possible), "{offset}");
    }
}
