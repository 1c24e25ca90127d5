use leptos::either::Either;
use leptos::prelude::*;

use crate::ui::islands::{Icon, Symbol};

#[component]
pub(crate) fn Muted(children: Children) -> impl IntoView {
    view! { <span class="muted">{children()}</span> }
}

#[component]
pub(crate) fn Hint(children: Children) -> impl IntoView {
    view! { <p class="hint">{children()}</p> }
}

/// The value of `text`, or the muted placeholder `otherwise` if there is none.
#[component]
pub(crate) fn TextOr(text: Option<String>, otherwise: &'static str) -> impl IntoView {
    text.map_or_else(|| Either::Right(view! { <Muted>{otherwise}</Muted> }), Either::Left)
}

/// An item's name, as a link to the item's page.
#[component]
pub(crate) fn NameLink(href: String, children: Children) -> impl IntoView {
    view! {
        <a class="name" href=href>
            {children()}
        </a>
    }
}

#[component]
pub(crate) fn Copyable(#[prop(into)] id: String, #[prop(into)] title: String, text: String) -> impl IntoView {
    let button = view! {
        <button type="button" class="button small needs-script" data-copy=id.clone()>
            <CopyLabel text="Copy" />
            <span class="visually-hidden">{format!(" {title}")}</span>
        </button>
    };
    view! {
        <div class="copyable">
            <div class="copyable-head">
                <span>{title}</span>
                {button}
            </div>
            <code id=id>{text}</code>
        </div>
    }
}

/// The contents of a button with `data-copy`. After a copy, the browser briefly shows its result here.
#[component]
pub(crate) fn CopyLabel(text: &'static str) -> impl IntoView {
    view! {
        <Icon symbol=Symbol::COPY />
        <Icon symbol=Symbol::CHECK />
        <span aria-live="polite" data-text=text>
            {text}
        </span>
    }
}
