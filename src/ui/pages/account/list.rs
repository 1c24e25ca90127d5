//! The list of the viewer's tokens, with its search, filter and sort order.

use leptos::prelude::*;

use crate::error::Result;
use crate::paging::Page;
use crate::tokens::{self, Filter, ListedToken, Sort};
use crate::ui::components::revoke::SelectionLimit;
use crate::ui::components::token_details::display_name;
use crate::ui::components::token_filters::{TokenToolbar, explain_empty};
use crate::ui::components::token_table::{SelectedElsewhere, TableMode, TokenTable};
use crate::ui::context::PageContext;
use crate::ui::kit::{Card, Pager, Symbol, empty_state};
use crate::ui::submission::MAX_SELECTED;

/// The query parameters that hold the list's state.
pub(super) const LIST_PARAMETERS: [&str; 4] = ["q", "filter", "sort", "page"];

pub(super) struct TokenList {
    page: Page<ListedToken>,
    filter: Filter,
    /// Whether a search is active or this is not the first page.
    is_partial: bool,
    /// The tokens that were ticked on other pages of the list, or before the search changed.
    selected_elsewhere: Vec<ListedToken>,
}

impl TokenList {
    pub(super) async fn load(context: &PageContext) -> Result<Self> {
        let text = context.query("q");
        let filter = Filter::parse(context.query("filter").as_deref())?;
        let sort = Sort::parse(context.query("sort").as_deref())?;
        let search = tokens::TokenSearch { text: text.as_deref(), filter, sort, ..tokens::TokenSearch::default() };
        let page = context.permit()?.list_tokens(&search, context.paging()?).await?;
        let mut elsewhere: Vec<String> =
            context.submission.drafts.selected.iter().take(MAX_SELECTED).cloned().collect();
        elsewhere.retain(|prefix| page.rows.iter().all(|row| row.token.prefix != *prefix));
        let selected_elsewhere = tokens::get_many(&context.actor()?, &elsewhere).await?;
        Ok(Self { is_partial: text.is_some() || page.position.number > 1, page, filter, selected_elsewhere })
    }
}

#[component]
pub(super) fn TokenListCard(list: TokenList, has_rules: bool) -> impl IntoView {
    let TokenList { page: Page { rows, position }, filter, is_partial, selected_elsewhere } = list;
    let is_truncated = PageContext::current().submission.drafts.selected.len() > MAX_SELECTED;
    let (title, advice) = match explain_empty(filter) {
        _ if is_partial => ("No matching tokens", "Search by label, prefix or scope."),
        Some(advice) => ("No matching tokens", advice),
        None => ("No tokens yet", "Create one with the form above."),
    };
    let elsewhere = selected_elsewhere.iter().map(|row| (row.token.prefix.clone(), display_name(&row.token))).collect();
    let has_toolbar = is_partial || filter != Filter::All || !rows.is_empty();
    let empty = empty_state(Symbol::KEY, title, advice);
    let heading = if PageContext::current().service_account().is_some() { "Tokens" } else { "Your tokens" };
    view! {
        <Card id="tokens" title=heading>
            {has_toolbar.then(|| view! { <TokenToolbar search_label="Search tokens" has_rules /> })}
            {is_truncated.then(|| view! { <SelectionLimit /> })}
            <SelectedElsewhere tokens=elsewhere />
            <TokenTable rows mode=TableMode::Selectable empty />
            <Pager card="tokens" position />
        </Card>
    }
}
