//! The server function and the confirmation dialog for revoking the viewer's own tokens.

use std::collections::BTreeMap;

use leptos::either::Either;
use leptos::prelude::*;

use super::token_details::display_name;
use crate::clock::pluralize;
use crate::error::{Kind, Result};
use crate::tokens::{self, Omitted, RevokeOptions, RevokeSummary, Token};
use crate::ui::context::PageContext;
use crate::ui::form_result::{FormError, FormResult};
use crate::ui::kit::{Button, ButtonStyle, Callable, Checkbox, CloseButton, Confirmation, Dialog, Form, Hidden, Swap};

const MAX_SELECTED: usize = 100;
const MAX_LISTED: usize = 25;

#[server]
async fn revoke_tokens(
    prefixes: String,
    #[server(default)] cascade: String,
    #[server(default)] cascade_offered: String,
    leave: bool,
) -> Result<FormResult, FormError> {
    let context = PageContext::current();
    let prefixes: Vec<String> = prefixes.split_whitespace().map(str::to_owned).collect();
    let revoked = tokens::revoke(&context.actor()?, &prefixes, options(&cascade, &cascade_offered)).await?;
    let pronoun = if prefixes.len() == 1 { "it" } else { "them" };
    let message = format!("Revoked {}{}.", pluralize(prefixes.len(), "token"), describe_descendants(&revoked, pronoun));
    Ok(if leave { FormResult::done_at(context.tokens_url(), message) } else { FormResult::done(message) })
}

/// Reads the dialog's checkbox, `cascade`, and the hidden field that says whether the dialog showed it. A token can
/// rotate itself or create another token while the dialog is open. So its replacements are always revoked, and so are
/// its descendants, unless the user saw the checkbox and cleared it.
pub(crate) fn options(cascade: &str, cascade_offered: &str) -> RevokeOptions {
    RevokeOptions { replacements: Some(true), cascade: Some(cascade_offered.is_empty() || !cascade.is_empty()) }
}

/// Returns the end of the "Revoked ..." message, which counts the descendants that were revoked too.
pub(crate) fn describe_descendants(revoked: &RevokeSummary, pronoun: &str) -> String {
    match revoked.descendant_count {
        0 => String::new(),
        count => format!(", and {} created with {pronoun}", pluralize(count, "other token")),
    }
}

/// A button on a leak banner that revokes a token's replacements and their descendants, without confirmation.
#[component]
pub(crate) fn RevokeReplacements(prefix: String, text: &'static str, swap: Swap) -> impl IntoView {
    view! {
        <Form name="revoke-successor" function=RevokeTokens::FUNCTION swap>
            <Hidden name="prefixes" value=prefix />
            <Hidden name="leave" value="false" />
            <Button style=ButtonStyle::Danger small=true>
                {text}
            </Button>
        </Form>
    }
}

/// The tokens that a revocation would affect.
pub(crate) struct Revocation {
    selected: Vec<Token<Omitted>>,
    replacements: Vec<Token<Omitted>>,
    /// The tokens created by those above. They are revoked too, unless the user clears the checkbox.
    descendants: Vec<Token<Omitted>>,
}

impl Revocation {
    /// Loads the affected tokens, or returns `None` if the URL does not open the revoke dialog.
    pub(crate) async fn load(context: &PageContext) -> Result<Option<Self>> {
        if context.query("confirm").as_deref() != Some("revoke") {
            return Ok(None);
        }
        let actor = context.actor()?;
        let mut selected = Vec::new();
        let mut replacements = BTreeMap::new();
        let mut descendants = BTreeMap::new();
        let by_id = |tokens: Vec<Token<Omitted>>| tokens.into_iter().map(|token| (token.id, token));
        for prefix in context.request.query().get_all("target").take(MAX_SELECTED).collect::<Vec<_>>() {
            let family = match tokens::load_family(&actor, actor.owner_id()?, &prefix).await {
                Err(error) if error.kind == Kind::NotFound => continue,
                family => family?,
            };
            // A token that is already revoked is included only if it has replacements or descendants left to revoke.
            if family.token.revoked_at.is_none() || !family.replacements.is_empty() || !family.descendants.is_empty() {
                selected.push(family.token);
                replacements.extend(by_id(family.replacements));
                descendants.extend(by_id(family.descendants));
            }
        }
        replacements.retain(|id, _| selected.iter().all(|token| token.id != *id));
        descendants.retain(|id, _| selected.iter().all(|token| token.id != *id) && !replacements.contains_key(id));
        let replacements = replacements.into_values().collect();
        Ok(Some(Self { selected, replacements, descendants: descendants.into_values().collect() }))
    }
}

#[component]
pub(crate) fn RevokeDialog(
    revocation: Revocation,
    /// Redirects to the token list afterwards. Set this on the token's own page, which a revoked token no longer has.
    #[prop(optional)]
    leave: bool,
) -> impl IntoView {
    let Revocation { selected, replacements, descendants } = revocation;
    let (title, button_text, pronoun) = match selected.as_slice() {
        [] => return Either::Left(view! { <NothingToRevoke /> }),
        [token] => (format!("Revoke {}?", display_name(token)), "Revoke token", "it"),
        several => (format!("Revoke {} tokens?", several.len()), "Revoke tokens", "them"),
    };
    let prefixes = selected.iter().map(|token| token.prefix.as_str()).collect::<Vec<_>>().join(" ");
    Either::Right(view! {
        <Confirmation title function=RevokeTokens::FUNCTION button_text swap=Swap::Only("tokens")>
            <Hidden name="prefixes" value=prefixes />
            <Hidden name="leave" value=leave.to_string() />
            <TokenNames tokens=selected />
            <Consequences pronoun replacements descendants />
        </Confirmation>
    })
}

/// Lists the other tokens that a revocation affects. `pronoun` ("it" or "them") refers to the selected tokens.
#[component]
pub(crate) fn Consequences(
    pronoun: &'static str,
    replacements: Vec<Token<Omitted>>,
    descendants: Vec<Token<Omitted>>,
    /// Overrides the default label of the checkbox.
    #[prop(optional)]
    label: Option<&'static str>,
) -> impl IntoView {
    view! {
        {(!replacements.is_empty()).then(|| view! { <Replacements tokens=replacements /> })}
        <p>"Whatever uses a revoked token stops working at once. This cannot be undone."</p>
        {(!descendants.is_empty()).then(|| view! { <Descendants pronoun label tokens=descendants /> })}
    }
}

#[component]
fn NothingToRevoke() -> impl IntoView {
    view! {
        <Dialog title="Nothing to revoke">
            <p class="dialog-body">
                "Tick the tokens to revoke first. Those that are revoked already are no longer listed."
            </p>
            <div class="buttons">
                <CloseButton>"Close"</CloseButton>
            </div>
        </Dialog>
    }
}

#[component]
fn Replacements(tokens: Vec<Token<Omitted>>) -> impl IntoView {
    let phrase = if tokens.len() == 1 { "this successor, which is" } else { "these successors, which are" };
    view! {
        <p>
            <strong>{format!("Rotation has made {phrase} revoked too:")}</strong>
        </p>
        <TokenNames tokens />
    }
}

#[component]
fn Descendants(pronoun: &'static str, label: Option<&'static str>, tokens: Vec<Token<Omitted>>) -> impl IntoView {
    let (verb, fallback) = if tokens.len() == 1 { ("was", "Revoke that too") } else { ("were", "Revoke these too") };
    let label = label.unwrap_or(fallback);
    let text = format!("{} {verb} made with {pronoun}:", pluralize(tokens.len(), "other token"));
    let hint = "If a token was stolen, the thief may hold whatever was created with it.";
    view! {
        <p>{text}</p>
        <TokenNames tokens />
        <Hidden name="cascade_offered" value="yes" />
        <Checkbox name="cascade" label checked=true hint />
    }
}

#[component]
fn TokenNames(tokens: Vec<Token<Omitted>>) -> impl IntoView {
    let more = tokens.len().saturating_sub(MAX_LISTED);
    let item = |token: Token<Omitted>| {
        view! {
            <li>
                <code>{format!("{}…", token.prefix)}</code>
                " "
                {token.label}
            </li>
        }
    };
    view! {
        <ul class="plain">
            {tokens.into_iter().take(MAX_LISTED).map(item).collect_view()}
            {(more > 0).then(|| view! { <li>{format!("and {more} more")}</li> })}
        </ul>
    }
}
