//! The scope selector's searchable list of domains and their actions.

use leptos::prelude::*;
use web_sys::HtmlElement;

use super::paths::Paths;
use super::state::State;
use crate::scope::{Action, Domain, Scope, Selection};
use crate::ui::islands::icon::{Icon, Symbol};

/// The list of domains. Those that this server serves come first, and the rest are collapsed under "More".
#[component]
pub(super) fn Domains(state: State) -> impl IntoView {
    let domains = state.setup.with_value(|setup| setup.catalog.domains.clone());
    let (served, others): (Vec<Domain>, Vec<Domain>) = domains.into_iter().partition(|domain| domain.is_served);
    let count = others.len();
    let has_checked_others = move || {
        let setup = state.setup.read_value();
        let selection = state.selection.read_untracked();
        setup.catalog.domains.iter().any(|domain| !domain.is_served && selection.count_in(domain) > 0)
    };
    let is_searching = move || !state.search.read().is_empty();
    let on_search = move |event| {
        let text = event_target_value(&event).trim().to_ascii_lowercase();
        for more in state.elements::<HtmlElement>(".more") {
            let _ = more.toggle_attribute_with_force("open", !text.is_empty() || has_checked_others());
        }
        state.search.set(text);
    };
    let has_matches =
        move || state.setup.with_value(|setup| setup.catalog.domains.iter().any(|domain| state.matches_search(domain)));
    view! {
        <div class="selector-search needs-script">
            <input
                type="search"
                aria-label="Search scopes"
                placeholder="Search scopes"
                autocomplete="off"
                on:input=on_search
            />
        </div>
        <div class="domains">
            <Groups state domains=served />
            <details class="more" open=has_checked_others() hidden=count == 0>
                <summary hidden=is_searching>
                    <Icon symbol=Symbol::CHEVRON />
                    <span class="domain-title">"More"</span>
                    <span class="domain-description">"Needed only if Scopekey protects a Windmill server"</span>
                </summary>
                <Groups state domains=others />
            </details>
            <p class="hint nothing" hidden=has_matches>
                "No scopes match your search."
            </p>
        </div>
    }
}

/// The domains under their group headings, with the groups in order of first appearance.
#[component]
fn Groups(state: State, domains: Vec<Domain>) -> impl IntoView {
    let mut groups: Vec<(String, Vec<Domain>)> = Vec::new();
    for domain in domains {
        match groups.iter_mut().find(|(name, _)| *name == domain.group) {
            Some((_, members)) => members.push(domain),
            None => groups.push((domain.group.clone(), vec![domain])),
        }
    }
    groups.into_iter().map(|(name, members)| view! { <Group state name members /> }).collect_view()
}

#[component]
fn Group(state: State, name: String, members: Vec<Domain>) -> impl IntoView {
    let rows = members.iter().map(|domain| view! { <DomainRow state domain=domain.clone() /> }).collect_view();
    let label = name.clone();
    let is_hidden = move || !members.iter().any(|member| state.matches_search(member));
    view! {
        <div class="domain-group" role="group" aria-label=label hidden=is_hidden>
            <p class="domain-group-name" aria-hidden="true">
                {name}
            </p>
            {rows}
        </div>
    }
}

#[component]
fn DomainRow(state: State, domain: Domain) -> impl IntoView {
    let row = |&action| view! { <ActionRow state domain=domain.clone() action /> };
    let actions = domain.actions().iter().map(row).collect_view();
    let Domain { name, title, description, .. } = domain.clone();
    let is_open = state.selection.read_untracked().count_in(&domain) > 0;
    let counted_domain = domain.clone();
    // A count of zero renders as an empty string, which hides the element.
    let count = move || match state.selection.read().count_in(&counted_domain) {
        0 => String::new(),
        count => count.to_string(),
    };
    view! {
        <details class="domain" data-domain=name open=is_open hidden=move || !state.matches_search(&domain)>
            <summary>
                <Icon symbol=Symbol::CHEVRON />
                <span class="domain-title">{title}</span>
                <span class="domain-description">{description}</span>
                <span class="count needs-script">{count}</span>
            </summary>
            <div class="actions">{actions}</div>
        </details>
    }
}

#[component]
fn ActionRow(state: State, domain: Domain, action: Action) -> impl IntoView {
    let key = Scope::whole(&domain.name, action).key();
    let (class, included) = match action {
        Action::Read => ("action read", Some("Included with Write")),
        Action::Write => ("action write", None),
        Action::Run => ("action run", None),
        Action::RunScripts | Action::RunFlows => ("action run-kind", Some("Included with Run anything")),
    };
    let is_checked = state.selection.with_untracked(|selection| selection.is_ticked(&key));
    let title = domain.action_title(action);
    let paths = domain.offers_paths(action).then(|| view! { <Paths state scope_key=key.clone() /> });
    let name = Selection::ticked_field(&key);
    let key_text = key.clone();
    view! {
        <div class=class>
            <label class="check">
                <input type="checkbox" name=name data-key=key checked=is_checked />
                <span>{title}</span>
                " "
                <code>{key_text}</code>
            </label>
            {included.map(|text| view! { <span class="included">{text}</span> })}
            {paths}
        </div>
    }
}
