//! Scopes as badges.

use leptos::either::Either;
use leptos::prelude::*;

use crate::ui::kit::{Badge, Muted, Tone};

/// Of one scope in a short list. It can have 256 paths.
const SHOWN_CHARS: usize = 160;

#[component]
pub(crate) fn ScopeList(
    scopes: Vec<String>,
    /// Makes it a short list, which counts the rest.
    #[prop(optional)]
    most: Option<usize>,
) -> impl IntoView {
    if scopes.is_empty() {
        return Either::Left(view! { <Muted>"None"</Muted> });
    }
    let more = most.and_then(|most| scopes.len().checked_sub(most)).filter(|&more| more > 0);
    let badge = |scope: String| match scope.char_indices().nth(SHOWN_CHARS).filter(|_| most.is_some()) {
        Some((at, _)) => view! { <ScopeBadge text=format!("{}…", &scope[..at]) /> },
        None => view! { <ScopeBadge text=scope /> },
    };
    Either::Right(view! {
        <ul class="badges">
            {scopes.into_iter().take(most.unwrap_or(usize::MAX)).map(badge).collect_view()}
            {more.map(|more| view! { <li class="badge">{format!("+{more} more")}</li> })}
        </ul>
    })
}

#[component]
fn ScopeBadge(text: String) -> impl IntoView {
    // A line may break between a scope's parts.
    let parts = text
        .split_inclusive([':', ','])
        .map(|part| {
            view! {
                {part.to_owned()}
                <wbr />
            }
        })
        .collect_view();
    view! {
        <li class="badge scope">
            <span>{parts}</span>
        </li>
    }
}

/// `None` is full access.
#[component]
pub(crate) fn TokenScopes(scopes: Option<Vec<String>>, #[prop(optional)] most: Option<usize>) -> impl IntoView {
    match scopes {
        Some(scopes) => Either::Left(view! { <ScopeList scopes nostrip:most=most /> }),
        None => Either::Right(view! { <Badge tone=Tone::Warning>"Full access"</Badge> }),
    }
}
