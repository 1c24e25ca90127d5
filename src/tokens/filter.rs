//! The filters and sort orders for token lists.

use std::time::Duration;

use super::usage::first_recent_day;
use super::{EXPIRING_WITHIN, TokenRules};
use crate::clock::{DAY, Timestamp};
use crate::db::Query;
use crate::error::{Error, Result, quoted};

pub(super) const UNUSED_AFTER: Duration = DAY.saturating_mul(90);

/// The SQL for when the token `t` was last used, or null. It is a macro so that `concat!` can put it in static text.
///
/// `$1` must be the current time. Usage that was recorded while a clock was ahead is clamped to that time.
macro_rules! last_use {
    () => {
        "COALESCE(
            (SELECT CASE WHEN last_at > $1 THEN $1 ELSE last_at END FROM token_use
             WHERE lineage = COALESCE(t.first_id, t.id) AND day <= $1 / 86400000 ORDER BY day DESC LIMIT 1),
            (SELECT $1 FROM token_use WHERE lineage = COALESCE(t.first_id, t.id) LIMIT 1))"
    };
}
pub(super) const LAST_USE: &str = last_use!();

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Filter {
    #[default]
    All,
    Active,
    Expiring,
    Expired,
    Unused,
    FullAccess,
    Denied,
    BreaksRules,
    /// The revoked tokens, which no other filter includes.
    Revoked,
}

impl Filter {
    pub(crate) const ALL: [Self; 9] = [
        Self::All,
        Self::Active,
        Self::Expiring,
        Self::Expired,
        Self::Unused,
        Self::FullAccess,
        Self::Denied,
        Self::BreaksRules,
        Self::Revoked,
    ];

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::All => "all",
            Self::Active => "active",
            Self::Expiring => "expiring",
            Self::Expired => "expired",
            Self::Unused => "unused",
            Self::FullAccess => "full_access",
            Self::Denied => "denied",
            Self::BreaksRules => "breaks_rules",
            Self::Revoked => "revoked",
        }
    }

    pub(crate) fn parse(name: Option<&str>) -> Result<Self> {
        parse_choice("filter", &Self::ALL, Self::name, name)
    }

    /// Returns the condition that decides whether revoked tokens are listed, as the partial indexes spell it.
    pub(super) fn revocation_condition(self) -> &'static str {
        match self {
            Self::Revoked => "revoked_at IS NOT NULL AND replaced_at IS NULL",
            _ => "revoked_at IS NULL",
        }
    }

    /// Adds the filter's conditions to a query on `tokens t`, joined with their owners as `users u`.
    pub(super) fn apply(self, query: Query, rules: TokenRules, now: Timestamp) -> Query {
        const IS_LIVE: &str = "AND NOT t.seen_expired AND (t.expires_at IS NULL OR t.expires_at > ?)";
        match self {
            Self::All | Self::Revoked => query,
            Self::BreaksRules => query
                .with(IS_LIVE, now)
                .with("AND ((t.scopes IS NULL AND ?)", rules.require_scopes)
                .with_some("OR t.expires_at IS NULL OR t.expires_at > ?", rules.latest_new_expiry())
                .append(")"),
            Self::Active => query.with(IS_LIVE, now).append("AND NOT u.disabled"),
            Self::Expiring => query
                .with(IS_LIVE, now)
                .with("AND t.replaced_at IS NULL AND t.expires_at <= ?", now.plus(EXPIRING_WITHIN)),
            Self::Expired => query.with("AND (t.seen_expired OR t.expires_at <= ?)", now),
            Self::Unused => query
                .with(IS_LIVE, now)
                .with(concat!("AND COALESCE(", last_use!(), ", t.created_at) <= ?"), now.minus(UNUSED_AFTER)),
            Self::FullAccess => query.with("AND (t.scopes IS NULL) = ?", true),
            Self::Denied => query.with(
                "AND t.replaced_at IS NULL AND EXISTS (
                    SELECT 1 FROM token_use WHERE lineage = COALESCE(t.first_id, t.id) AND day >= ? AND denied > 0)",
                first_recent_day(now),
            ),
        }
    }
}

#[derive(Clone, Copy, Default)]
pub(crate) enum Sort {
    #[default]
    Newest,
    Oldest,
    /// The most recently used tokens come first, and unused ones last.
    LastUsed,
    /// The tokens that expire soonest come first, and those that never expire last.
    Expiry,
}

impl Sort {
    pub(crate) const ALL: [Self; 4] = [Self::Newest, Self::Oldest, Self::LastUsed, Self::Expiry];

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Newest => "newest",
            Self::Oldest => "oldest",
            Self::LastUsed => "last_used",
            Self::Expiry => "expiry",
        }
    }

    pub(crate) fn parse(name: Option<&str>) -> Result<Self> {
        parse_choice("sort", &Self::ALL, Self::name, name)
    }

    pub(super) fn order_by(self) -> &'static str {
        match self {
            Self::Newest => "t.id DESC",
            Self::Oldest => "t.id",
            Self::LastUsed => concat!(last_use!(), " DESC NULLS LAST, t.id DESC"),
            Self::Expiry => "t.expires_at NULLS LAST, t.id DESC",
        }
    }
}

fn parse_choice<T: Copy + Default>(
    parameter: &str,
    choices: &[T],
    name: fn(T) -> &'static str,
    input: Option<&str>,
) -> Result<T> {
    let Some(input) = input.filter(|input| !input.is_empty()) else { return Ok(T::default()) };
    choices.iter().copied().find(|&choice| name(choice).eq_ignore_ascii_case(input)).ok_or_else(|| {
        let names: Vec<&str> = choices.iter().copied().map(name).collect();
        Error::invalid(format!("{parameter} must be one of {}, not {}", names.join(", "), quoted(input)))
    })
}
