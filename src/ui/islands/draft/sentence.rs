//! The sentence that says what a token will be able to do, and until when.

use js_sys::Date;
use leptos::prelude::*;
use serde::{Deserialize, Serialize};
use web_sys::Element;

use super::fields::{CUSTOM_EXPIRY, TokenDraft};
use crate::scope::{Action, Catalog, Scope, ScopeSet, describe};
use crate::ui::islands::dom::{enclosing_form, escape_text, listen, query_first};
use crate::ui::islands::props::FromServer;
use crate::ui::islands::times::format_date_time;

/// The meaning of one expiry option. `For` holds a duration in milliseconds.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) enum Lifetime {
    Endless,
    For(i64),
    /// A fixed time, in milliseconds since the Unix epoch.
    Until(i64),
}

pub(crate) enum DraftExpiry {
    Never,
    /// The expiry time, formatted for display.
    Time(String),
    /// The expiry is missing or is not a valid time.
    Unknown,
}

/// Describes what a draft token can do, and its other limits. `owner` is "you" or the name of a service account.
pub(crate) fn describe_draft(draft: &TokenDraft, catalog: &Catalog, owner: &str, expiry: &DraftExpiry) -> String {
    let abilities = match describe_access(draft, catalog, owner) {
        Ok(abilities) => abilities,
        Err(next_step) => return format!("To create a token, {next_step}."),
    };
    let expiry = match expiry {
        DraftExpiry::Never => "It never expires".to_owned(),
        DraftExpiry::Time(time) => format!("It expires on {time}"),
        DraftExpiry::Unknown => return "To create a token, choose when it expires.".to_owned(),
    };
    let period = match draft.rate_seconds.as_str() {
        "1" => "second".to_owned(),
        "60" => "minute".to_owned(),
        "3600" => "hour".to_owned(),
        "86400" => "day".to_owned(),
        seconds => format!("{seconds} seconds"),
    };
    let mut text = format!("This token can {abilities}. ");
    if draft.is_limited && draft.self_rotate {
        text += "It can also rotate its own secret. ";
    }
    if !draft.workspace.is_empty() {
        text += &format!("It works only in the workspace {}. ", draft.workspace);
    }
    if !draft.allowed_ips.is_empty() {
        text += &format!("It works only from {}. ", draft.allowed_ips.join(" or "));
    }
    if !draft.rate_requests.is_empty() {
        text += &format!("Its rate limit is {} per {period}. ", draft.rate_requests);
    }
    if !draft.budget.amount.is_empty() {
        let amount = &draft.budget.amount;
        let unit = if draft.budget.is_cost { "in cost" } else { "tokens" };
        text += &format!("Its budget for models is {amount} {unit} ");
        text += &match draft.budget.period.as_str() {
            "total" => "over its whole life. ".to_owned(),
            period => format!("per {period}. "),
        };
    }
    format!("{text}{expiry}.")
}

/// Describes what the token can do. The error is the step that the user must take first, such as "select a scope".
fn describe_access(draft: &TokenDraft, catalog: &Catalog, owner: &str) -> Result<String, &'static str> {
    if !draft.is_limited {
        return Ok(format!("{} everything that {owner} can", if draft.read_only { "read" } else { "do" }));
    }
    let set = ScopeSet::parse(draft.scopes.texts().iter().map(String::as_str), Some(catalog));
    let set = set.map_err(|_| "correct its scopes")?;
    if set.is_empty() {
        return Err("select a scope");
    }
    match if draft.read_only { to_read_only(&set) } else { set } {
        set if set.is_empty() => Err("turn off Read-only, which does not allow running anything"),
        set => Ok(describe(&set, catalog)),
    }
}

fn to_read_only(set: &ScopeSet) -> ScopeSet {
    let mut reads: Vec<Scope> = Vec::new();
    for scope in set.scopes().iter().filter(|scope| matches!(scope.action, Action::Read | Action::Write)) {
        let read = Scope { action: Action::Read, ..scope.clone() };
        if !reads.contains(&read) {
            reads.push(read);
        }
    }
    ScopeSet::new(reads)
}

fn local_expiry(draft: &TokenDraft, lifetimes: &[(String, Lifetime)]) -> DraftExpiry {
    let date = match lifetimes.iter().find(|(choice, _)| *choice == draft.expiry) {
        Some((_, Lifetime::Endless)) => return DraftExpiry::Never,
        Some((_, Lifetime::For(span))) => Date::new(&(Date::now() + *span as f64).into()),
        Some((_, Lifetime::Until(at))) => Date::new(&(*at as f64).into()),
        None if draft.expiry == CUSTOM_EXPIRY => Date::new(&draft.expires_at.as_str().into()),
        None => return DraftExpiry::Unknown,
    };
    if date.get_time().is_nan() { DraftExpiry::Unknown } else { DraftExpiry::Time(format_date_time(&date)) }
}

/// A sentence that describes the enclosing form and updates as it changes. `lifetimes` lists the expiry options.
#[island]
pub fn DraftSentence(
    initial_text: String,
    #[prop(into)] catalog: FromServer<Catalog>,
    owner: String,
    #[prop(into)] lifetimes: FromServer<Vec<(String, Lifetime)>>,
) -> impl IntoView {
    let (FromServer(catalog), FromServer(lifetimes)) = (catalog, lifetimes);
    Effect::new(move || {
        let Some(root) = query_first::<Element>(".draft-sentence") else { return };
        let paragraph = root.clone();
        let catalog = catalog.clone();
        let owner = owner.clone();
        let lifetimes = lifetimes.clone();
        let update = move || {
            let draft = TokenDraft::read(&paragraph);
            let text = draft.map(|draft| describe_draft(&draft, &catalog, &owner, &local_expiry(&draft, &lifetimes)));
            // Skip unchanged text, or a screen reader would repeat the sentence for each letter typed in the label.
            if paragraph.text_content() != text {
                paragraph.set_text_content(text.as_deref());
            }
        };
        update();
        if let Some(form) = enclosing_form(&root) {
            listen(&form, "input", move |_| update());
        }
    });
    view! { <p class="draft-sentence" aria-live="polite" inner_html=escape_text(&initial_text)></p> }
}
