//! Cards, and the empty states and description lists that they can contain.

use leptos::prelude::*;

use crate::ui::islands::{Icon, Symbol};

#[component]
pub(crate) fn Card(
    /// The element's id, which a `data-live` form or link uses to swap this card.
    id: &'static str,
    title: &'static str,
    #[prop(optional, into)] lead: Option<String>,
    children: Children,
) -> impl IntoView {
    view! {
        <section class="card" id=id tabindex="-1" aria-labelledby=format!("{id}-title")>
            <div class="card-head">
                <h2 id=format!("{id}-title")>{title}</h2>
                {lead.map(|lead| view! { <p class="lead">{lead}</p> })}
            </div>
            {children()}
        </section>
    }
}

/// A placeholder for an empty list. Its children tell the user what to do next.
#[component]
pub(crate) fn EmptyState(symbol: Symbol, title: &'static str, children: Children) -> impl IntoView {
    view! {
        <div class="empty">
            <Icon symbol />
            <strong>{title}</strong>
            <p>{children()}</p>
        </div>
    }
}

/// Returns an [`EmptyState`] for a table's `empty` prop.
pub(crate) fn empty_state(symbol: Symbol, title: &'static str, advice: impl Into<String>) -> ViewFnOnce {
    let advice = advice.into();
    ViewFnOnce::from(move || {
        view! {
            <EmptyState symbol title>
                {advice}
            </EmptyState>
        }
    })
}

#[component]
pub(crate) fn Facts(children: Children) -> impl IntoView {
    view! { <dl class="facts">{children()}</dl> }
}

#[component]
pub(crate) fn Fact(name: &'static str, children: Children) -> impl IntoView {
    view! {
        <div>
            <dt>{name}</dt>
            <dd>{children()}</dd>
        </div>
    }
}
