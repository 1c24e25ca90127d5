//! Prefilling the "New token" form from a link, such as `/account?label=CI&scope=flows:read&expires=30d`.
//!
//! A malformed link must never grant more than its author intended. So an invalid value is not dropped. It is put
//! into its field, where the form rejects it like any other typing mistake.

use super::list::LIST_PARAMETERS;
use crate::clock;
use crate::error::{Error, Kind, Result, quoted, reject_if_contains_token};
use crate::scope::{Catalog, Scope, ScopeSet, Selection};
use crate::secret::redact;
use crate::tokens::{self, MAX_LABEL_CHARS, Token, TokenRules};
use crate::ui::components::scope_field::to_selection;
use crate::ui::components::token_details::display_name;
use crate::ui::context::{DIALOG_PARAMETERS, PageContext};
use crate::ui::islands::{BudgetDraft, TokenDraft};

const PARAMETERS: [&str; 9] =
    ["label", "scope", "expires", "workspace", "read_only", "allowed_ip", "rate_limit", "budget", "self_rotate"];
/// The parameter that names one of the viewer's tokens to copy. The link's other values are then ignored.
const DUPLICATE: &str = "duplicate";
/// Stands in for an empty value, which an unset variable in a URL template leaves behind. No field accepts it.
const EMPTY: &str = "(empty)";
const MAX_UNKNOWN_LISTED: usize = 5;

pub(super) struct Prefill {
    pub(super) draft: TokenDraft,
    pub(super) source: PrefillSource,
    /// The error for the first invalid scope.
    pub(super) scope_error: Option<Error>,
}

pub(super) struct PrefillSource {
    /// The name of the token being duplicated, if any.
    pub(super) original: Option<String>,
    /// The link's unrecognized parameters, quoted. They are reported because one may be a misspelled limit.
    pub(super) unknown: Vec<String>,
}

impl Prefill {
    /// Reads the form's values from the URL, or returns `None` if the URL has none.
    pub(super) async fn load(context: &PageContext, rules: TokenRules) -> Result<Option<Self>> {
        let pairs = context.request.query().pairs();
        let mut params: Vec<(String, String)> = pairs.map(|(name, value)| (name.into(), value.into())).collect();
        let belongs_to_page = |name: &str| LIST_PARAMETERS.contains(&name) || DIALOG_PARAMETERS.contains(&name);
        params.retain(|(name, _)| !belongs_to_page(name));
        let original = match context.query(DUPLICATE) {
            Some(prefix) => match tokens::load(&context.actor()?, &prefix).await {
                // The token may have just been revoked from the list on this same page.
                Err(error) if error.kind == Kind::NotFound => None,
                token => Some(token?),
            },
            None => None,
        };
        let is_recognized = |(name, value): &&(String, String)| match name.as_str() {
            _ if original.is_some() => name == DUPLICATE,
            "read_only" | "self_rotate" => parse_flag(value).is_some(),
            name => PARAMETERS.contains(&name),
        };
        let unknown = params.iter().filter(|param| !is_recognized(param)).take(MAX_UNKNOWN_LISTED);
        let unknown = unknown.map(|(name, value)| quoted(&format!("{name}={value}"))).collect();
        Ok(match &original {
            Some(token) => Some(Self::from_token(context, rules, token, unknown)),
            None => (!params.is_empty()).then(|| Self::from_link(context, unknown)),
        })
    }

    fn from_link(context: &PageContext, unknown: Vec<String>) -> Self {
        let values = |name: &str| -> Vec<String> {
            let or_placeholder = |value: &str| if value.is_empty() { EMPTY.to_owned() } else { value.to_owned() };
            context.request.query().get_all(name).map(|value| or_placeholder(value.trim())).collect()
        };
        // Joining the values of a repeated parameter makes its field invalid, so the user has to choose one.
        let joined = |name: &str| values(name).join(" and ");
        let texts = values("scope");
        let rate = joined("rate_limit");
        let (scopes, scope_error) = select_scopes(&texts, context.request.app.authenticator.policy().catalog());
        let draft = TokenDraft {
            label: context.query("label").unwrap_or_default(),
            expiry: Some(joined("expires")).filter(|text| !text.eq_ignore_ascii_case("never")).unwrap_or_default(),
            workspace: joined("workspace"),
            // If a flag is ambiguous, use the more restrictive value.
            read_only: values("read_only").iter().any(|value| parse_flag(value) != Some(false)),
            self_rotate: parse_flag(&joined("self_rotate")) == Some(true),
            // An unknown parameter may be `scope` misspelled, so it must not leave the token with full access.
            is_limited: !texts.is_empty() || !unknown.is_empty(),
            scopes,
            budget: BudgetDraft::from_link(&joined("budget")),
            allowed_ips: values("allowed_ip").iter().flat_map(|list| TokenDraft::split_networks(list)).collect(),
            ..TokenDraft::default()
        };
        let draft = match rate.parse() {
            Ok(rate) => draft.with_rate_limit(Some(rate)),
            // The field would accept a bare number and add a period that the link did not specify, so make it invalid.
            Err(_) if rate.parse::<u32>().is_ok() => TokenDraft { rate_requests: format!("{rate}/?"), ..draft },
            Err(_) => TokenDraft { rate_requests: rate, ..draft },
        };
        Self { draft, source: PrefillSource { original: None, unknown }, scope_error }
    }

    fn from_token(context: &PageContext, rules: TokenRules, token: &Token, unknown: Vec<String>) -> Self {
        let label = token.label.as_ref().map(|label| match format!("{label} (copy)") {
            longer if longer.chars().count() <= MAX_LABEL_CHARS => longer,
            _ => label.clone(),
        });
        // The copy gets the same lifetime as the original, counted from now, up to the server's maximum.
        let cap = rules.max_lifetime();
        let lifetime = token.limits.expires_at.map(|at| clock::round_duration(at.since(token.created_at)));
        let lifetime = lifetime.filter(|&lifetime| cap.is_none_or(|cap| lifetime < cap));
        let draft = TokenDraft {
            label: label.unwrap_or_default(),
            expiry: lifetime.map(clock::format_compact).unwrap_or_default(),
            is_limited: token.limits.scopes.is_some(),
            scopes: token.limits.scopes.as_ref().map(|scopes| to_selection(context, scopes)).unwrap_or_default(),
            ..TokenDraft::from_limits(&token.limits)
        };
        Self { draft, source: PrefillSource { original: Some(display_name(token)), unknown }, scope_error: None }
    }
}

fn parse_flag(value: &str) -> Option<bool> {
    match value.trim().to_lowercase().as_str() {
        "true" | "1" | "yes" | "on" => Some(true),
        "false" | "0" | "no" | "off" => Some(false),
        _ => None,
    }
}

/// Selects the valid scopes. Invalid ones go into "Paste scopes as text" until the user fixes or removes them.
fn select_scopes(texts: &[String], catalog: &Catalog) -> (Selection, Option<Error>) {
    let mut valid = Vec::new();
    let mut pasted = String::new();
    let mut first_error = None;
    for text in texts {
        match reject_if_contains_token("A scope", text).and_then(|()| Ok(Scope::parse(text, Some(catalog))?)) {
            Ok(scope) => valid.push(scope),
            Err(error) => {
                first_error.get_or_insert(error.with_field("scopes"));
                pasted += &to_invalid_line(&redact(text), catalog);
            }
        }
    }
    let mut selection = Selection::from_scopes(&ScopeSet::new(valid), catalog);
    selection.pasted += &pasted;
    (selection, first_error)
}

/// Formats an invalid scope as a line of pasted text. The paste parser ignores quotes, brackets and separators, which
/// could make the text valid or empty. A leading question mark prevents that, because no domain name starts with one.
fn to_invalid_line(text: &str, catalog: &Catalog) -> String {
    // Browsers replace NUL with U+FFFD when they parse a page, so check the text that they will send back.
    let text = text.replace('\0', "\u{fffd}");
    let pasted = Selection { pasted: text.clone(), ..Selection::default() }.pasted_texts();
    let is_rejected = pasted.first().is_some_and(|first| Scope::parse(first, Some(catalog)).is_err());
    if is_rejected { format!("{text}\n") } else { format!("?{text}\n") }
}
