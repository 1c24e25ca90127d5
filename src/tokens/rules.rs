//! The rules that an admin sets for all tokens.
//!
//! They are read inside each transaction that creates or changes a token, so a change applies on every server at once.
//! They are never checked when a token is used, so existing tokens keep working.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Limits, Token};
use crate::audit::{Action, Event};
use crate::clock::{self, MAX_DURATION, Timestamp};
use crate::db::Target;
use crate::db::settings::Setting;
use crate::error::{Error, Result};
use crate::store::Actor;
use crate::version::{Precondition, Version};

#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub(crate) struct TokenRules {
    /// Whether a new token must have scopes, so that it cannot have full access.
    pub(crate) require_scopes: bool,
    /// The longest that a new token can last, or null for no maximum.
    pub(crate) max_lifetime_seconds: Option<u64>,
}

/// Changes to the rules. A field that is `None` is left unchanged.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct RuleChanges {
    pub(crate) require_scopes: Option<bool>,
    pub(crate) max_lifetime: Option<Option<Duration>>,
}

impl TokenRules {
    /// Loads the rules that an admin has set.
    pub(crate) async fn load_stored<'a>(target: impl Into<Target<'a>>) -> Result<Self> {
        let stored = Setting::TOKEN_RULES.get(target).await?;
        stored.map_or(Ok(Self::default()), |json| serde_json::from_str(&json).map_err(Error::internal))
    }

    /// Loads the rules that apply, which include this server's `--max-token-lifetime` if that is shorter.
    pub(crate) async fn load<'a>(target: impl Into<Target<'a>>, actor: &Actor) -> Result<Self> {
        let stored = Self::load_stored(target).await?;
        let lifetime = stored.max_lifetime().into_iter().chain(actor.store.max_token_lifetime).min();
        Ok(Self { max_lifetime_seconds: lifetime.map(|lifetime| lifetime.as_secs()), ..stored })
    }

    pub(crate) async fn update(actor: &Actor, changes: RuleChanges, precondition: &Precondition) -> Result<Self> {
        if changes.max_lifetime.flatten().is_some_and(|lifetime| lifetime.as_secs() == 0 || lifetime > MAX_DURATION) {
            let message = "Enter a maximum lifetime from 1 second to 100 years.";
            return Err(Error::invalid(message).with_field("max_lifetime"));
        }
        let mut tx = actor.begin_as_admin().await?;
        let before = Self::load_stored(&mut tx).await?;
        precondition.check(|| [before.version()])?;
        let lifetime = changes.max_lifetime.unwrap_or(before.max_lifetime());
        let rules = Self {
            require_scopes: changes.require_scopes.unwrap_or(before.require_scopes),
            max_lifetime_seconds: lifetime.map(|lifetime| lifetime.as_secs()),
        };
        Setting::TOKEN_RULES.set(&mut tx, Some(&serde_json::to_string(&rules).map_err(Error::internal)?)).await?;
        let detail = format!("{} (were: {})", rules.describe(), before.describe());
        Event::new(Action::TokenRules, None, "token rules").detail(&detail).record(&mut tx, actor).await?;
        tx.commit().await.map(|()| rules)
    }

    pub(crate) fn version(self) -> Version {
        Version::of(self)
    }

    pub(crate) fn is_empty(self) -> bool {
        self == Self::default()
    }

    pub(crate) fn describe(self) -> String {
        let scopes = if self.require_scopes { "scopes are required" } else { "full access is allowed" };
        let lifetime = self.max_lifetime().map_or("none".to_owned(), clock::format_exact);
        format!("{scopes}; maximum lifetime: {lifetime}")
    }

    pub(crate) fn max_lifetime(self) -> Option<Duration> {
        self.max_lifetime_seconds.map(Duration::from_secs)
    }

    /// Returns `lifetime`, or the maximum lifetime if that is shorter.
    pub(crate) fn cap_lifetime(self, lifetime: Duration) -> Duration {
        self.max_lifetime().map_or(lifetime, |cap| cap.min(lifetime))
    }

    /// Returns when a token that is created now must expire at the latest.
    pub(super) fn latest_new_expiry(self) -> Option<Timestamp> {
        self.max_lifetime().map(|lifetime| Timestamp::now().plus(lifetime))
    }

    /// Returns `expires_at`, or the end of the maximum lifetime if that is earlier.
    pub(super) fn cap_expiry(self, expires_at: Option<Timestamp>) -> Option<Timestamp> {
        expires_at.into_iter().chain(self.latest_new_expiry()).min()
    }

    pub(crate) fn outlives_maximum(self, expires_at: Option<Timestamp>) -> bool {
        self.cap_expiry(expires_at) != expires_at
    }

    /// Returns the latest expiry that an edit may set.
    ///
    /// The lifetime counts from when the secret was created, or repeated edits could keep it alive forever. A secret
    /// that predates the rule may already expire later than that, and then its expiry can only be brought forward.
    pub(crate) fn latest_expiry<S>(self, token: &Token<S>) -> Option<Timestamp> {
        let end_of_life = token.created_at.plus(self.max_lifetime()?);
        self.cap_expiry(token.limits.expires_at.map(|current| current.max(end_of_life)))
    }

    /// Fails if `expires_at` is later than the maximum lifetime allows. `token` is the token to edit, if it exists.
    pub(crate) fn check_expiry(self, expires_at: Timestamp, token: Option<&Token>) -> Result {
        let latest = token.map_or_else(|| self.latest_new_expiry(), |token| self.latest_expiry(token));
        let Some((cap, latest)) = self.max_lifetime().zip(latest.filter(|&latest| expires_at > latest)) else {
            return Ok(());
        };
        let mut message =
            format!("The expiry is beyond this server's maximum token lifetime of {}", clock::format_exact(cap));
        if token.is_some() {
            message += &format!(": this token can work until {}", latest.format_date_time());
        }
        Err(Error::invalid(message).with_field("expiry"))
    }

    /// Fails if a token is to get full access, and scopes are required.
    pub(super) fn check_scopes(self, has_scopes: bool) -> Result {
        if self.require_scopes && !has_scopes {
            let message = "This server's token rules do not allow full access. Give the token at least one scope.";
            return Err(Error::invalid(message).with_field("scopes"));
        }
        Ok(())
    }

    /// Returns whether a token can get a new secret. One that lives too long can, because the new secret's expiry is
    /// capped.
    pub(crate) fn allows_rotation(self, limits: &Limits) -> bool {
        self.check_scopes(limits.scopes.is_some()).is_ok()
    }

    /// Returns what must change for a token to follow the rules, as a phrase that can follow "first", or `None`.
    pub(crate) fn required_change(self, limits: &Limits) -> Option<String> {
        if self.require_scopes && limits.scopes.is_none() {
            return Some("give it scopes instead of full access".to_owned());
        }
        let cap = self.max_lifetime().filter(|_| self.outlives_maximum(limits.expires_at))?;
        Some(format!("make it expire within {}", clock::format_exact(cap)))
    }

    /// Fails if an edit gives more access to a token that would still break a rule. Otherwise an old token could be
    /// turned into one that nobody may create.
    pub(super) fn check_edit(self, before: &Limits, after: &Limits) -> Result {
        match self.required_change(after).filter(|_| after.require_inside(before).is_err()) {
            Some(change) => Err(Error::invalid(format!(
                "This token breaks this server's token rules, so it cannot get more access. First {change}."
            ))),
            None => Ok(()),
        }
    }
}
