//! Three servers on one Postgres under load, while one is killed and the database fails over.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};

use parking_lot::Mutex;
use rustix::process::Signal;
use serde_json::json;

use super::load::check_request;
use crate::support::{Client, DAY, Postgres, Relay, TestApp, prefix, wait_until};

const RATE_LIMIT: usize = 3200;

#[derive(Clone, Copy, PartialEq)]
enum TokenState {
    Live,
    /// The request to revoke the token has had no response yet, or has failed.
    InDoubt,
    Revoked,
}

/// The changes that the servers have acknowledged, and the results that the clients have seen.
#[derive(Default)]
struct Tally {
    tokens: Mutex<Vec<(String, TokenState)>>,
    checks: AtomicUsize,
    wrongly_allowed: AtomicUsize,
    allowed_by_rate_limit: AtomicUsize,
    dead_server: OnceLock<String>,
    is_stopped: AtomicBool,
}

/// Stops the client threads when dropped, even if the test fails.
struct StopGuard<'a>(&'a Tally);

impl Drop for StopGuard<'_> {
    fn drop(&mut self) {
        self.0.is_stopped.store(true, SeqCst);
    }
}

/// Returns the status of a check of `token`, or 0 if the server does not respond.
fn check(server: &str, token: &str) -> u16 {
    check_request(&Client::new(server, token)).try_send().map_or(0, |response| response.status)
}

impl Tally {
    fn is_alive(&self, server: &str) -> bool {
        self.dead_server.get().is_none_or(|dead| dead != server)
    }

    fn repeat(&self, server: &str, work: impl Fn()) {
        while self.is_alive(server) && !self.is_stopped.load(SeqCst) {
            work();
            std::thread::sleep(std::time::Duration::from_millis(5));
        }
    }

    /// Creates two tokens, has every server cache the second, and revokes it.
    fn create_and_revoke(&self, admin: &Client, servers: &[String]) -> Option<()> {
        let create = || {
            let response = admin.request("POST", "/api/users/tokens/create").json(json!({})).try_send().ok()?;
            (response.status == 201).then_some(response.text)
        };
        let kept = create()?;
        let to_revoke = create()?;
        let index = {
            let mut tokens = self.tokens.lock();
            tokens.extend([(kept, TokenState::Live), (to_revoke.clone(), TokenState::InDoubt)]);
            tokens.len() - 1
        };
        let count_allowed =
            || servers.iter().filter(|server| self.is_alive(server) && check(server, &to_revoke) == 200).count();
        // The checks put the token in each server's cache.
        count_allowed();
        let revoke = admin.request("DELETE", &format!("/api/users/tokens/delete/{}", prefix(&to_revoke)));
        if revoke.try_send().ok()?.status == 200 {
            self.tokens.lock()[index].1 = TokenState::Revoked;
            self.wrongly_allowed.fetch_add(count_allowed(), SeqCst);
        }
        Some(())
    }

    fn check_recent_token(&self, server: &str) {
        let recent = self.tokens.lock().iter().rev().nth(rand::random_range(0..12)).cloned();
        let Some((token, state)) = recent else { return };
        let status = check(server, &token);
        self.checks.fetch_add(usize::from(status != 0), SeqCst);
        self.wrongly_allowed.fetch_add(usize::from(state == TokenState::Revoked && status == 200), SeqCst);
    }

    fn check_rate_limited(&self, server: &str, limited_token: &str) -> u16 {
        let status = check(server, limited_token);
        self.allowed_by_rate_limit.fetch_add(usize::from(status == 200), SeqCst);
        status
    }

    fn wait_for_revocations(&self) {
        let revoked = || self.tokens.lock().iter().filter(|(_, state)| *state == TokenState::Revoked).count();
        let target = revoked() + 15;
        wait_until("more revocations", || revoked() >= target);
    }
}

#[test]
#[ignore = "needs Postgres's programs"]
fn server_kill_and_failover_under_load_allow_no_revoked_token_and_lose_no_change() {
    let mut primary = Postgres::start();
    let mut standby = Postgres::standby_of(&primary);
    let relay = Relay::to(&primary);
    // With synchronous replication, the standby has every change that was acknowledged before the failover.
    primary.sql("ALTER SYSTEM SET synchronous_standby_names = '*'");
    primary.sql("SELECT pg_reload_conf()");
    wait_until("the standby", || primary.sql("SELECT sync_state FROM pg_stat_replication") == "sync");
    let first = TestApp::builder().database(Some(&relay.url)).start();
    let mut killed = first.second_server();
    let third = first.second_server();
    let admin = first.admin();
    let limited_token =
        admin.create_token(json!({ "rate_limit": { "requests": RATE_LIMIT, "seconds": 31 * DAY } })).token;
    let servers = [&first, &third, &killed].map(|server| server.base_url.clone());
    let tally = Tally::default();

    std::thread::scope(|threads| {
        let _guard = StopGuard(&tally);
        for server in &servers {
            let tally = &tally;
            let servers = &servers;
            let limited_token = &limited_token;
            let admin = Client::new(server, &admin.token);
            threads.spawn(move || tally.repeat(server, || _ = tally.create_and_revoke(&admin, servers)));
            threads.spawn(move || tally.repeat(server, || tally.check_recent_token(server)));
            threads.spawn(move || tally.repeat(server, || _ = tally.check_rate_limited(server, limited_token)));
        }
        tally.wait_for_revocations();
        killed.stop(Signal::KILL);
        // Stop calling the killed server, because another test's server may be given its port.
        tally.dead_server.set(killed.base_url.clone()).unwrap();
        tally.wait_for_revocations();
        primary.stop("immediate");
        standby.promote();
        relay.redirect_to(&standby);
        tally.wait_for_revocations();
    });

    let tokens = tally.tokens.lock().clone();
    let survivors = &servers[..2];
    let is_lost = |(token, state): &&(String, TokenState)| {
        let expected = if *state == TokenState::Live { 200 } else { 401 };
        *state != TokenState::InDoubt && survivors.iter().any(|server| check(server, token) != expected)
    };
    wait_until("both to be ready", || [&first, &third].iter().all(|app| app.anonymous().get("/readyz").status == 200));
    let wrongly_allowed = tally.wrongly_allowed.load(SeqCst);
    let lost_changes = tokens.iter().filter(is_lost).count();
    // Use up what is left of the rate limit, so that the total can be compared with it.
    survivors.iter().for_each(|server| while tally.check_rate_limited(server, &limited_token) == 200 {});
    let checks = tally.checks.load(SeqCst);
    let allowed = tally.allowed_by_rate_limit.load(SeqCst);
    println!(
        "{} tokens, {checks} checks, {wrongly_allowed} wrongly allowed, {lost_changes} lost changes",
        tokens.len()
    );
    println!("{allowed} requests were allowed by a rate limit of {RATE_LIMIT}");
    assert_eq!((wrongly_allowed, lost_changes), (0, 0));
    // The total can fall short, because a share that was lost in the kill or the failover counts as spent.
    assert!((RATE_LIMIT * 8 / 10..=RATE_LIMIT).contains(&allowed), "{allowed}");
}
