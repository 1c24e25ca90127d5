use leptos::prelude::*;

use super::scopes::ScopeList;
use crate::tokens::DenialCauses;

/// Says why a token's requests were denied. `missing` are the scopes that would have allowed some of them.
#[component]
pub(crate) fn DenialReasons(
    causes: DenialCauses,
    missing: Vec<String>,
    #[prop(optional)] limit: Option<usize>,
) -> impl IntoView {
    let reasons = causes.to_vec().into_iter().map(|cause| view! { <p>{cause.describe()}</p> }).collect_view();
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
