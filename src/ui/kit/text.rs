//! Kinds of text.

use leptos::either::Either;
use leptos::prelude::*;

use crate::ui::islands::CopyButton;

#[component]
pub(crate) fn Muted(children: Children) -> impl IntoView {
    view! { <span class="muted">{children()}</span> }
}

/// A small line under something.
#[component]
pub(crate) fn Hint(children: Children) -> impl IntoView {
    view! { <p class="hint">{children()}</p> }
}

/// The text, or a muted word for its absence.
#[component]
pub(crate) fn TextOr(text: Option<String>, otherwise: &'static str) -> impl IntoView {
    text.map_or_else(|| Either::Right(view! { <Muted>{otherwise}</Muted> }), Either::Left)
}

/// A thing's name, which leads to its page.
#[component]
pub(crate) fn NameLink(href: String, children: Children) -> impl IntoView {
    view! {
        <a class="name" href=href>
            {children()}
        </a>
    }
}

/// Text with a copy button.
#[component]
pub(crate) fn Copyable(#[prop(into)] id: String, #[prop(into)] title: String, text: String) -> impl IntoView {
    let button = view! { <CopyButton target=id.clone() what=title.clone() /> };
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
