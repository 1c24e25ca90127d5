//! Tabs that link to the pages that share a heading.

use leptos::prelude::*;

use crate::ui::context::PageContext;

#[component]
pub(crate) fn Tabs(
    label: &'static str,
    /// Each link's URL and text.
    #[prop(into)]
    links: Vec<(&'static str, &'static str)>,
) -> impl IntoView {
    let tab = |(href, text): (&'static str, &'static str)| {
        view! {
            <a href=href aria-current=(PageContext::current().path() == href).then_some("page")>
                {text}
            </a>
        }
    };
    view! {
        <nav class="tabs" aria-label=label>
            {links.into_iter().map(tab).collect_view()}
        </nav>
    }
}
