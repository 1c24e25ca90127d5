//! The card that lists the viewer's shared tokens for a webhook or a trigger, with a button that creates one.
//!
//! A shared token can run only that one webhook or trigger, so it is safe to give to another person or service.

use leptos::prelude::*;

use super::scopes::ScopeList;
use super::token_table::{TableMode, TokenTable};
use crate::error::Result;
use crate::paging::Page;
use crate::scope::Need;
use crate::tokens::{self, ListedToken, TokenSearch};
use crate::ui::context::PageContext;
use crate::ui::kit::{Button, ButtonStyle, Card, Form, Function, Pager, Symbol, empty_state};

pub(crate) struct SharedTokens {
    scope: String,
    page: Page<ListedToken>,
    /// Whether the viewer may run the target, and can therefore create a token for it.
    may_create: bool,
}

impl SharedTokens {
    pub(crate) async fn load(context: &PageContext, need: &Need, may_create: bool) -> Result<Self> {
        let permit = context.permit()?;
        let scope = need.to_string();
        let search =
            TokenSearch { only_scope: Some(&scope), workspace_id: Some(permit.workspace()?), ..TokenSearch::default() };
        let page = tokens::list(&permit.actor(), &search, context.paging()?).await?;
        Ok(Self { scope, page, may_create })
    }
}

#[component]
pub(crate) fn SharedTokensCard(tokens: SharedTokens, function: Function, button_text: &'static str) -> impl IntoView {
    let SharedTokens { scope, page: Page { rows, position }, may_create } = tokens;
    let lead = if may_create {
        "These tokens have only the scope below and work only in this workspace, so you can give them to other services."
    } else {
        "You cannot create a token here, because you do not have permission to run this."
    };
    let empty = empty_state(Symbol::KEY, "No tokens yet", "The tokens that you create here will be listed.");
    view! {
        <Card id="tokens" title="Your tokens" lead>
            {may_create.then(|| view! { <CreateForm scope function button_text /> })}
            <TokenTable rows mode=TableMode::Own empty />
            <Pager card="tokens" position />
        </Card>
    }
}

#[component]
fn CreateForm(scope: String, function: Function, button_text: &'static str) -> impl IntoView {
    view! {
        <Form name="shared-token" function detect_resubmit=true>
            <div class="spread">
                <ScopeList scopes=vec![scope] />
                <Button style=ButtonStyle::Primary>{button_text}</Button>
            </div>
        </Form>
    }
}
