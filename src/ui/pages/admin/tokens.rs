//! The list of all users' tokens.

use std::sync::Arc;

use leptos::prelude::*;

use crate::accounts::users;
use crate::error::{Kind, Result};
use crate::paging::Page;
use crate::tokens::{self, TokenFamily};
use crate::ui::components::revoke::{self, Consequences};
use crate::ui::components::token_table::{TableMode, TokenTable};
use crate::ui::context::PageContext;
use crate::ui::form_result::{FormError, FormResult};
use crate::ui::kit::{Callable, Card, Confirmation, Heading, Hidden, Pager, Search, Symbol, empty_state};
use crate::ui::page::PageContent;

#[server]
async fn revoke_token_as_admin(
    user: String,
    prefix: String,
    #[server(default)] cascade: String,
    #[server(default)] cascade_offered: String,
) -> Result<FormResult, FormError> {
    let actor = PageContext::current().actor()?.essential();
    let owner = users::get(&actor, &user).await?;
    let revoked = tokens::revoke_for(&actor, owner.id, &[prefix], revoke::options(&cascade, &cascade_offered)).await?;
    let descendants = revoke::describe_descendants(&revoked, "it");
    Ok(FormResult::done(format!("Revoked {}'s token{descendants}.", owner.username)))
}

pub(in crate::ui::pages) async fn page(context: Arc<PageContext>) -> Result<PageContent> {
    let text = context.query("q");
    let search = tokens::TokenSearch { text: text.as_deref(), across_users: true, ..tokens::TokenSearch::default() };
    let Page { rows, position } = tokens::list(&context.actor()?, &search, context.paging()?).await?;
    let dialog = revoke_dialog(&context).await?;
    let empty = empty_state(Symbol::KEY, "No matching tokens", "Search by prefix, label or the owner's email.");
    let content = view! {
        <Heading title="All tokens">
            "These are the tokens of all users. To identify a token that you have found, search for its first 10 characters."
        </Heading>
        <Card id="tokens" title="Tokens">
            <Search card="tokens" label="Search all tokens" />
            <TokenTable rows mode=TableMode::AllUsers empty />
            <Pager card="tokens" position />
        </Card>
    };
    Ok(PageContent::new("All tokens", content).with_dialog(dialog))
}

/// Returns the dialog that revokes any user's token, if the URL asks for it and names a token that exists.
pub(super) async fn revoke_dialog(context: &PageContext) -> Result<Option<impl IntoView + use<>>> {
    let target = context.dialog_target("revoke");
    let Some((user, prefix)) = target.as_deref().and_then(|target| target.split_once('/')) else { return Ok(None) };
    let actor = context.actor()?;
    let lookup = async { tokens::load_family(&actor, users::get(&actor, user).await?.id, prefix).await };
    match lookup.await {
        Err(error) if error.kind == Kind::NotFound => Ok(None),
        family => {
            let family = family?;
            Ok(Some(view! { <RevokeDialog user=user.to_owned() family /> }))
        }
    }
}

#[component]
fn RevokeDialog(user: String, family: TokenFamily) -> impl IntoView {
    let TokenFamily { token, replacements, descendants } = family;
    let title = format!("Revoke {}…?", token.prefix);
    let owner = format!("This token belongs to {user}.");
    view! {
        <Confirmation title function=RevokeTokenAsAdmin::FUNCTION button_text="Revoke token" action=revoke::list_url()>
            <Hidden name="user" value=user />
            <Hidden name="prefix" value=token.prefix />
            <p>{owner}</p>
            <Consequences pronoun="it" replacements descendants />
        </Confirmation>
    }
}
