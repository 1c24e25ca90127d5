//! The list of the viewer's tokens, with its search, filter and sort order.

use leptos::prelude::*;

use crate::error::Result;
use crate::paging::Page;
use crate::secret::redact;
use crate::tokens::{self, Filter, ListedToken, Sort};
use crate::ui::components::token_table::{BULK_FORM, TableMode, TokenTable};
use crate::ui::context::PageContext;
use crate::ui::kit::{Card, Choice, Hidden, Pager, Search, Select, Symbol, empty_state};

/// The query parameters that hold the list's state.
pub(super) const LIST_PARAMETERS: [&str; 4] = ["q", "filter", "sort", "page"];

pub(super) struct TokenList {
    page: Page<ListedToken>,
    filter: Filter,
    /// Whether a search is active or this is not the first page.
    is_partial: bool,
}

impl TokenList {
    pub(super) async fn load(context: &PageContext) -> Result<Self> {
        let text = context.query("q");
        let filter = Filter::parse(context.query("filter").as_deref())?;
        let sort = Sort::parse(context.query("sort").as_deref())?;
        let search = tokens::TokenSearch { text: text.as_deref(), filter, sort, ..tokens::TokenSearch::default() };
        let page = context.permit()?.list_tokens(&search, context.paging()?).await?;
        Ok(Self { is_partial: text.is_some() || page.position.number > 1, page, filter })
    }
}

#[component]
pub(super) fn TokenListCard(list: TokenList) -> impl IntoView {
    let TokenList { page: Page { rows, position }, filter, is_partial } = list;
    let (title, advice) = match filter {
        _ if is_partial => ("No token matches", "Search by label, prefix or scope."),
        Filter::All => ("No tokens yet", "Make one above. You will see its secret once."),
        Filter::Active => ("No token matches", "None of your tokens works at present."),
        Filter::Expiring => ("No token matches", "None of your tokens expires in the next 7 days."),
        Filter::Expired => ("No token matches", "None of your tokens has expired."),
        Filter::Unused => ("No token matches", "None of your tokens has gone unused for 90 days."),
        Filter::FullAccess => ("No token matches", "None of your tokens has full access."),
        Filter::Denied => ("No token matches", "None of your tokens was denied in the last 7 days."),
    };
    let has_toolbar = is_partial || filter != Filter::All || !rows.is_empty();
    let empty = empty_state(Symbol::KEY, title, advice);
    let heading = if PageContext::current().service_account().is_some() { "Its tokens" } else { "Your tokens" };
    view! {
        <Card id="tokens" title=heading>
            {has_toolbar.then(|| view! { <Toolbar /> })}
            <TokenTable rows mode=TableMode::Selectable empty />
            <Pager card="tokens" position />
        </Card>
    }
}

#[component]
fn Toolbar() -> impl IntoView {
    let filters = Filter::ALL.map(|filter| Choice::new(filter.name(), filter_label(filter)));
    let sorts = Sort::ALL.map(|sort| Choice::new(sort.name(), sort_label(sort)));
    let context = PageContext::current();
    let hidden = |name: &'static str| context.query(name).map(|value| view! { <Hidden name value=redact(&value) /> });
    view! {
        <div class="toolbar">
            <Search card="tokens" label="Search tokens">
                <Select name="filter" label="Show" choices=filters.into() />
                <Select name="sort" label="Sort by" choices=sorts.into() />
            </Search>
            <form id=BULK_FORM method="get" action=context.tokens_url() data-live="">
                <Hidden name="confirm" value="revoke" />
                {["q", "filter", "sort"].into_iter().map(hidden).collect_view()}
                <button type="submit" id="bulk-submit" class="button cautious">
                    "Revoke selected"
                </button>
            </form>
        </div>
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
        Sort::LastUsed => "Last used first",
        Sort::Expiry => "First to expire",
    }
}
