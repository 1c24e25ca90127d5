//! The types, operations and SQL for tokens and sessions.
//!
//! Each row of `tokens` is one *secret*. Rotating a token adds a row, its *replacement*, and all the secrets of one
//! token form its *lineage*. A replaced secret is an *old secret*, and may keep working for a *grace period*.

mod alerts;
mod budget_alerts;
mod compact;
mod create;
mod denials;
mod edit;
mod edit_limits;
mod family;
mod filter;
pub(crate) mod grants;
mod leaks;
mod limits;
mod list;
mod old_secrets;
mod quota;
mod revocation;
mod revoke;
mod revoke_all;
mod rotate;
mod row;
mod rules;
pub(crate) mod sessions;
mod termination;
mod token_quotas;
pub(crate) mod trigger_tokens;
pub(crate) mod usage;
mod versions;
mod warnings;

pub(crate) use alerts::{DeniedToken, TokenAlerts, load_alerts};
pub(crate) use budget_alerts::{BudgetAlert, notify_budget_holder};
pub(crate) use compact::{CompactToken, Prefix, TokenAttributes, TokenRecord, find_by_hashes, find_large};
pub(crate) use create::{MAX_LABEL_CHARS, NewToken, create, create_for_job, validate_new};
pub(crate) use denials::{DenialCause, DenialCauses};
pub(crate) use edit::{REPLACED_BY, load, load_any, narrow, set_label, set_scopes};
pub(crate) use edit_limits::set_limits;
pub(crate) use family::{latest_prefixes, live_replacement, load_family, preview_revoke};
pub(crate) use filter::{Filter, Sort};
pub(crate) use leaks::{Leak, LeakSurvivor, dismiss_leak, report_leak, unseen_leaks};
pub(crate) use limits::{
    Binding, Budget, Limit, LimitChanges, Limits, Networks, Omitted, Period, RateLimit, Unit, parse_network,
};
pub(crate) use list::{ListedToken, TokenSearch, find_owner, get, get_many, list, search};
pub(crate) use quota::{Quota, QuotaHolder, QuotaKey, QuotaLimit};
pub(crate) use revocation::finish_interrupted;
pub(crate) use revoke::{LiveReplacement, RevokeOptions, RevokeSummary, revoke, revoke_for};
pub(crate) use revoke_all::{RevokedCounts, Sessions, revoke_all};
pub(crate) use rotate::rotate;
pub(crate) use row::IssuedToken;
pub(crate) use rules::{RuleChanges, TokenRules};
pub(crate) use termination::mark_expired;
pub(crate) use token_quotas::load_quotas;
pub(crate) use warnings::run_expiry_warnings;

use std::time::Duration;

use crate::audit::{Action, Event};
use crate::clock::{DAY, Timestamp};
use crate::db::Tx;
use crate::error::Result;
use crate::notifications::{self, TokenEvent, TokenNotification};
use crate::scope::ScopeSet;
use crate::store::Actor;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) enum TokenKind {
    #[default]
    Personal,
    /// A token that can only run one script or flow.
    Webhook,
    /// A token that can only call one trigger.
    Trigger,
    /// A session from `/api/auth/login`, sent as a Bearer token.
    ApiSession,
    /// A session that is sent as a cookie. It works only for pages.
    BrowserSession,
    /// A job's `WM_TOKEN`.
    Job,
    /// An OAuth client's access token. Token lists show its grant instead.
    Access,
}

impl TokenKind {
    const ALL: [Self; 7] =
        [Self::Personal, Self::Webhook, Self::Trigger, Self::ApiSession, Self::BrowserSession, Self::Job, Self::Access];

    pub(crate) fn as_str(self) -> &'static str {
        match self {
            Self::Personal => "personal",
            Self::Webhook => "webhook",
            Self::Trigger => "trigger",
            Self::ApiSession => "sign_in",
            Self::BrowserSession => "browser",
            Self::Job => "job",
            Self::Access => "access",
        }
    }

    /// Returns whether tokens of this kind appear in their owner's token list.
    pub(crate) fn is_listed(self) -> bool {
        self == Self::Personal || self.is_shared()
    }

    /// Returns whether tokens of this kind are cached and have their usage recorded. Other kinds are read from the
    /// database on every request, so ending one takes effect without waiting for the caches.
    pub(crate) fn is_tracked(self) -> bool {
        self.is_listed() || self == Self::Access
    }

    /// Returns whether tokens of this kind are meant to be given to others. A leak report does not revoke them.
    pub(crate) fn is_shared(self) -> bool {
        matches!(self, Self::Webhook | Self::Trigger)
    }

    pub(crate) fn is_session(self) -> bool {
        matches!(self, Self::ApiSession | Self::BrowserSession)
    }
}

const EXPIRING_WITHIN: Duration = DAY.saturating_mul(7);

/// These conditions must be spelled exactly as in the partial indexes, or the databases will not use those indexes.
pub(crate) const IS_LISTED: &str = "kind IN ('personal', 'webhook', 'trigger')";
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

    /// Returns whether the token is live and has not been replaced by a rotation.
    pub(crate) fn is_current(&self, now: Timestamp) -> bool {
        self.replaced_at.is_none() && self.is_live(now)
    }

    /// Returns whether to warn that the token expires soon. A rotated secret is meant to expire, so it gets no warning.
    pub(crate) fn expires_soon(&self, now: Timestamp) -> bool {
        let is_near = self.limits.expires_at.is_some_and(|expires_at| expires_at <= now.plus(EXPIRING_WITHIN));
        is_near && self.is_current(now)
    }

    /// Returns whether the token has been rotated, or is itself a replacement.
    fn has_other_secrets(&self) -> bool {
        self.lineage != self.id || self.replaced_at.is_some()
    }

    pub(crate) fn to_summary(&self) -> Token<Omitted> {
        Token {
            id: self.id,
            lineage: self.lineage,
            user_id: self.user_id,
            kind: self.kind,
            prefix: self.prefix.clone(),
            label: self.label.clone(),
            limits: self.limits.with_scopes_and_expiry(Omitted, self.limits.expires_at),
            created_at: self.created_at,
            revoked_at: self.revoked_at,
            replaced_at: self.replaced_at,
            leaked_at: self.leaked_at,
            seen_expired: self.seen_expired,
        }
    }

    /// Returns whether the token is an OAuth client's grant. Nobody has a grant's own secret.
    pub(crate) fn is_grant(&self) -> bool {
        self.limits.service.is_some() && self.kind.is_listed()
    }

    async fn notify_owner(&self, tx: &mut Tx, actor: &Actor, event: TokenEvent<'_>) -> Result {
        // A session's label is its user agent, which is left out.
        let label = self.label.as_deref().filter(|_| self.kind.is_listed());
        let expires_at = self.limits.expires_at;
        let notification = TokenNotification { event, owner_id: self.user_id, prefix: &self.prefix, label, expires_at };
        notifications::notify(tx, actor, &notification).await
    }

    fn audit_event(&self, action: Action) -> Event<'_> {
        Event { label: self.label.as_deref(), ..Event::new(action, self.user_id, &self.prefix) }
    }
}
