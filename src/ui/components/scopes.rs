use leptos::either::Either;
use leptos::prelude::*;

use crate::accounts::members::own_folder_permissions;
use crate::scope::{ScopeSet, readable};
use crate::text::truncate;
use crate::ui::kit::{Badge, Muted, Tone};

/// The maximum length of a scope in a shortened list. A scope can have up to 256 paths, so it can be very long.
const MAX_SCOPE_CHARS: usize = 160;

#[component]
pub(crate) fn ScopeList(
    scopes: Vec<String>,
    /// Shortens the list to this many scopes, followed by a count of the rest.
    #[prop(optional)]
    limit: Option<usize>,
) -> impl IntoView {
    if scopes.is_empty() {
        return Either::Left(view! { <Muted>"None"</Muted> });
    }
    let more = limit.and_then(|limit| scopes.len().checked_sub(limit)).filter(|&more| more > 0);
    let badge = |scope: String| {
        let text = readable(&if limit.is_some() { truncate(&scope, MAX_SCOPE_CHARS) } else { scope });
        view! { <ScopeBadge text /> }
    };
    Either::Right(view! {
        <ul class="badges">
            {scopes.into_iter().take(limit.unwrap_or(usize::MAX)).map(badge).collect_view()}
            {more.map(|more| view! { <li class="badge">{format!("+{more} more")}</li> })}
        </ul>
    })
}

#[component]
fn ScopeBadge(text: String) -> impl IntoView {
    // Allow a line break after each colon and comma.
    let with_break = |part: &str| {
        view! {
            {part.to_owned()}
            <wbr />
        }
    };
    let parts = text.split_inclusive([':', ',']).map(with_break).collect_view();
    view! {
        <li class="badge scope">
            <span>{parts}</span>
        </li>
    }
}

/// Shows a token's scopes, or a "Full access" badge if `scopes` is `None`.
#[component]
pub(crate) fn TokenScopes(scopes: Option<Vec<String>>, #[prop(optional)] limit: Option<usize>) -> impl IntoView {
    match scopes {
        Some(scopes) => Either::Left(view! { <ScopeList scopes nostrip:limit=limit /> }),
        None => Either::Right(view! { <Badge tone=Tone::Warning>"Full access"</Badge> }),
    }
}

/// Shows a member's permissions, with the many that give them their own folder as one badge.
#[component]
pub(crate) fn MemberPermissions(
    permissions: ScopeSet,
    username: String,
    #[prop(optional)] limit: Option<usize>,
) -> impl IntoView {
    let own_folder = own_folder_permissions(&username);
    let scopes = match own_folder.is_subset_of(&permissions) {
        true => [vec![format!("Their own folder (u/{username})")], permissions.without(&own_folder).texts()].concat(),
        false => permissions.texts(),
    };
    view! { <ScopeList scopes nostrip:limit=limit /> }
}
