//! Three servers on one Postgres under load, while one is killed and the database fails over.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};

use parking_lot::Mutex;
use rustix::process::Signal;
use serde_json::json;

use super::load::checking;
use crate::support::{Client, DAY, Postgres, Relay, TestApp, prefix, wait_until};

const RATE: usize = 3200;

#[derive(Clone, Copy, PartialEq)]
enum State {
    Live,
    /// The request to revoke the token has had no response yet, or has failed.
    InDoubt,
    Revoked,
}

/// The changes that the servers have acknowledged, and the results that the clients have seen.
#[derive(Default)]
struct Tally {
    tokens: Mutex<Vec<(String, State)>>,
    checks: AtomicUsize,
    wrong_passes: AtomicUsize,
    passes_of_rated: AtomicUsize,
    dead_server: OnceLock<String>,
    is_over: AtomicBool,
}

/// Stops the client threads when dropped, even if the test fails.
struct Ending<'a>(&'a Tally);

impl Drop for Ending<'_> {
    fn drop(&mut self) {
        self.0.is_over.store(true, SeqCst);
    }
}

/// Returns the status of a check of `token`, or 0 if the server does not respond.
fn check(server: &str, token: &str) -> u16 {
    checking(&Client::new(server, token)).try_send().map_or(0, |response| response.status)
}

impl Tally {
    fn is_alive(&self, server: &str) -> bool {
        self.dead_server.get().is_none_or(|dead| dead != server)
    }

    fn repeat(&self, server: &str, work: impl Fn()) {
        while self.is_alive(server) && !self.is_over.load(SeqCst) {
            work();
            std::thread::sleep(std::time::Duration::from_millis(5));
        }
    }

    /// Creates two tokens, has every server cache the second, and revokes it.
    fn change(&self, admin: &Client, servers: &[String]) -> Option<()> {
        let create = || {
            let response = admin.request("POST", "/api/users/tokens/create").json(json!({})).try_send().ok()?;
            (response.status == 201).then_some(response.text)
        };
        let kept = create()?;
        let to_revoke = create()?;
        let index = {
            let mut tokens = self.tokens.lock();
            tokens.extend([(kept, State::Live), (to_revoke.clone(), State::InDoubt)]);
            tokens.len() - 1
        };
        let count_allowed =
            || servers.iter().filter(|server| self.is_alive(server) && check(server, &to_revoke) == 200).count();
        count_allowed();
        let revoke = admin.request("DELETE", &format!("/api/users/tokens/delete/{}", prefix(&to_revoke)));
        if revoke.try_send().ok()?.status == 200 {
            self.tokens.lock()[index].1 = State::Revoked;
            self.wrong_passes.fetch_add(count_allowed(), SeqCst);
        }
        Some(())
    }

    fn check_a_recent_token(&self, server: &str) {
        let recent = self.tokens.lock().iter().rev().nth(rand::random_range(0..12)).cloned();
        let Some((token, state)) = recent else { return };
        let status = check(server, &token);
        self.checks.fetch_add(usize::from(status != 0), SeqCst);
        self.wrong_passes.fetch_add(usize::from(state == State::Revoked && status == 200), SeqCst);
    }

    fn check_rated(&self, server: &str, limited_token: &str) -> u16 {
        let status = check(server, limited_token);
        self.passes_of_rated.fetch_add(usize::from(status == 200), SeqCst);
        status
    }

    fn await_more_revokes(&self) {
        let revoked = || self.tokens.lock().iter().filter(|(_, state)| *state == State::Revoked).count();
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
    primary.sql("ALTER SYSTEM SET synchronous_standby_names = '*'");
    primary.sql("SELECT pg_reload_conf()");
    wait_until("the standby", || primary.sql("SELECT sync_state FROM pg_stat_replication") == "sync");
    let first = TestApp::builder().database(Some(&relay.url)).start();
    let mut killed = first.second_server();
    let third = first.second_server();
    let admin = first.admin();
    let limited_token = admin.create(json!({ "rate_limit": { "requests": RATE, "seconds": 31 * DAY } })).token;
    let servers = [&first, &third, &killed].map(|server| server.base_url.clone());
    let tally = Tally::default();

    std::thread::scope(|threads| {
        let _guard = Ending(&tally);
        for server in &servers {
            let tally = &tally;
            let servers = &servers;
            let limited_token = &limited_token;
            let admin = Client::new(server, &admin.token);
            threads.spawn(move || tally.repeat(server, || _ = tally.change(&admin, servers)));
            threads.spawn(move || tally.repeat(server, || tally.check_a_recent_token(server)));
            threads.spawn(move || tally.repeat(server, || _ = tally.check_rated(server, limited_token)));
        }
        tally.await_more_revokes();
        killed.stop(Signal::KILL);
        // Stop calling the killed server, because another test's server may be given its port.
        tally.dead_server.set(killed.base_url.clone()).unwrap();
        tally.await_more_revokes();
        primary.stop("immediate");
        standby.promote();
        relay.lead_to(&standby);
        tally.await_more_revokes();
    });

    let tokens = tally.tokens.lock().clone();
    let survivors = &servers[..2];
    let is_lost = |(token, state): &&(String, State)| {
        let expected = if *state == State::Live { 200 } else { 401 };
        *state != State::InDoubt && survivors.iter().any(|server| check(server, token) != expected)
    };
    wait_until("both to be ready", || [&first, &third].iter().all(|app| app.anonymous().get("/readyz").status == 200));
    let wrongly_allowed = tally.wrong_passes.load(SeqCst);
    let lost_changes = tokens.iter().filter(is_lost).count();
    survivors.iter().for_each(|server| while tally.check_rated(server, &limited_token) == 200 {});
    let checks = tally.checks.load(SeqCst);
    let allowed = tally.passes_of_rated.load(SeqCst);
    println!(
        "{} tokens, {checks} checks, {wrongly_allowed} wrongly allowed, {lost_changes} lost changes",
        tokens.len()
    );
    println!("{allowed} requests were allowed by a rate limit of {RATE}");
    assert_eq!((wrongly_allowed, lost_changes), (0, 0));
    assert!((RATE * 8 / 10..=RATE).contains(&allowed), "{allowed}");
}
