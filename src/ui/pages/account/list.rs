//! The list of the viewer's tokens, with its search, filter and sort order.

use leptos::prelude::*;

use crate::error::Result;
use crate::paging::Page;
use crate::tokens::{self, Filter, ListedToken, Sort};
use crate::ui::components::revoke::SelectionLimit;
use crate::ui::components::token_details::display_name;
use crate::ui::components::token_table::{TableMode, TokenTable};
use crate::ui::context::PageContext;
use crate::ui::kit::{ButtonStyle, Card, Choice, Pager, Search, Select, ShowButton, Symbol, empty_state};
use crate::ui::submission::{MAX_SELECTED, SELECTED_FIELD};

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
pub(super) fn TokenListCard(list: TokenList) -> impl IntoView {
    let TokenList { page: Page { rows, position }, filter, is_partial, selected_elsewhere } = list;
    let is_truncated = PageContext::current().submission.drafts.selected.len() > MAX_SELECTED;
    let (title, advice) = match filter {
        _ if is_partial => ("No matching tokens", "Search by label, prefix or scope."),
        Filter::All => ("No tokens yet", "Create one with the form above."),
        Filter::Active => ("No matching tokens", "No token is active."),
        Filter::Expiring => ("No matching tokens", "No token expires in the next 7 days."),
        Filter::Expired => ("No matching tokens", "No token has expired."),
        Filter::Unused => ("No matching tokens", "No token has been unused for 90 days."),
        Filter::FullAccess => ("No matching tokens", "No token has full access."),
        Filter::Denied => ("No matching tokens", "No token was denied in the last 7 days."),
    };
    let has_toolbar = is_partial || filter != Filter::All || !rows.is_empty();
    let empty = empty_state(Symbol::KEY, title, advice);
    let heading = if PageContext::current().service_account().is_some() { "Tokens" } else { "Your tokens" };
    view! {
        <Card id="tokens" title=heading>
            {has_toolbar.then(|| view! { <Toolbar /> })}
            {is_truncated.then(|| view! { <SelectionLimit /> })}
            {(!selected_elsewhere.is_empty()).then(|| view! { <SelectedElsewhere tokens=selected_elsewhere /> })}
            <TokenTable rows mode=TableMode::Selectable empty />
            <Pager card="tokens" position />
        </Card>
    }
}

#[component]
fn Toolbar() -> impl IntoView {
    let filters = Filter::ALL.map(|filter| Choice::new(filter.name(), filter_label(filter)));
    let sorts = Sort::ALL.map(|sort| Choice::new(sort.name(), sort_label(sort)));
    let url = PageContext::current().current_url_with(&[("confirm", "revoke")]);
    view! {
        <div class="toolbar">
            <Search card="tokens" label="Search tokens">
                <Select name="filter" label="Show" choices=filters.into() />
                <Select name="sort" label="Sort by" choices=sorts.into() />
            </Search>
            <ShowButton url id="revoke-selected" style=ButtonStyle::Cautious>
                "Revoke selected"
            </ShowButton>
        </div>
    }
}

#[component]
fn SelectedElsewhere(tokens: Vec<ListedToken>) -> impl IntoView {
    let checkbox = |ListedToken { token, .. }: ListedToken| {
        view! {
            <label class="check">
                <input type="checkbox" name=SELECTED_FIELD value=token.prefix.clone() checked=true />
                <span>{display_name(&token)}</span>
            </label>
        }
    };
    view! {
        <fieldset class="choices">
            <legend>"Also selected"</legend>
            <div>{tokens.into_iter().map(checkbox).collect_view()}</div>
        </fieldset>
    }
}

fn filter_label(filter: Filter) -> &'static str {
    match filter {
        Filter::All => "All tokens",
        Filter::Active => "Active",
        Filter::Expiring => "Expiring soon",
        Filter::Expired => "Expired",
        Filter::Unused => "Unused",
        Filter::FullAccess => "Full access",
        Filter::Denied => "Recently denied",
    }
}

fn sort_label(sort: Sort) -> &'static str {
    match sort {
        Sort::Newest => "Newest first",
        Sort::Oldest => "Oldest first",
        Sort::LastUsed => "Most recently used",
        Sort::Expiry => "Soonest to expire",
    }
}
