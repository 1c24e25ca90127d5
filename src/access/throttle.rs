//! Limits what a client without credentials can attempt, per IP address. Nothing is limited per account alone, because
//! anyone could then lock the account's owner out.

use std::collections::{HashMap, VecDeque};
use std::hash::{BuildHasher, RandomState};
use std::net::IpAddr;
use std::num::NonZeroU32;
use std::sync::Arc;
use std::time::{Duration, Instant};

use governor::clock::Clock;
use governor::{DefaultKeyedRateLimiter, Quota, RateLimiter};
use ipnet::IpNet;
use parking_lot::Mutex;

use crate::capacity::client_network;
use crate::error::{Error, Result};

const WINDOW: Duration = Duration::from_secs(300);
/// The wrong passwords that one IP address may try in a [`WINDOW`], for one account and for all accounts together.
const MAX_ACCOUNT_FAILURES: usize = 10;
const MAX_ADDRESS_FAILURES: usize = 50;
const MAX_ADDRESSES: usize = 100_000;
const QUEUE_TIMEOUT: Duration = Duration::from_secs(20);
const LEAK_REPORTS_PER_MINUTE: u32 = 60;

/// The time of each wrong password, with a hash of the account that it was tried for.
type Failures = Arc<tokio::sync::Mutex<VecDeque<(Instant, u64)>>>;

pub(super) struct Throttle {
    failures: Mutex<HashMap<IpNet, Failures>>,
    hasher: RandomState,
    pub(super) leak_reports: IpRateLimiter,
}

impl Default for Throttle {
    fn default() -> Self {
        let leak_reports = IpRateLimiter::per_minute(LEAK_REPORTS_PER_MINUTE, "Too many leak reports");
        Self { failures: Mutex::default(), hasher: RandomState::new(), leak_reports }
    }
}

pub(crate) struct IpRateLimiter {
    limiter: DefaultKeyedRateLimiter<IpNet>,
    message: &'static str,
}

impl IpRateLimiter {
    pub(crate) fn per_minute(count: u32, message: &'static str) -> Self {
        Self { limiter: RateLimiter::keyed(Quota::per_minute(at_least_one(count))), message }
    }

    pub(crate) fn per_hour(count: u32, message: &'static str) -> Self {
        Self { limiter: RateLimiter::keyed(Quota::per_hour(at_least_one(count))), message }
    }

    pub(crate) fn check(&self, address: IpAddr) -> Result {
        let result = self.limiter.check_key(&client_network(address));
        result.map_err(|denial| Error::throttled(self.message, denial.wait_time_from(self.limiter.clock().now())))
    }

    pub(crate) fn prune(&self) {
        self.limiter.retain_recent();
    }
}

fn at_least_one(count: u32) -> NonZeroU32 {
    NonZeroU32::new(count).unwrap_or(NonZeroU32::MIN)
}

impl Throttle {
    /// Runs `attempt`, which returns `None` for a wrong password. Each IP address gets one attempt at a time, so a
    /// flood from it takes only one place in the password hashing queue, and cannot get ahead of the failure count.
    pub(super) async fn try_password<T>(
        &self,
        address: IpAddr,
        account: &str,
        attempt: impl Future<Output = Result<Option<T>>>,
    ) -> Result<Option<T>> {
        let busy_error = || Error::throttled("Too many sign-in attempts", QUEUE_TIMEOUT);
        let failures = {
            let mut by_network = self.failures.lock();
            let has_room = by_network.len() < MAX_ADDRESSES || by_network.contains_key(&client_network(address));
            has_room.then(|| by_network.entry(client_network(address)).or_default().clone()).ok_or_else(busy_error)?
        };
        let mut failures = tokio::time::timeout(QUEUE_TIMEOUT, failures.lock()).await.map_err(|_| busy_error())?;
        failures.retain(|(failed_at, _)| failed_at.elapsed() < WINDOW);

        let account = self.hasher.hash_one(account);
        let mut same_account = failures.iter().filter(|(_, hash)| *hash == account);
        // At a limit, this is the failure that must leave the window before another attempt is allowed.
        let blocking =
            same_account.nth_back(MAX_ACCOUNT_FAILURES - 1).or(failures.iter().nth_back(MAX_ADDRESS_FAILURES - 1));
        if let Some((failed_at, _)) = blocking {
            return Err(Error::throttled("Too many sign-in attempts", WINDOW.saturating_sub(failed_at.elapsed())));
        }

        // Count the attempt as a failure up front, so that a client cannot avoid the count by disconnecting.
        failures.push_back((Instant::now(), account));
        let result = attempt.await;
        match result {
            Ok(Some(_)) => failures.retain(|(_, hash)| *hash != account),
            Ok(None) => {}
            Err(_) => drop(failures.pop_back()),
        }
        result
    }

    pub(super) fn prune(&self) {
        self.leak_reports.prune();
        let is_recent = |(failed_at, _): &(Instant, u64)| failed_at.elapsed() < WINDOW;
        self.failures.lock().retain(|_, failures| {
            Arc::strong_count(failures) > 1 || failures.try_lock().is_ok_and(|list| list.back().is_some_and(is_recent))
        });
    }
}
