use leptos::prelude::*;

use super::scopes::ScopeList;
use crate::tokens::{DenialCause, DenialCauses};

fn describe(cause: DenialCause) -> &'static str {
    match cause {
        DenialCause::MissingScope => "The token was missing a scope.",
        DenialCause::OwnerPermissions => "The token's owner was missing a permission.",
        DenialCause::ReadOnly => "The token is read-only.",
        DenialCause::IpAddress => "The request came from an IP address that is not allowed.",
        DenialCause::RateLimit => "The rate limit was exceeded.",
        DenialCause::Workspace => "The request was for another workspace.",
        DenialCause::Service => "The request was for another service.",
        DenialCause::Other => {
            "The request was denied for another reason, such as trying to create a token with more access."
        }
    }
}

/// Says why a token's requests were denied. `missing` are the scopes that would have allowed some of them.
#[component]
pub(crate) fn DenialReasons(
    causes: DenialCauses,
    missing: Vec<String>,
    #[prop(optional)] limit: Option<usize>,
) -> impl IntoView {
    let reasons = causes.to_vec().into_iter().map(|cause| view! { <p>{describe(cause)}</p> }).collect_view();
    let missing = (!missing.is_empty()).then(|| {
        view! {
            <p class="hint">"Needed:"</p>
            <ScopeList scopes=missing nostrip:limit=limit />
        }
    });
    view! {
        {reasons}
        {missing}
    }
}
