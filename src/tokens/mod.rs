//! Tokens and sign-ins: their types, their operations, their SQL.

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
    /// From `/api/auth/login`, used as a Bearer.
    SignIn,
    /// The cookie. Good for pages only.
    Browser,
    /// `WM_TOKEN`.
    Job,
    /// An OAuth client's. Its grant is what lists show.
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

    /// Only these are cached and have their use recorded. The others are read afresh on every request, so ending one
    /// takes effect without a wait.
    pub(crate) fn is_tracked(self) -> bool {
        self.is_listed() || self == Self::Access
    }

    /// Made to be handed to others.
    pub(crate) fn is_shared(self) -> bool {
        matches!(self, Self::Webhook | Self::Trigger)
    }

    pub(crate) fn is_sign_in(self) -> bool {
        matches!(self, Self::SignIn | Self::Browser)
    }
}

const SOON: Duration = DAY.saturating_mul(7);

/// Spelt as in the partial indexes, which is what lets the databases use them.
const IS_LISTED: &str = "kind IN ('personal', 'webhook', 'trigger')";
const IS_UNLISTED: &str = "kind IN ('sign_in', 'browser', 'job')";

/// A token's scopes can be large. Where they are not needed they are not read, and `Scopes` is [`Unread`].
#[derive(Clone, Debug, Default)]
pub(crate) struct Token<Scopes = Option<ScopeSet>> {
    pub(crate) id: i64,
    /// Shared by a token and its successors.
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
    /// A server has refused it as expired, so it stays expired whatever the clock says.
    pub(crate) seen_expired: bool,
}

impl<Scopes> Token<Scopes> {
    pub(crate) fn is_expired(&self, now: Timestamp) -> bool {
        self.seen_expired || self.limits.expires_at.is_some_and(|expires_at| expires_at <= now)
    }

    pub(crate) fn is_live(&self, now: Timestamp) -> bool {
        self.revoked_at.is_none() && !self.is_expired(now)
    }

    /// The old secret of a rotation is meant to end, so it is no cause for a warning.
    pub(crate) fn expires_soon(&self, now: Timestamp) -> bool {
        let is_near = self.limits.expires_at.is_some_and(|expires_at| expires_at <= now.plus(SOON));
        is_near && self.is_live(now) && self.replaced_at.is_none()
    }

    /// Returns whether it has been rotated, or is itself a replacement.
    fn has_other_secrets(&self) -> bool {
        self.lineage != self.id || self.replaced_at.is_some()
    }

    /// A copy that is cheap to hand around.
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

    /// Whether it is an OAuth client's grant, whose own secret nobody has.
    pub(crate) fn is_grant(&self) -> bool {
        self.limits.service.is_some() && self.kind.is_listed()
    }

    fn notice<'a>(&'a self, news: News<'a>) -> TokenNotice<'a> {
        // A sign-in has its user agent there.
        let label = self.label.as_deref().filter(|_| self.kind.is_listed());
        TokenNotice { news, owner_id: self.user_id, prefix: &self.prefix, label, expires_at: self.limits.expires_at }
    }

    fn event(&self, action: Action) -> Event<'_> {
        Event { label: self.label.as_deref(), ..Event::new(action, self.user_id, &self.prefix) }
    }
}
