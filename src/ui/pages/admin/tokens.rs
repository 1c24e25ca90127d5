//! Everyone's tokens.

use std::sync::Arc;

use leptos::prelude::*;

use crate::accounts::users;
use crate::error::Result;
use crate::paging::Page;
use crate::tokens;
use crate::ui::kit::{Callable, Card, Checkbox, Confirmation, EmptyState, Heading, Hidden, Pager, Search, Symbol};
use crate::ui::outcome::{Outcome, Refusal};
use crate::ui::page::Screen;
use crate::ui::parts::revoke;
use crate::ui::parts::token_table::{Listing, TokenTable};
use crate::ui::visit::Visit;

#[server]
async fn revoke_anyones_token(
    user: String,
    prefix: String,
    #[server(default)] cascade: String,
) -> Result<Outcome, Refusal> {
    let actor = Visit::current().actor()?;
    let owner = users::get(&actor, &user).await?;
    tokens::revoke_for(&actor, owner.id, &[prefix], revoke::reach(&cascade)).await?;
    Ok(Outcome::done(format!("Revoked the token of {}.", owner.username)))
}

pub(in crate::ui::pages) async fn page(visit: Arc<Visit>) -> Result<Screen> {
    let text = visit.query("q");
    let wanted = tokens::Search { text: text.as_deref(), across_users: true, ..tokens::Search::default() };
    let Page { rows, position } = tokens::list(&visit.actor()?, &wanted, visit.paging()?).await?;
    let dialog = visit.confirming("revoke").and_then(|target| {
        let (user, prefix) = target.split_once('/')?;
        Some(view! { <RevokeDialog user=user.to_owned() prefix=prefix.to_owned() /> })
    });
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

#[component]
fn RevokeDialog(user: String, prefix: String) -> impl IntoView {
    let (title, owner) = (format!("Revoke {prefix}…?"), format!("It belongs to {user}. "));
    view! {
        <Confirmation title function=RevokeAnyonesToken::FUNCTION verb="Revoke token">
            <Hidden name="user" value=user />
            <Hidden name="prefix" value=prefix />
            <p>
                {owner}
                "Whatever uses it, or a successor made by rotating it, stops working at once. This cannot be undone."
            </p>
            <Checkbox name="cascade" label="Also revoke the tokens that it made" />
        </Confirmation>
    }
}
