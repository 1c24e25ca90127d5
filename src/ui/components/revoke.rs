//! The server function and the confirmation dialog for revoking the viewer's own tokens.

use std::collections::BTreeMap;

use leptos::either::Either;
use leptos::prelude::*;

use super::token_details::display_name;
use crate::clock::pluralize;
use crate::error::{Kind, Result};
use crate::store::Actor;
use crate::tokens::{self, Omitted, RevokeOptions, Token};
use crate::ui::context::PageContext;
use crate::ui::form_result::{FormError, FormResult};
use crate::ui::kit::{
    Button, ButtonStyle, Callable, Callout, Checkbox, CloseButton, Confirmation, Dialog, Form, Hidden, Swap, Tone,
};
use crate::ui::submission::MAX_SELECTED;

const MAX_LISTED: usize = 25;

#[server]
async fn revoke_tokens(
    prefixes: String,
    #[server(default)] cascade: String,
    #[server(default)] cascade_offered: String,
    #[server(default)] only_old_secret: String,
    leave: bool,
) -> Result<FormResult, FormError> {
    let context = PageContext::current();
    let prefixes: Vec<String> = prefixes.split_whitespace().map(str::to_owned).collect();
    let message = if only_old_secret.is_empty() {
        let revoked = tokens::revoke(&context.actor()?, &prefixes, options(&cascade, &cascade_offered)).await?;
        let pronoun = if prefixes.len() == 1 { "it" } else { "them" };
        format!(
            "Revoked {}{}.",
            pluralize(prefixes.len(), "token"),
            describe_descendants(revoked.descendant_count, pronoun)
        )
    } else {
        let options = RevokeOptions { replacements: Some(false), cascade: Some(false) };
        tokens::revoke(&context.actor()?, &prefixes, options).await?;
        "Revoked only the old secret.".to_owned()
    };
    Ok(if leave { FormResult::done_at(context.tokens_url(), message) } else { FormResult::done(message) })
}

/// Returns the URL that a revocation posts to. Without JavaScript, its fragment puts the focus back on the list.
pub(super) fn list_url() -> String {
    format!("{}#tokens", PageContext::current().current_url())
}

/// Reads the dialog's checkbox, `cascade`, and the hidden field that says whether the dialog showed it. A token can
/// rotate itself or create another token while the dialog is open. So its replacements are always revoked, and so are
/// its descendants, unless the user saw the checkbox and cleared it.
pub(super) fn options(cascade: &str, cascade_offered: &str) -> RevokeOptions {
    RevokeOptions { replacements: Some(true), cascade: Some(cascade_offered.is_empty() || !cascade.is_empty()) }
}

/// Returns the end of the "Revoked ..." message, which counts the descendants that were revoked too.
pub(super) fn describe_descendants(count: usize, pronoun: &str) -> String {
    match count {
        0 => String::new(),
        count => format!(", and {} created with {pronoun}", pluralize(count, "other token")),
    }
}

/// A button on a leak banner that revokes a token's replacements and their descendants, without confirmation.
#[component]
pub(crate) fn RevokeReplacements(prefix: String, text: &'static str, swap: Swap) -> impl IntoView {
    view! {
        <Form name="revoke-replacement" row=prefix.clone() function=RevokeTokens::FUNCTION swap>
            <Hidden name="prefixes" value=prefix />
            <Hidden name="leave" value="false" />
            <Button style=ButtonStyle::Danger small=true>
                {text}
            </Button>
        </Form>
    }
}

/// Returns the tokens that the revoke dialog is for, or `None` if the URL does not open it.
pub(super) fn dialog_targets(context: &PageContext) -> Option<Vec<String>> {
    // A row's button names its token. The button for the ticked rows names none.
    let ticked = || context.submission.drafts.selected.clone();
    let is_open = context.query("confirm").as_deref() == Some("revoke");
    is_open.then(|| context.dialog_target("revoke").map_or_else(ticked, |target| vec![target]))
}

/// The tokens that a revocation would affect.
pub(crate) struct Revocation {
    pub(super) selected: Vec<Token<Omitted>>,
    pub(super) replacements: Vec<Token<Omitted>>,
    /// The tokens created by those above. They are revoked too, unless the user clears the checkbox.
    pub(super) descendants: Vec<Token<Omitted>>,
    /// Whether more tokens were ticked than can be revoked at once.
    pub(super) is_truncated: bool,
}

impl Revocation {
    /// Loads the affected tokens, or returns `None` if the URL does not open the revoke dialog.
    pub(crate) async fn load(context: &PageContext) -> Result<Option<Self>> {
        let Some(prefixes) = dialog_targets(context) else { return Ok(None) };
        let actor = context.actor()?;
        let owner_id = actor.owner_id()?;
        Self::from_tokens(&actor, prefixes.into_iter().map(|prefix| (owner_id, prefix)).collect()).await.map(Some)
    }

    /// Loads what revoking would affect, given each token's owner and prefix.
    pub(super) async fn from_tokens(actor: &Actor, named: Vec<(i64, String)>) -> Result<Self> {
        let mut selected = Vec::new();
        let mut replacements = BTreeMap::new();
        let mut descendants = BTreeMap::new();
        let by_id = |tokens: Vec<Token<Omitted>>| tokens.into_iter().map(|token| (token.id, token));
        for (owner_id, prefix) in named.iter().take(MAX_SELECTED) {
            let family = match tokens::load_family(actor, *owner_id, prefix).await {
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
        Ok(Self {
            selected,
            replacements,
            descendants: descendants.into_values().collect(),
            is_truncated: named.len() > MAX_SELECTED,
        })
    }
}

#[component]
pub(crate) fn RevokeDialog(
    revocation: Revocation,
    /// Redirects to the token list afterwards. Set this on the token's own page.
    #[prop(optional)]
    leave: bool,
) -> impl IntoView {
    let Revocation { selected, replacements, descendants, is_truncated } = revocation;
    let (title, button_text, pronoun) = match selected.as_slice() {
        [] => return Either::Left(view! { <NothingToRevoke /> }),
        [token] => (format!("Revoke {}?", display_name(token)), "Revoke token", "it"),
        several => (format!("Revoke {} tokens?", several.len()), "Revoke tokens", "them"),
    };
    let prefixes = selected.iter().map(|token| token.prefix.as_str()).collect::<Vec<_>>().join(" ");
    let is_old_secret =
        matches!(selected.as_slice(), [token] if token.replaced_at.is_some() && token.revoked_at.is_none());
    let alternative = is_old_secret.then_some(("Revoke only the old secret", "only_old_secret"));
    let swap = Swap::Only("tokens");
    Either::Right(view! {
        <Confirmation
            title
            function=RevokeTokens::FUNCTION
            button_text
            swap
            action=list_url()
            nostrip:alternative=alternative
        >
            {is_truncated.then(|| view! { <SelectionLimit /> })}
            <Hidden name="prefixes" value=prefixes />
            <Hidden name="leave" value=leave.to_string() />
            <TokenNames tokens=selected />
            <Consequences pronoun replacements descendants />
        </Confirmation>
    })
}

/// Lists the other tokens that a revocation affects. `pronoun` ("it" or "them") refers to the selected tokens.
#[component]
pub(super) fn Consequences(
    pronoun: &'static str,
    replacements: Vec<Token<Omitted>>,
    descendants: Vec<Token<Omitted>>,
) -> impl IntoView {
    view! {
        {(!replacements.is_empty()).then(|| view! { <Replacements tokens=replacements /> })}
        <p>"Anything that uses a revoked token stops working immediately. This cannot be undone."</p>
        {(!descendants.is_empty()).then(|| view! { <Descendants pronoun tokens=descendants /> })}
    }
}

#[component]
pub(crate) fn SelectionLimit() -> impl IntoView {
    let text = format!("You can select up to {MAX_SELECTED} tokens at a time, so the others were left out.");
    view! { <Callout tone=Tone::Warning>{text}</Callout> }
}

#[component]
pub(super) fn NothingToRevoke() -> impl IntoView {
    view! {
        <Dialog title="Nothing to revoke">
            <p class="dialog-body">"No token is selected, or the selected tokens have already been revoked."</p>
            <div class="buttons">
                <CloseButton>"Close"</CloseButton>
            </div>
        </Dialog>
    }
}

#[component]
fn Replacements(tokens: Vec<Token<Omitted>>) -> impl IntoView {
    let phrase = if tokens.len() == 1 { "its replacement" } else { "its replacements" };
    view! {
        <p>
            <strong>{format!("Revoking a token that has been rotated also revokes {phrase}:")}</strong>
        </p>
        <TokenNames tokens />
    }
}

#[component]
fn Descendants(pronoun: &'static str, tokens: Vec<Token<Omitted>>) -> impl IntoView {
    let (verb, label) =
        if tokens.len() == 1 { ("was", "Also revoke that token") } else { ("were", "Also revoke those tokens") };
    let text = format!("{} {verb} created with {pronoun}:", pluralize(tokens.len(), "other token"));
    let hint = "If a token was stolen, the thief may also have the tokens that were created with it.";
    view! {
        <p>{text}</p>
        <TokenNames tokens />
        <Hidden name="cascade_offered" value="yes" />
        <Checkbox name="cascade" label checked=true hint />
    }
}

#[component]
pub(super) fn TokenNames(tokens: Vec<Token<Omitted>>) -> impl IntoView {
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
