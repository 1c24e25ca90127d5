//! The list of all users' tokens.

use std::sync::Arc;

use leptos::prelude::*;

use crate::error::Result;
use crate::paging::Page;
use crate::tokens::{self, Filter, Sort, TokenSearch};
use crate::ui::components::admin_revoke;
use crate::ui::components::token_filters::{TokenToolbar, explain_empty};
use crate::ui::components::token_table::{SelectedElsewhere, TableMode, TokenTable};
use crate::ui::context::PageContext;
use crate::ui::kit::{Card, Heading, Pager, Symbol, empty_state};
use crate::ui::page::PageContent;

pub(in crate::ui::pages) async fn page(context: Arc<PageContext>) -> Result<PageContent> {
    let text = context.query("q");
    let filter = Filter::parse(context.query("filter").as_deref())?;
    let sort = Sort::parse(context.query("sort").as_deref())?;
    let search = TokenSearch { text: text.as_deref(), filter, sort, across_users: true, ..TokenSearch::default() };
    let Page { rows, position } = tokens::list(&context.actor()?, &search, context.paging()?).await?;
    let has_rules = !context.token_rules().await?.is_empty();
    let mut elsewhere = admin_revoke::ticked_tokens(&context).await?;
    elsewhere.retain(|(target, _)| rows.iter().all(|row| *target != format!("{}/{}", row.username, row.token.prefix)));
    let advice = explain_empty(filter).filter(|_| text.is_none());
    let empty = empty_state(
        Symbol::KEY,
        "No matching tokens",
        advice.unwrap_or("Search by prefix, label or the owner's email."),
    );
    let content = view! {
        <Heading title="All tokens">
            "These are the tokens of all users. To identify a token that you have found, search for its first 10 characters."
        </Heading>
        <Card id="tokens" title="Tokens">
            <TokenToolbar search_label="Search all tokens" has_rules />
            <SelectedElsewhere tokens=elsewhere />
            <TokenTable rows mode=TableMode::AllUsers empty />
            <Pager card="tokens" position />
        </Card>
    };
    Ok(PageContent::new("All tokens", content).with_dialog(admin_revoke::dialog(&context).await?))
}
