//! The list of all users' tokens.

use std::sync::Arc;

use leptos::prelude::*;

use crate::accounts::users;
use crate::error::{Kind, Result};
use crate::paging::Page;
use crate::tokens::{self, Family};
use crate::ui::kit::{Callable, Card, Confirmation, EmptyState, Heading, Hidden, Pager, Search, Symbol};
use crate::ui::outcome::{Outcome, Refusal};
use crate::ui::page::Screen;
use crate::ui::parts::revoke::{self, Consequences};
use crate::ui::parts::token_table::{Listing, TokenTable};
use crate::ui::visit::Visit;

#[server]
async fn revoke_anyones_token(
    user: String,
    prefix: String,
    #[server(default)] cascade: String,
    #[server(default)] cascade_offered: String,
) -> Result<Outcome, Refusal> {
    let actor = Visit::current().actor()?.essential();
    let owner = users::get(&actor, &user).await?;
    let revoked = tokens::revoke_for(&actor, owner.id, &[prefix], revoke::options(&cascade, &cascade_offered)).await?;
    Ok(Outcome::done(format!("Revoked the token of {}{}.", owner.username, revoke::others_in_words(&revoked, "it"))))
}

pub(in crate::ui::pages) async fn page(context: Arc<Visit>) -> Result<Screen> {
    let text = context.query("q");
    let search = tokens::Search { text: text.as_deref(), across_users: true, ..tokens::Search::default() };
    let Page { rows, position } = tokens::list(&context.actor()?, &search, context.paging()?).await?;
    let dialog = chosen_for_revoke(&context).await?.map(|(user, family)| view! { <RevokeDialog user family /> });
    let empty = || {
        view! {
            <EmptyState symbol=Symbol::KEY title="No tokens found">
                "Search by prefix, label or the owner's email."
            </EmptyState>
        }
    };
    let content = view! {
        <Heading title="All tokens">"Every user's. A token's first 10 characters find it."</Heading>
        <Card id="tokens" title="Tokens">
            <Search card="tokens" label="Search all tokens" />
            <TokenTable rows listing=Listing::Everyone empty />
            <Pager card="tokens" position />
        </Card>
    };
    Ok(Screen::new("All tokens", content).with_dialog(dialog))
}

/// Returns the owner's name and the token's family, if the URL asks for the dialog and names a token that exists.
async fn chosen_for_revoke(context: &Visit) -> Result<Option<(String, Family)>> {
    let target = context.confirming("revoke");
    let Some((user, prefix)) = target.as_deref().and_then(|target| target.split_once('/')) else { return Ok(None) };
    let actor = context.actor()?;
    let lookup = async { tokens::family(&actor, users::get(&actor, user).await?.id, prefix).await };
    match lookup.await {
        Err(error) if error.kind == Kind::NotFound => Ok(None),
        family => Ok(Some((user.to_owned(), family?))),
    }
}

#[component]
fn RevokeDialog(user: String, family: Family) -> impl IntoView {
    let Family { token, successors: replacements, made: descendants } = family;
    let title = format!("Revoke {}…?", token.prefix);
    let owner = format!("It belongs to {user}.");
    view! {
        <Confirmation title function=RevokeAnyonesToken::FUNCTION verb="Revoke token">
            <Hidden name="user" value=user />
            <Hidden name="prefix" value=token.prefix />
            <p>{owner}</p>
            <Consequences pronoun="it" replacements descendants label="Also revoke the tokens that it made" />
        </Confirmation>
    }
}
