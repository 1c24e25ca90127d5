//! The server function and the confirmation dialog with which an admin revokes anyone's tokens.
//!
//! They name each token by a *target*, which is its owner's username, a slash and its prefix.

use std::collections::BTreeMap;

use futures_util::{StreamExt, stream};
use leptos::either::Either;
use leptos::prelude::*;

use super::revoke::{self, Consequences, NothingToRevoke, Revocation, SelectionLimit, TokenNames};
use super::token_details::display_name;
use crate::accounts::users;
use crate::clock::pluralize;
use crate::error::{Error, Kind, Result};
use crate::tokens::{self, Omitted, Token};
use crate::ui::context::PageContext;
use crate::ui::form_result::{FormError, FormResult};
use crate::ui::kit::{Callable, Confirmation, Hidden};
use crate::ui::submission::MAX_SELECTED;

/// How many owners' tokens are revoked at once. Each revoke waits for a lease, and these waits can overlap.
const CONCURRENT_OWNERS: usize = 16;

/// Groups the prefixes in `targets` by username.
fn group_by_owner<'a>(targets: impl Iterator<Item = &'a str>) -> BTreeMap<String, Vec<String>> {
    let mut by_owner = BTreeMap::<String, Vec<String>>::new();
    for (username, prefix) in targets.filter_map(|target| target.split_once('/')) {
        by_owner.entry(username.to_owned()).or_default().push(prefix.to_owned());
    }
    by_owner
}

#[server]
async fn revoke_tokens_as_admin(
    targets: String,
    #[server(default)] cascade: String,
    #[server(default)] cascade_offered: String,
) -> Result<FormResult, FormError> {
    let actor = &PageContext::current().actor()?.essential();
    let options = revoke::options(&cascade, &cascade_offered);
    let by_owner = group_by_owner(targets.split_whitespace());
    let count: usize = by_owner.values().map(Vec::len).sum();
    if !(1..=MAX_SELECTED).contains(&count) {
        return Err(Error::invalid(format!("Select 1 to {MAX_SELECTED} tokens.")).into());
    }
    let (revoked, pronoun) = match by_owner.keys().next() {
        Some(username) if count == 1 => (format!("{username}'s token"), "it"),
        _ => (pluralize(count, "token"), "them"),
    };
    let revoke_for = |(username, prefixes): (String, Vec<String>)| async move {
        let summary = tokens::revoke_for(actor, users::get(actor, &username).await?.id, &prefixes, options).await?;
        Ok(summary.descendant_count)
    };
    // Every revoke runs to its end, even if another one fails.
    let results: Vec<Result<usize>> =
        stream::iter(by_owner).map(revoke_for).buffered(CONCURRENT_OWNERS).collect().await;
    let descendants = revoke::describe_descendants(results.into_iter().sum::<Result<usize>>()?, pronoun);
    Ok(FormResult::done(format!("Revoked {revoked}{descendants}.")))
}

/// The tokens that some targets name, leaving out any that are unknown or have nothing left to revoke.
struct Selection {
    revocation: Revocation,
    usernames: BTreeMap<i64, String>,
}

impl Selection {
    async fn load(context: &PageContext, targets: &[String]) -> Result<Self> {
        let actor = context.actor()?;
        let mut usernames = BTreeMap::new();
        let mut named = Vec::new();
        for (username, prefixes) in group_by_owner(targets.iter().map(String::as_str)) {
            let owner = match users::get(&actor, &username).await {
                Err(error) if error.kind == Kind::NotFound => continue,
                owner => owner?,
            };
            named.extend(prefixes.into_iter().map(|prefix| (owner.id, prefix)));
            usernames.insert(owner.id, owner.username);
        }
        let revocation = Revocation::from_tokens(&actor, named).await?;
        usernames.retain(|id, _| revocation.selected.iter().any(|token| token.user_id == *id));
        Ok(Self { revocation, usernames })
    }

    /// Returns the target and the name of each token.
    fn tokens(&self) -> Vec<(String, String)> {
        let describe = |token: &Token<Omitted>| {
            let username = self.usernames.get(&token.user_id)?;
            Some((format!("{username}/{}", token.prefix), format!("{} ({username})", display_name(token))))
        };
        self.revocation.selected.iter().filter_map(describe).collect()
    }
}

/// Returns the target and the name of each token that is ticked and not yet revoked.
pub(crate) async fn ticked_tokens(context: &PageContext) -> Result<Vec<(String, String)>> {
    let mut selection = Selection::load(context, &context.submission.drafts.selected).await?;
    selection.revocation.selected.retain(|token| token.revoked_at.is_none());
    Ok(selection.tokens())
}

/// Returns the dialog, if the URL opens it.
pub(crate) async fn dialog(context: &PageContext) -> Result<Option<impl IntoView + use<>>> {
    let Some(targets) = revoke::dialog_targets(context) else { return Ok(None) };
    let selection = Selection::load(context, &targets).await?;
    Ok(Some(view! { <AdminRevokeDialog selection /> }))
}

#[component]
fn AdminRevokeDialog(selection: Selection) -> impl IntoView {
    let targets = Vec::from_iter(selection.tokens().into_iter().map(|(target, _)| target)).join(" ");
    let Selection { revocation, usernames } = selection;
    let Revocation { selected, replacements, descendants, is_truncated } = revocation;
    let (title, button_text, subject, pronoun) = match selected.as_slice() {
        [] => return Either::Left(view! { <NothingToRevoke /> }),
        [token] => (format!("Revoke {}…?", token.prefix), "Revoke token", "This token belongs", "it"),
        several => (format!("Revoke {} tokens?", several.len()), "Revoke tokens", "These tokens belong", "them"),
    };
    let owners = format!("{subject} to {}.", Vec::from_iter(usernames.into_values()).join(", "));
    Either::Right(view! {
        <Confirmation title function=RevokeTokensAsAdmin::FUNCTION button_text action=revoke::list_url()>
            {is_truncated.then(|| view! { <SelectionLimit /> })}
            <Hidden name="targets" value=targets />
            <p>{owners}</p>
            {(selected.len() > 1).then(|| view! { <TokenNames tokens=selected /> })}
            <Consequences pronoun replacements descendants />
        </Confirmation>
    })
}
