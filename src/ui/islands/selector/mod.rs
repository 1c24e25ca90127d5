mod badge;
mod domains;
mod paths;
mod state;
mod summary;

use domains::Domains;
use leptos::prelude::*;
use state::State;
pub(crate) use state::{ScopeSubject, SelectorSetup};
use summary::Summary;
use web_sys::HtmlElement;

use super::dom::{escape_text, query_first};
use crate::scope::Selection;
use crate::ui::islands::props::FromServer;

/// The form control for choosing scopes: a checkbox for each action of each domain, with optional paths.
#[island]
pub fn ScopeSelector(#[prop(into)] setup: FromServer<SelectorSetup>) -> impl IntoView {
    let FromServer(setup) = setup;
    let subject = setup.subject.clone();
    let pasted = setup.selection.pasted.clone();
    let state = State::new(setup);
    Effect::new(move || state.hydrate());
    let on_input = move |_| {
        // Remove the server's error message, which refers to the previous selection.
        if let Some(error) = query_first::<HtmlElement>("leptos-island:has(.selector) + [data-error]") {
            error.remove();
        }
        state.read_fields();
    };
    let toggle = match subject {
        ScopeSubject::Token { is_limited: Some(is_limited), owner, .. } => Some(view! { <Toggle is_limited owner /> }),
        _ => None,
    };
    view! {
        <div class="selector" node_ref=state.root on:input=on_input>
            {toggle}
            <div class="selector-body">
                <p class="hint selector-help">
                    "A scope is one permission, such as reading scripts. You can restrict a scope to certain paths."
                </p>
                <Summary state />
                <Domains state />
                <Paste state pasted />
            </div>
        </div>
    }
}

#[component]
fn Toggle(is_limited: bool, owner: String) -> impl IntoView {
    view! {
        <label class="switch">
            <input type="checkbox" role="switch" name="limited" checked=is_limited />
            <span>"Limit token permissions"</span>
        </label>
        <p class="hint when-unlimited">
            {format!("While this is off, the token has full access: it can do everything that {owner} can.")}
        </p>
    }
}

/// The text area for pasted scopes. Every update moves them into the checkboxes, so "Add scopes" runs an empty update.
#[component]
fn Paste(state: State, pasted: String) -> impl IntoView {
    let has_pasted = !pasted.is_empty();
    view! {
        <details class="paste" open=has_pasted>
            <summary>"Paste scopes as text"</summary>
            <textarea
                name=Selection::PASTED_FIELD
                rows="2"
                aria-label="Scopes as text"
                spellcheck="false"
                class="mono"
                placeholder="scripts:read:f/production/*  jobs:run:flows"
                inner_html=escape_text(&pasted)
            ></textarea>
            <button type="button" class="button small needs-script" on:click=move |_| state.update(|_| {})>
                "Add scopes"
            </button>
        </details>
    }
}
