//! A link that fills in the form for a new token: `/account?label=CI&scope=flows:read&expires=30d`.
//!
//! A link that is wrong must never give more than its writer meant. So a bad value is not dropped: it goes into its
//! field, where the form refuses it like anything else that is mistyped.

use super::list::LIST_PARAMETERS;
use crate::clock;
use crate::error::{Error, Kind, Result, quoted, refuse_token};
use crate::scope::{Catalog, Scope, ScopeSet, Selection};
use crate::secret::redact;
use crate::tokens::{self, MAX_LABEL_CHARS, Token};
use crate::ui::islands::TokenDraft;
use crate::ui::parts::scope_field::selection_of;
use crate::ui::parts::token_facts::name_of;
use crate::ui::visit::{DIALOG_PARAMETERS, Visit};

const PARAMETERS: [&str; 8] =
    ["label", "scope", "expires", "workspace", "read_only", "allowed_ip", "rate_limit", "self_rotate"];
/// Names one of the viewer's tokens, whose values are taken in place of the link's.
const DUPLICATE: &str = "duplicate";
/// Stands for a limit without a value, as an unset variable in a template leaves it. No field accepts it.
const EMPTY: &str = "(empty)";
const MOST_NAMED: usize = 5;

pub(super) struct Prefill {
    pub(super) draft: TokenDraft,
    pub(super) origin: Origin,
    /// Of the first scope that is not valid.
    pub(super) scope_error: Option<Error>,
}

pub(super) struct Origin {
    /// The name of the token that is duplicated, if one is.
    pub(super) original: Option<String>,
    /// The parts of the link that mean nothing here, quoted. One may be a limit, misspelt.
    pub(super) unknown: Vec<String>,
}

impl Prefill {
    /// `None` where the URL says nothing about the form.
    pub(super) async fn load(visit: &Visit) -> Result<Option<Self>> {
        let mut parts: Vec<(String, String)> = form_urlencoded::parse(visit.call.query().0).into_owned().collect();
        parts.retain(|(name, _)| {
            !LIST_PARAMETERS.contains(&name.as_str()) && !DIALOG_PARAMETERS.contains(&name.as_str())
        });
        let original = match visit.query(DUPLICATE) {
            Some(prefix) => match tokens::load(&visit.actor()?, &prefix).await {
                // It may just have been revoked, from the list on this very page.
                Err(error) if error.kind == Kind::NotFound => None,
                token => Some(token?),
            },
            None => None,
        };
        let is_understood = |(name, value): &&(String, String)| match name.as_str() {
            _ if original.is_some() => name == DUPLICATE,
            "read_only" | "self_rotate" => flag(value).is_some(),
            name => PARAMETERS.contains(&name),
        };
        let unknown = parts.iter().filter(|part| !is_understood(part)).take(MOST_NAMED);
        let unknown = unknown.map(|(name, value)| quoted(&format!("{name}={value}"))).collect();
        Ok(match &original {
            Some(token) => Some(Self::of_token(visit, token, unknown)),
            None => (!parts.is_empty()).then(|| Self::of_link(visit, unknown)),
        })
    }

    fn of_link(visit: &Visit, unknown: Vec<String>) -> Self {
        let all = |name: &str| -> Vec<String> {
            let given = |value: &str| if value.is_empty() { EMPTY.to_owned() } else { value.to_owned() };
            visit.call.query().all(name).map(|value| given(value.trim())).collect()
        };
        let one = |name: &str| all(name).join(" and ");
        let texts = all("scope");
        let rate = one("rate_limit");
        let (scopes, scope_error) = select(&texts, visit.call.app.gate.policy().catalog());
        let draft = TokenDraft {
            label: visit.query("label").unwrap_or_default(),
            expiry: Some(one("expires")).filter(|text| !text.eq_ignore_ascii_case("never")).unwrap_or_default(),
            workspace: one("workspace"),
            // In doubt, each takes the value that allows less.
            read_only: all("read_only").iter().any(|value| flag(value) != Some(false)),
            self_rotate: flag(&one("self_rotate")) == Some(true),
            is_limited: !texts.is_empty() || !unknown.is_empty(),
            scopes,
            allowed_ips: all("allowed_ip").iter().flat_map(|typed| TokenDraft::networks_in(typed)).collect(),
            ..TokenDraft::default()
        };
        let draft = match rate.parse() {
            Ok(rate) => draft.at_rate(Some(rate)),
            // The field would take a bare number for a rate, with a period that the link did not give.
            Err(_) if rate.parse::<u32>().is_ok() => TokenDraft { rate_requests: format!("{rate}/?"), ..draft },
            Err(_) => TokenDraft { rate_requests: rate, ..draft },
        };
        Self { draft, origin: Origin { original: None, unknown }, scope_error }
    }

    fn of_token(visit: &Visit, token: &Token, unknown: Vec<String>) -> Self {
        let label = token.label.as_ref().map(|label| match format!("{label} (copy)") {
            longer if longer.chars().count() <= MAX_LABEL_CHARS => longer,
            _ => label.clone(),
        });
        // It lives as long from now as the original did from its making, or else as long as it may.
        let cap = visit.call.app.gate.max_token_lifetime();
        let lifetime = token.limits.expires_at.map(|at| clock::rounded(at.since(token.created_at)));
        let lifetime = lifetime.filter(|&lifetime| cap.is_none_or(|cap| lifetime < cap));
        let draft = TokenDraft {
            label: label.unwrap_or_default(),
            expiry: lifetime.map(clock::typed).unwrap_or_default(),
            is_limited: token.limits.scopes.is_some(),
            scopes: token.limits.scopes.as_ref().map(|scopes| selection_of(visit, scopes)).unwrap_or_default(),
            ..TokenDraft::within(&token.limits)
        };
        Self { draft, origin: Origin { original: Some(name_of(token)), unknown }, scope_error: None }
    }
}

fn flag(value: &str) -> Option<bool> {
    match value.trim().to_lowercase().as_str() {
        "true" | "1" | "yes" | "on" => Some(true),
        "false" | "0" | "no" | "off" => Some(false),
        _ => None,
    }
}

/// Valid scopes are ticked. The others stand in "Paste scopes as text" until the person mends or removes them.
fn select(texts: &[String], catalog: &Catalog) -> (Selection, Option<Error>) {
    let mut valid = Vec::new();
    let mut pasted = String::new();
    let mut first_error = None;
    for text in texts {
        match refuse_token("A scope", text).and_then(|()| Ok(Scope::parse(text, Some(catalog))?)) {
            Ok(scope) => valid.push(scope),
            Err(error) => {
                first_error.get_or_insert(error.at("scopes"));
                pasted += &still_invalid(&redact(text), catalog);
            }
        }
    }
    let mut selection = Selection::of(&ScopeSet::new(valid), catalog);
    selection.pasted += &pasted;
    (selection, first_error)
}

/// As a line of pasted text. Pasting forgives quotes, brackets and separators, and could so make the text valid or
/// nothing at all. A question mark, which begins no domain's name, prevents that.
fn still_invalid(text: &str, catalog: &Catalog) -> String {
    // As a browser reads it in a page.
    let text = text.replace('\0', "\u{fffd}");
    let pasted = Selection { pasted: text.clone(), ..Selection::default() }.pasted_texts();
    let is_refused = pasted.first().is_some_and(|first| Scope::parse(first, Some(catalog)).is_err());
    if is_refused { format!("{text}\n") } else { format!("?{text}\n") }
}
