//! The toolbar above a token list: its search, filter and sort order, and the button that revokes the ticked tokens.

use leptos::prelude::*;

use crate::tokens::{Filter, Sort};
use crate::ui::context::PageContext;
use crate::ui::kit::{ButtonStyle, Choice, Search, Select, ShowButton};

#[component]
pub(crate) fn TokenToolbar(
    search_label: &'static str,
    /// Whether the server has token rules, without which no token can break them.
    has_rules: bool,
) -> impl IntoView {
    let filters = Filter::ALL.into_iter().filter(|&filter| has_rules || filter != Filter::BreaksRules);
    let filters = filters.map(|filter| Choice::new(filter.name(), filter_label(filter))).collect();
    let sorts = Sort::ALL.map(|sort| Choice::new(sort.name(), sort_label(sort)));
    let url = PageContext::current().current_url_with(&[("confirm", "revoke")]);
    view! {
        <div class="toolbar">
            <Search card="tokens" label=search_label>
                <Select name="filter" label="Show" choices=filters />
                <Select name="sort" label="Sort by" choices=sorts.into() />
            </Search>
            <ShowButton url id="revoke-selected" style=ButtonStyle::Cautious>
                "Revoke selected"
            </ShowButton>
        </div>
    }
}

/// Says why a filter finds no token. Returns `None` if the list is not filtered.
pub(crate) fn explain_empty(filter: Filter) -> Option<&'static str> {
    Some(match filter {
        Filter::All => return None,
        Filter::Active => "No token is active.",
        Filter::Expiring => "No token expires in the next 7 days.",
        Filter::Expired => "No token has expired.",
        Filter::Unused => "No token has been unused for 90 days.",
        Filter::FullAccess => "No token has full access.",
        Filter::Denied => "No token was denied in the last 7 days.",
        Filter::BreaksRules => "No token breaks the token rules.",
        Filter::Revoked => "No token has been revoked.",
    })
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
        Filter::BreaksRules => "Breaks the rules",
        Filter::Revoked => "Revoked",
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
