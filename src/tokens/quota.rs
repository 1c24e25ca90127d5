//! A quota: a rate limit or a budget, with the bucket that it is counted in.

use std::fmt;
use std::sync::Arc;

use super::{Budget, Period, RateLimit, Unit};
use crate::clock::Timestamp;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum QuotaLimit {
    Rate(RateLimit),
    Budget(Budget),
}

impl From<RateLimit> for QuotaLimit {
    fn from(rate: RateLimit) -> Self {
        Self::Rate(rate)
    }
}

impl From<Budget> for QuotaLimit {
    fn from(budget: Budget) -> Self {
        Self::Budget(budget)
    }
}

impl QuotaLimit {
    pub(crate) fn rate(self) -> Option<RateLimit> {
        if let Self::Rate(rate) = self { Some(rate) } else { None }
    }

    pub(crate) fn budget(self) -> Option<Budget> {
        if let Self::Budget(budget) = self { Some(budget) } else { None }
    }

    pub(crate) fn unit(self) -> Unit {
        self.budget().map_or(Unit::Requests, |budget| budget.unit)
    }

    /// Returns how many of its unit fit in the bucket.
    pub(crate) fn capacity(self) -> i64 {
        match self {
            Self::Rate(rate) => rate.requests.into(),
            Self::Budget(budget) => budget.amount,
        }
    }
}

impl fmt::Display for QuotaLimit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Rate(rate) => rate.fmt(f),
            Self::Budget(budget) => budget.fmt(f),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum QuotaHolder {
    /// All of a token's secrets share one bucket, so that rotating the token does not refill it.
    Lineage(i64),
    /// A secret in its grace period has its own bucket, so that raising its replacement's limit does not affect it.
    OldSecret(i64),
    /// A user has one bucket for each period, so their usage is kept when they move between groups with that period.
    User(i64, UserPeriod),
    Trigger(Arc<str>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum UserPeriod {
    Seconds(u32),
    Calendar(Period),
}

/// Identifies a bucket. Its text is the bucket's key in the database, so that must never change.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct QuotaKey {
    pub(crate) holder: QuotaHolder,
    pub(crate) unit: Unit,
}

impl fmt::Display for QuotaKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.holder {
            QuotaHolder::Lineage(lineage) => write!(f, "token {lineage}"),
            QuotaHolder::OldSecret(id) => write!(f, "secret {id}"),
            QuotaHolder::User(id, UserPeriod::Seconds(seconds)) => write!(f, "user {id} per {seconds}"),
            QuotaHolder::User(id, UserPeriod::Calendar(period)) => write!(f, "user {id} per {}", period.name()),
            QuotaHolder::Trigger(path) => write!(f, "trigger {path}"),
        }?;
        f.write_str(match self.unit {
            Unit::Requests => "",
            Unit::Tokens => " in tokens",
            Unit::Cost => " in cost",
        })
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Quota {
    pub(crate) key: QuotaKey,
    pub(crate) limit: QuotaLimit,
    /// Who has the limit, unless that is the token itself: an ancestor's prefix, or the owner's username.
    pub(crate) holder_name: Option<Arc<str>>,
    /// When the limit stops applying. An old secret's limit ends with its grace period.
    pub(crate) ends_at: Option<Timestamp>,
}

impl Quota {
    pub(crate) fn new(holder: QuotaHolder, limit: impl Into<QuotaLimit>) -> Self {
        let limit = limit.into();
        Self { key: QuotaKey { holder, unit: limit.unit() }, limit, holder_name: None, ends_at: None }
    }

    pub(crate) fn for_user(id: i64, limit: QuotaLimit) -> Self {
        let period = match limit {
            QuotaLimit::Rate(rate) => UserPeriod::Seconds(rate.seconds),
            QuotaLimit::Budget(budget) => UserPeriod::Calendar(budget.per),
        };
        Self::new(QuotaHolder::User(id, period), limit)
    }

    pub(crate) fn is_active(&self, now: Timestamp) -> bool {
        self.ends_at.is_none_or(|end| now < end)
    }

    pub(crate) fn is_budget(&self) -> bool {
        self.key.unit != Unit::Requests
    }
}
