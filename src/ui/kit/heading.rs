use leptos::prelude::*;

use crate::ui::islands::{Icon, Symbol};

/// A page's title. Its children appear below the title.
#[component]
pub(crate) fn Heading(#[prop(into)] title: String, children: Children) -> impl IntoView {
    view! {
        <div class="heading">
            <h1>{title}</h1>
            <div class="lead">{children()}</div>
        </div>
    }
}

#[component]
pub(crate) fn BackLink(#[prop(into)] href: String, #[prop(into)] text: String) -> impl IntoView {
    view! {
        <a class="back" href=href>
            <Icon symbol=Symbol::CHEVRON />
            {text}
        </a>
    }
}
