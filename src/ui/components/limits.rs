//! The form fields for a token's expiry, IP addresses, rate limit and budget, and the parsing of their values.

use std::time::Duration;

use leptos::prelude::*;

use super::budget::BudgetFields;
use super::rate_limit::{RateLimitFields, parse_rate_limit, rate_limit_values};
use crate::clock::{self, DAY, Timestamp};
use crate::error::{Error, Result};
use crate::secret::redact;
use crate::tokens::{LimitChanges, Limits, Networks, RateLimit, TokenRules};
use crate::ui::islands::{BudgetDraft, CUSTOM_EXPIRY, Lifetime, TokenDraft};
use crate::ui::kit::{Checkbox, Choice, Hidden, InputKind, SelectField, TextField, non_empty};

/// The expiry option that leaves an existing token's expiry unchanged.
pub(crate) const KEEP_EXPIRY: &str = "keep";
const PRESET_DAYS: [u32; 5] = [1, 7, 30, 90, 365];

pub(crate) struct ExpiryChoice {
    pub(crate) choice: Choice,
    /// The lifetime that this option gives a token. It is `None` for "Custom…" and for a value that cannot be parsed.
    pub(crate) lifetime: Option<Lifetime>,
}

impl ExpiryChoice {
    fn parse(value: &str) -> Self {
        let (text, lifetime) = match (clock::parse_duration(value), Timestamp::parse_deadline(value)) {
            (Ok(span), _) => (clock::format_exact(span), Some(Lifetime::For(clock::millis(span)))),
            (_, Ok(at)) => (at.format_date_time(), Some(Lifetime::Until(at.as_millis()))),
            _ => (value.to_owned(), None),
        };
        Self { choice: Choice::new(redact(value), redact(&text)), lifetime }
    }
}

/// Returns the standard expiry options up to the maximum lifetime `cap`, plus `selected` if it is not among them.
/// The first option has an empty value, which means the longest lifetime that the server allows.
pub(crate) fn expiry_choices(cap: Option<Duration>, selected: &str) -> Vec<ExpiryChoice> {
    let (text, lifetime) = match cap {
        None => ("No expiry".to_owned(), Lifetime::Endless),
        Some(cap) => (format!("{} (the maximum)", clock::format_exact(cap)), Lifetime::For(clock::millis(cap))),
    };
    let mut choices = vec![ExpiryChoice { choice: Choice::new("", text), lifetime: Some(lifetime) }];
    let presets = PRESET_DAYS.into_iter().filter(|&days| cap.is_none_or(|cap| DAY * days < cap));
    choices.extend(presets.map(|days| ExpiryChoice::parse(&format!("{days}d"))));
    if selected != CUSTOM_EXPIRY && choices.iter().all(|option| option.choice.value != selected) {
        choices.push(ExpiryChoice::parse(selected));
    }
    choices.push(ExpiryChoice { choice: Choice::new(CUSTOM_EXPIRY, "Custom…"), lifetime: None });
    choices
}

#[component]
pub(crate) fn ExpiryFields(choices: Vec<Choice>, draft: TokenDraft, cap: Option<Duration>) -> impl IntoView {
    let hint = cap.map(|cap| format!("On this server, a token can last at most {}.", clock::format_exact(cap)));
    view! {
        <SelectField name="expiry" label="Expires" choices value=draft.expiry nostrip:hint=hint />
        <div class="when-custom">
            <TextField
                name="expires_at"
                label="Date and time"
                kind=InputKind::DateTime
                value=draft.expires_at
                hint="Time zone: UTC"
            />
            <Hidden name="utc_offset" value="0" />
        </div>
    }
}

#[component]
pub(crate) fn ReadOnlyField(checked: bool) -> impl IntoView {
    view! {
        <Checkbox
            name="read_only"
            label="Read-only"
            checked
            hint="The token cannot change or run anything, whatever its scopes are."
        />
    }
}

#[component]
pub(crate) fn IpAndRateLimitFields(draft: TokenDraft) -> impl IntoView {
    let value = draft.allowed_ips.join(", ");
    let hint = "Leave empty to allow any IP address.";
    view! {
        <div class="row">
            <TextField name="allowed_ips" label="Allowed IP addresses" value placeholder="10.0.0.0/8, 192.0.2.7" hint />
            <RateLimitFields requests=draft.rate_requests seconds=draft.rate_seconds />
        </div>
        <BudgetFields draft=draft.budget />
    }
}

impl TokenDraft {
    /// Creates a draft with everything in `limits` except the scopes, the expiry and the service.
    pub(crate) fn from_limits<S>(limits: &Limits<S>) -> Self {
        // Every field is named, so that a new limit does not compile until it is handled here.
        let Limits {
            scopes: _,
            expires_at: _,
            workspace: _,
            service: _,
            read_only,
            allowed_ips,
            rate_limit,
            budget,
            self_rotate,
        } = limits;
        let draft = Self {
            workspace: limits.workspace_id().unwrap_or_default(),
            read_only: read_only.0,
            allowed_ips: allowed_ips.as_ref().map(Networks::texts).unwrap_or_default(),
            budget: BudgetDraft::from_budget(*budget),
            self_rotate: self_rotate.0,
            ..Self::default()
        };
        draft.with_rate_limit(*rate_limit)
    }

    /// Parses the limits other than the scopes. The form for an existing token has no workspace or self-rotation field.
    pub(crate) fn parse_limits(&self, is_new: bool) -> Result<LimitChanges> {
        Ok(LimitChanges {
            expires_at: (is_new || self.expiry != KEEP_EXPIRY).then(|| self.parse_expiry()).transpose()?,
            workspace_id: non_empty(&self.workspace).filter(|_| is_new),
            read_only: Some(self.read_only),
            allowed_ips: Some(Some(self.allowed_ips.clone()).filter(|networks| !networks.is_empty())),
            rate_limit: Some(parse_rate_limit(&self.rate_requests, &self.rate_seconds)?),
            budget: self.budget.parse()?,
            self_rotate: is_new.then_some(self.self_rotate),
        })
    }

    pub(crate) fn with_rate_limit(self, rate: Option<RateLimit>) -> Self {
        let (rate_requests, rate_seconds) = rate_limit_values(rate);
        Self { rate_requests, rate_seconds, ..self }
    }

    pub(crate) fn parse_expiry(&self) -> Result<Option<Timestamp>> {
        let at = match self.expiry.as_str() {
            "" => return Ok(None),
            CUSTOM_EXPIRY => {
                let at = self.utc_offset.and_then(|offset| Timestamp::parse_local(&self.expires_at, offset));
                at.ok_or_else(|| Error::invalid("Choose the date and time at which the token expires."))
            }
            text => Timestamp::parse_expiry(text),
        };
        at.map(Some).map_err(|error| error.with_field("expiry"))
    }

    /// Returns `scopes`, or `None` if the token is to have full access.
    pub(crate) fn limit_to(
        &self,
        rules: TokenRules,
        scopes: impl FnOnce() -> Result<Vec<String>>,
    ) -> Result<Option<Vec<String>>> {
        match self.is_limited.then(scopes).transpose()? {
            Some(scopes) if scopes.is_empty() => {
                let message = match rules.require_scopes {
                    true => "Select at least one scope.",
                    false => "Select at least one scope, or turn off Limit token permissions for full access.",
                };
                Err(Error::invalid(message).with_field("scopes"))
            }
            scopes => Ok(scopes),
        }
    }
}
