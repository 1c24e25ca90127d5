//! The error for a request that does not fit in a quota, and the status for the response's headers.

use std::time::Duration;

use crate::clock::Timestamp;
use crate::error::{Error, Kind};
use crate::rate_limit_status::{RateLimitStatus, Subject};
use crate::tokens::{Budget, Quota, QuotaHolder, QuotaLimit, RateLimit, Unit};

/// Why a bucket has no room for a request. A later variant, or a longer wait, is the more important to report.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Shortage {
    /// A rate limit has room again after this time.
    Wait(Duration),
    /// A budget would have room, but for what requests in progress have reserved.
    Reserved,
    /// A budget has only this much left.
    Spent(i64),
}

/// Returns the status of a rate limit, or `None` for a budget.
pub(super) fn limit_status(quota: &Quota, remaining: i64) -> Option<RateLimitStatus> {
    let RateLimit { requests, seconds } = quota.limit.rate()?;
    let subject = match quota.key.holder {
        QuotaHolder::Lineage(_) | QuotaHolder::OldSecret(_) => Subject::Token,
        QuotaHolder::User(..) => Subject::User,
        QuotaHolder::Trigger(_) => Subject::Trigger,
    };
    let remaining = remaining.try_into().unwrap_or(0);
    Some(RateLimitStatus { subject, requests, seconds, remaining, reset_seconds: seconds.div_ceil(requests.max(1)) })
}

/// `needed` is the least that the request could have been allowed with.
pub(super) fn to_error(quota: &Quota, shortage: Shortage, needed: i64) -> Error {
    match (shortage, quota.limit) {
        (Shortage::Wait(wait), _) => rate_limit_error(quota, wait),
        (Shortage::Spent(left), QuotaLimit::Budget(budget)) => spent_error(quota, budget, left, needed),
        _ => {
            let message = format!("{} is reserved by requests in progress. Try again shortly.", name_budget(quota));
            Error::new(Kind::OverBudget { is_temporary: true }, message)
        }
    }
}

fn rate_limit_error(quota: &Quota, wait: Duration) -> Error {
    let subject = match (&quota.key.holder, &quota.holder_name) {
        (QuotaHolder::Trigger(_), _) => "The trigger",
        (QuotaHolder::User(..), _) => "The account that owns this token",
        (_, Some(_)) => "A parent of this token",
        (_, None) => "The token",
    };
    let error = Error::throttled(&format!("{subject} is over its rate limit of {}", quota.limit), wait);
    let mut status = limit_status(quota, 0);
    if let (Kind::Throttled { retry_after_seconds }, Some(status)) = (&error.kind, &mut status) {
        status.reset_seconds = (*retry_after_seconds).try_into().unwrap_or(u32::MAX);
    }
    error.with_rate_limit_status(status)
}

fn name_budget(quota: &Quota) -> String {
    match (&quota.key.holder, &quota.holder_name) {
        (QuotaHolder::User(..), Some(name)) => format!("The budget of the user {name} ({})", quota.limit),
        (_, Some(prefix)) => format!("The budget of this token's parent {prefix} ({})", quota.limit),
        (_, None) => format!("This token's budget ({})", quota.limit),
    }
}

fn spent_error(quota: &Quota, budget: Budget, left: i64, needed: i64) -> Error {
    let state = match left {
        ..=0 => "is used up".to_owned(),
        _ => {
            let [left, needed] = [left, needed].map(|amount| budget.unit.format(amount));
            let unit = if budget.unit == Unit::Tokens { " tokens" } else { "" };
            format!("has {left}{unit} left, and this request could use {needed} with its input and its output limit")
        }
    };
    let reset = match budget.per.next_reset(Timestamp::now()) {
        Some(at) => format!("It resets on {}.", at.format_date_time()),
        None => "It never resets.".to_owned(),
    };
    Error::new(Kind::OverBudget { is_temporary: false }, format!("{} {state}. {reset}", name_budget(quota)))
}
