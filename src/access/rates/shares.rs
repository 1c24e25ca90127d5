//! What this server knows of each allowance, so that most requests need not ask the database.

use std::time::Duration;

use parking_lot::Mutex;

use super::allowance::Share;
use crate::clock::Timestamp;
use crate::error::{Error, Kind, Result};
use crate::rate_left::RateLeft;
use crate::tokens::{Holder, Rate, RateLimit};

/// Nothing is spent of a share that is older.
pub(super) const SHARE_LIFE: Duration = Duration::from_secs(60);
/// A share that is unused for this long goes back, for other servers to use.
const IDLE_AFTER: Duration = Duration::from_secs(10);
/// A refusal is repeated from memory for at least this long, or a flood would be a flood of transactions.
const SHORTEST_REFUSAL: Duration = Duration::from_millis(50);
/// And at most this long, since another server may hand in its share.
const LONGEST_REFUSAL: Duration = Duration::from_secs(1);

/// The database's last word on one allowance, and what was spent since. Times are by this server's clock.
pub(super) struct Holding {
    /// It says nothing of any other rate.
    pub(super) limit: RateLimit,
    pub(super) since: Timestamp,
    pub(super) share: Option<Share>,
    /// Of the share.
    pub(super) spent: u32,
    pub(super) last_spent_at: Timestamp,
    /// The requests that the database itself let pass.
    pub(super) passed: u32,
    /// With all of the share.
    pub(super) left: u32,
    /// From `since`, where there was no room.
    pub(super) wait: Option<Duration>,
}

impl Holding {
    fn is_within(&self, age: Duration, now: Timestamp) -> bool {
        (self.since..self.since.plus(age)).contains(&now)
    }

    fn can_spend(&self, now: Timestamp) -> bool {
        self.share.as_ref().is_some_and(|share| self.spent < share.requests) && self.is_within(SHARE_LIFE, now)
    }

    fn refusal(&self, now: Timestamp) -> Option<Duration> {
        let wait = self.wait.filter(|&wait| self.is_within(wait.clamp(SHORTEST_REFUSAL, LONGEST_REFUSAL), now))?;
        Some(wait.saturating_sub(now.since(self.since)))
    }
}

#[derive(Default)]
pub(super) struct Shares(Mutex<foldhash::HashMap<Holder, Holding>>);

impl Shares {
    /// `None` where only the database can tell.
    pub(super) fn take(&self, rates: &[Rate]) -> Option<Result<Option<RateLeft>>> {
        let mut all = self.0.lock();
        let now = Timestamp::now();
        let mut is_covered = true;
        for rate in rates {
            let holding = all.get(&rate.holder).filter(|holding| holding.limit == rate.limit);
            if let Some(wait) = holding.and_then(|holding| holding.refusal(now)) {
                drop(all);
                return Some(Err(over(rate, wait)));
            }
            is_covered &= holding.is_some_and(|holding| holding.can_spend(now));
        }
        let spend = |rate: &Rate| {
            let holding = all.get_mut(&rate.holder)?;
            (holding.spent, holding.last_spent_at) = (holding.spent + 1, now);
            Some(rate_left(rate, holding.left - holding.spent))
        };
        is_covered.then(|| Ok(rates.iter().filter_map(spend).min_by_key(|left| left.remaining)))
    }

    pub(super) fn can_spend(&self, rate: &Rate) -> bool {
        self.0.lock().get(&rate.holder).is_some_and(|own| own.limit == rate.limit && own.can_spend(Timestamp::now()))
    }

    /// From now on nothing is spent of it.
    pub(super) fn withdraw(&self, holder: &Holder) -> Option<Holding> {
        self.0.lock().remove(holder)
    }

    pub(super) fn keep(&self, holder: Holder, holding: Holding) {
        self.0.lock().insert(holder, holding);
    }

    pub(super) fn has_share_of(&self, holder: &Holder) -> bool {
        self.0.lock().get(holder).is_some_and(|holding| holding.share.is_some())
    }

    /// The holders of the shares that are to go back. Idle holdings that have none are forgotten.
    pub(super) fn idle(&self) -> Vec<Holder> {
        let mut all = self.0.lock();
        let now = Timestamp::now();
        let is_idle =
            |holding: &Holding| now.since(holding.last_spent_at) >= IDLE_AFTER || !holding.is_within(SHARE_LIFE, now);
        all.retain(|_, holding| holding.share.is_some() || !is_idle(holding));
        all.iter().filter(|(_, holding)| is_idle(holding)).map(|(holder, _)| holder.clone()).collect()
    }

    pub(super) fn all(&self) -> Vec<Holder> {
        self.0.lock().keys().cloned().collect()
    }
}

pub(super) fn rate_left(rate: &Rate, remaining: u32) -> RateLeft {
    let RateLimit { requests, seconds } = rate.limit;
    let is_of_trigger = matches!(rate.holder, Holder::Trigger(_));
    RateLeft { is_of_trigger, requests, seconds, remaining, more_in_seconds: seconds.div_ceil(requests.max(1)) }
}

pub(super) fn over(rate: &Rate, wait: Duration) -> Error {
    let whose = match (&rate.holder, &rate.maker) {
        (Holder::Trigger(_), _) => "The trigger",
        (_, Some(_)) => "A token that made this one",
        (_, None) => "The token",
    };
    let error = Error::throttled(&format!("{whose} is over its rate limit of {}", rate.limit), wait);
    let mut left = rate_left(rate, 0);
    if let Kind::Throttled { retry_after_seconds } = error.kind {
        left.more_in_seconds = retry_after_seconds.try_into().unwrap_or(u32::MAX);
    }
    error.with_rate_left(Some(left))
}
