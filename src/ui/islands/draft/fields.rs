//! The raw fields of the token form. The browser and the server parse them with the same code.

use web_sys::Element;

use crate::scope::Selection;
use crate::ui::islands::dom::form_fields;
use crate::ui::islands::url::url_encode;

/// The expiry option that shows the date and time field.
pub(crate) const CUSTOM_EXPIRY: &str = "custom";

fn field_text<'a>(fields: &'a [(String, String)], name: &str) -> &'a str {
    fields.iter().find(|(key, _)| key == name).map_or("", |(_, value)| value.trim())
}

/// The values of a budget's three fields. `period` is empty if the form has no such fields.
#[derive(Clone, Default)]
pub(crate) struct BudgetDraft {
    pub(crate) amount: String,
    pub(crate) is_cost: bool,
    pub(crate) period: String,
}

impl BudgetDraft {
    pub(crate) fn from_fields(fields: &[(String, String)]) -> Self {
        let text = |name: &str| field_text(fields, name);
        Self {
            amount: text("budget_amount").to_owned(),
            is_cost: text("budget_unit") == "cost",
            period: text("budget_period").to_owned(),
        }
    }

    /// Returns the budget as a link and the command line write it, or an empty string if there is none.
    pub(crate) fn to_compact(&self) -> String {
        match self.amount.as_str() {
            "" => String::new(),
            amount => format!("{}{amount}/{}", if self.is_cost { "cost:" } else { "" }, self.period),
        }
    }
}

/// The values in the token form, as they were entered and before they are validated.
#[derive(Clone, Default)]
pub(crate) struct TokenDraft {
    pub(crate) label: String,
    /// The selected expiry: an empty string, a duration, a time, or [`CUSTOM_EXPIRY`].
    pub(crate) expiry: String,
    /// The custom date and time, without a time zone.
    pub(crate) expires_at: String,
    /// The time zone of `expires_at`, in minutes east of UTC.
    pub(crate) utc_offset: Option<i16>,
    pub(crate) workspace: String,
    pub(crate) read_only: bool,
    /// Whether "Limit token permissions" is on. If it is off, the token has full access regardless of `scopes`.
    pub(crate) is_limited: bool,
    pub(crate) scopes: Selection,
    pub(crate) allowed_ips: Vec<String>,
    pub(crate) rate_requests: String,
    pub(crate) rate_seconds: String,
    pub(crate) budget: BudgetDraft,
    pub(crate) self_rotate: bool,
}

impl TokenDraft {
    pub(crate) fn from_fields(fields: &[(String, String)]) -> Self {
        let text = |name: &str| field_text(fields, name);
        let is_checked = |name: &str| !text(name).is_empty();
        Self {
            label: text("label").to_owned(),
            expiry: text("expiry").to_owned(),
            expires_at: text("expires_at").to_owned(),
            utc_offset: text("utc_offset").parse().ok(),
            workspace: text("workspace").to_owned(),
            read_only: is_checked("read_only"),
            is_limited: is_checked("limited"),
            scopes: Selection::from_fields(fields),
            allowed_ips: Self::split_networks(text("allowed_ips")),
            rate_requests: text("rate_requests").to_owned(),
            rate_seconds: text("rate_seconds").to_owned(),
            budget: BudgetDraft::from_fields(fields),
            self_rotate: is_checked("self_rotate"),
        }
    }

    /// Splits a list of networks at commas and spaces. Input with only commas is one invalid entry, not "anywhere".
    pub(crate) fn split_networks(input: &str) -> Vec<String> {
        let networks: Vec<String> = input.replace(',', " ").split_whitespace().map(str::to_owned).collect();
        if networks.is_empty() && !input.is_empty() { vec![input.to_owned()] } else { networks }
    }

    /// Returns a link that fills in the form with this draft. `pages/account/prefill.rs` parses such links.
    pub(crate) fn link(&self, form_url: &str) -> String {
        // Every field is named, because a link that left out a limit would ask for more access than the form.
        let Self {
            label,
            expiry: _,
            expires_at: _,
            utc_offset: _,
            workspace,
            read_only,
            is_limited,
            scopes,
            allowed_ips,
            rate_requests,
            rate_seconds,
            budget,
            self_rotate,
        } = self;
        // The scopes come first, so that a truncated link does not request full access.
        let mut pairs: Vec<(&str, String)> = Vec::new();
        if *is_limited {
            pairs.extend(scopes.texts().into_iter().map(|scope| ("scope", scope.replace(", ", ","))));
            // With no scope selected, send an empty one, because a link without `scope` means full access.
            pairs.extend(pairs.is_empty().then(|| ("scope", String::new())));
        }
        let flag = |is_set: bool| if is_set { "true" } else { "" }.to_owned();
        let others = [
            ("read_only", flag(*read_only)),
            ("expires", self.expiry_in_link()),
            ("workspace", workspace.clone()),
            ("allowed_ip", allowed_ips.join(",")),
            (
                "rate_limit",
                if rate_requests.is_empty() { String::new() } else { format!("{rate_requests}/{rate_seconds}s") },
            ),
            ("budget", budget.to_compact()),
            ("self_rotate", flag(*self_rotate)),
            ("label", label.clone()),
        ];
        pairs.extend(others.into_iter().filter(|(_, value)| !value.is_empty()));
        let query: Vec<String> = pairs.iter().map(|(name, value)| format!("{name}={}", url_encode(value))).collect();
        format!("{form_url}{}{}", if query.is_empty() { "" } else { "?" }, query.join("&"))
    }

    fn expiry_in_link(&self) -> String {
        match self.utc_offset.filter(|_| self.expiry == CUSTOM_EXPIRY && !self.expires_at.is_empty()) {
            Some(minutes) => {
                let sign = if minutes < 0 { '-' } else { '+' };
                let minutes = minutes.unsigned_abs();
                format!("{}:00{sign}{:02}:{:02}", self.expires_at, minutes / 60, minutes % 60)
            }
            None => self.expiry.clone(),
        }
    }

    pub(crate) fn read(element: &Element) -> Option<Self> {
        form_fields(element).map(|fields| Self::from_fields(&fields))
    }
}
