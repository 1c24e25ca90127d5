//! The tokens of a webhook or a trigger: the button that makes one, and the viewer's present ones.

use leptos::prelude::*;

use super::scopes::ScopeList;
use super::token_table::{Listing, TokenTable};
use crate::error::Result;
use crate::paging::Page;
use crate::scope::Need;
use crate::tokens::{self, Listed, Search};
use crate::ui::kit::{Button, ButtonStyle, Card, EmptyState, Form, Function, Pager, Symbol};
use crate::ui::visit::Visit;

pub(crate) struct SharedTokens {
    scope: String,
    page: Page<Listed>,
    /// Whether the viewer may run the target.
    may_make: bool,
}

impl SharedTokens {
    pub(crate) async fn load(visit: &Visit, need: &Need, may_make: bool) -> Result<Self> {
        let permit = visit.permit()?;
        let scope = need.to_string();
        let search = Search { only_scope: Some(&scope), workspace_id: Some(permit.workspace()?), ..Search::default() };
        let page = tokens::list(&permit.actor(), &search, visit.paging()?).await?;
        Ok(Self { scope, page, may_make })
    }
}

#[component]
pub(crate) fn SharedTokensCard(tokens: SharedTokens, function: Function, verb: &'static str) -> impl IntoView {
    let SharedTokens { scope, page: Page { rows, position }, may_make } = tokens;
    let lead = if may_make {
        "Such a token has this one scope, in this workspace only, so you can hand it out."
    } else {
        "You may not run this, so a token of yours could not either."
    };
    let empty = || {
        view! {
            <EmptyState symbol=Symbol::KEY title="No tokens for this yet">
                "Those that you make are listed here."
            </EmptyState>
        }
    };
    view! {
        <Card id="tokens" title="Your tokens for it" lead>
            {may_make.then(|| view! { <MakeForm scope function verb /> })}
            <TokenTable rows listing=Listing::Own empty />
            <Pager card="tokens" position />
        </Card>
    }
}

#[component]
fn MakeForm(scope: String, function: Function, verb: &'static str) -> impl IntoView {
    view! {
        <Form name="shared-token" function once=true>
            <div class="spread">
                <ScopeList scopes=vec![scope] />
                <Button style=ButtonStyle::Primary>{verb}</Button>
            </div>
        </Form>
    }
}
