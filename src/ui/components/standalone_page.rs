//! The layout of standalone pages, which have no menu.

use leptos::prelude::*;

use crate::ui::shell::Brand;

#[component]
pub(crate) fn StandalonePage(
    title: &'static str,
    #[prop(into)] lead: String,
    /// Widens the card, for content that is larger than a short form.
    #[prop(optional)]
    wide: bool,
    #[prop(optional)] children: Option<Children>,
) -> impl IntoView {
    view! {
        <div class=if wide { "entrance wide" } else { "entrance" }>
            <Brand />
            <div class="card">
                <div class="card-head">
                    <h1>{title}</h1>
                    <p class="lead">{lead}</p>
                </div>
                {children.map(|children| children())}
            </div>
        </div>
    }
}
