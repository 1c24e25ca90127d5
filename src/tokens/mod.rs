//! The types, operations and SQL for tokens and sessions.

mod attention;
mod change_limits;
mod create;
mod edit;
mod ending;
mod family;
mod filter;
pub(crate) mod grants;
mod known;
mod leaks;
mod limits;
mod list;
mod old_secrets;
mod rates;
mod revocation;
mod revoke;
mod rotate;
mod row;
pub(crate) mod sign_ins;
pub(crate) mod usage;
mod warnings;

pub(crate) use attention::{Attention, Denied, attention};
pub(crate) use change_limits::{LimitChanges, latest_expiry, set_limits};
pub(crate) use create::{MAX_LABEL_CHARS, NewToken, check_new, create, create_for_job};
pub(crate) use edit::{narrow, set_label, set_scopes};
pub(crate) use ending::mark_expired;
pub(crate) use family::{Family, family, made_by};
pub(crate) use filter::{Filter, Sort};
pub(crate) use known::{Found, KnownToken, Terms, find_by_hashes, find_large};
pub(crate) use leaks::{Leak, Survivor, dismiss_leaks, report_leak, unseen_leaks};
pub(crate) use limits::{Limits, RateLimit, Unread, parse_network};
pub(crate) use list::{Listed, Search, get, list, search};
pub(crate) use rates::{Holder, Rate, rates_of};
pub(crate) use revocation::finish_interrupted;
pub(crate) use revoke::{RevokeOptions, Revoked, Spared, revoke, revoke_for};
pub(crate) use rotate::rotate;
pub(crate) use row::{Issued, load};
pub(crate) use warnings::warn_of_expiry;

use std::time::Duration;

use crate::audit::{Action, Event};
use crate::clock::{DAY, Timestamp};
use crate::notices::{News, TokenNotice};
use crate::scope::ScopeSet;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) enum TokenKind {
    #[default]
    Personal,
    Webhook,
    Trigger,
    /// A session from `/api/auth/login`, sent as a Bearer token.
    SignIn,
    /// A session that is sent as a cookie. It works only for pages.
    Browser,
    /// A job's `WM_TOKEN`.
    Job,
    /// An OAuth client's access token. Token lists show its grant instead.
    Access,
}

impl TokenKind {
    const ALL: [Self; 7] =
        [Self::Personal, Self::Webhook, Self::Trigger, Self::SignIn, Self::Browser, Self::Job, Self::Access];

    pub(crate) fn as_str(self) -> &'static str {
        match self {
            Self::Personal => "personal",
            Self::Webhook => "webhook",
            Self::Trigger => "trigger",
            Self::SignIn => "sign_in",
            Self::Browser => "browser",
            Self::Job => "job",
            Self::Access => "access",
        }
    }

    pub(crate) fn is_listed(self) -> bool {
        self == Self::Personal || self.is_shared()
    }

    /// Returns whether tokens of this kind are cached and have their usage recorded. Other kinds are read from the
    /// database on every request, so ending one takes effect without waiting for the caches.
    pub(crate) fn is_tracked(self) -> bool {
        self.is_listed() || self == Self::Access
    }

    /// Returns whether tokens of this kind are meant to be given to other people.
    pub(crate) fn is_shared(self) -> bool {
        matches!(self, Self::Webhook | Self::Trigger)
    }

    pub(crate) fn is_sign_in(self) -> bool {
        matches!(self, Self::SignIn | Self::Browser)
    }
}

const SOON: Duration = DAY.saturating_mul(7);

/// These conditions must be spelled exactly as in the partial indexes, or the databases will not use those indexes.
const IS_LISTED: &str = "kind IN ('personal', 'webhook', 'trigger')";
const IS_UNLISTED: &str = "kind IN ('sign_in', 'browser', 'job')";

/// A token's stored attributes. Scopes can be large, so a summary (`Token<Omitted>`) is loaded without them.
#[derive(Clone, Debug, Default)]
pub(crate) struct Token<Scopes = Option<ScopeSet>> {
    pub(crate) id: i64,
    /// The id of the original token, which all of its replacements share.
    pub(crate) lineage: i64,
    pub(crate) user_id: i64,
    pub(crate) kind: TokenKind,
    pub(crate) prefix: String,
    pub(crate) label: Option<String>,
    pub(crate) limits: Limits<Scopes>,
    pub(crate) created_at: Timestamp,
    pub(crate) revoked_at: Option<Timestamp>,
    pub(crate) replaced_at: Option<Timestamp>,
    pub(crate) leaked_at: Option<Timestamp>,
    /// Whether a server has rejected the token as expired. It then stays expired even if the clock goes back.
    pub(crate) seen_expired: bool,
}

impl<Scopes> Token<Scopes> {
    pub(crate) fn is_expired(&self, now: Timestamp) -> bool {
        self.seen_expired || self.limits.expires_at.is_some_and(|expires_at| expires_at <= now)
    }

    pub(crate) fn is_live(&self, now: Timestamp) -> bool {
        self.revoked_at.is_none() && !self.is_expired(now)
    }

    /// Returns whether to warn that the token expires soon. A rotated secret is meant to expire, so it gets no warning.
    pub(crate) fn expires_soon(&self, now: Timestamp) -> bool {
        let is_near = self.limits.expires_at.is_some_and(|expires_at| expires_at <= now.plus(SOON));
        is_near && self.is_live(now) && self.replaced_at.is_none()
    }

    /// Returns whether the token has been rotated, or is itself a replacement.
    fn has_other_secrets(&self) -> bool {
        self.lineage != self.id || self.replaced_at.is_some()
    }

    /// Returns a copy without the scopes, which is cheap to clone.
    pub(crate) fn brief(&self) -> Token<Unread> {
        let Self { id, lineage, user_id, kind, created_at, revoked_at, replaced_at, leaked_at, seen_expired, .. } =
            *self;
        let prefix = self.prefix.clone();
        let label = self.label.clone();
        let limits = self.limits.brief();
        Token {
            id,
            lineage,
            user_id,
            kind,
            prefix,
            label,
            limits,
            created_at,
            revoked_at,
            replaced_at,
            leaked_at,
            seen_expired,
        }
    }

    /// Returns whether the token is an OAuth client's grant. Nobody has a grant's own secret.
    pub(crate) fn is_grant(&self) -> bool {
        self.limits.service.is_some() && self.kind.is_listed()
    }

    fn notice<'a>(&'a self, event: News<'a>) -> TokenNotice<'a> {
        // A session's label is its user agent, which is left out.
        let label = self.label.as_deref().filter(|_| self.kind.is_listed());
        TokenNotice {
            news: event,
            owner_id: self.user_id,
            prefix: &self.prefix,
            label,
            expires_at: self.limits.expires_at,
        }
    }

    fn event(&self, action: Action) -> Event<'_> {
        Event { label: self.label.as_deref(), ..Event::new(action, self.user_id, &self.prefix) }
    }
}
