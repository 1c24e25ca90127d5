//! Modal dialogs. The server renders them open, with the rest of the page inert.

use leptos::prelude::*;

use super::button::{Button, ButtonStyle};
use super::form::{Form, Function, Swap};
use crate::ui::context::PageContext;

#[component]
pub(crate) fn Dialog(#[prop(into)] title: String, children: Children) -> impl IntoView {
    view! {
        <div class="backdrop">
            <dialog open=true aria-modal="true" aria-labelledby="dialog-title">
                <h2 id="dialog-title" tabindex="-1" autofocus=true>
                    {title}
                </h2>
                {children()}
            </dialog>
        </div>
    }
}

#[component]
pub(crate) fn CloseButton(#[prop(optional)] style: ButtonStyle, children: Children) -> impl IntoView {
    view! {
        <a class=style.class(false) href=PageContext::current().current_url() data-close="">
            {children()}
        </a>
    }
}

/// A button that opens the dialog named `confirm`. The page checks for it with [`PageContext::dialog_target`].
#[component]
pub(crate) fn DialogButton(
    #[prop(into)] confirm: String,
    /// The identifier of the item that the dialog acts on.
    #[prop(into)]
    target: String,
    text: &'static str,
    /// The item's name for screen readers, if it differs from `target`.
    #[prop(optional, into)]
    about: Option<String>,
    #[prop(optional)] style: ButtonStyle,
) -> impl IntoView {
    let href = PageContext::current().current_url_with(&[("confirm", &confirm), ("target", &target)]);
    let label = format!("{text} {}", about.unwrap_or(target));
    view! {
        <a class=style.class(true) href=href data-live="" aria-label=label>
            {text}
        </a>
    }
}

/// A dialog that contains a [`Form`], with a Cancel button and a submit button labelled `button_text`.
#[component]
pub(crate) fn Confirmation(
    #[prop(into)] title: String,
    function: Function,
    #[prop(into)] button_text: String,
    #[prop(default = ButtonStyle::Danger)] style: ButtonStyle,
    #[prop(optional)] swap: Swap,
    #[prop(optional, into)] action: Option<String>,
    #[prop(optional)] detect_resubmit: bool,
    children: Children,
) -> impl IntoView {
    view! {
        <Dialog title>
            <Form name="dialog" function swap nostrip:action=action detect_resubmit>
                <div class="dialog-body">{children()}</div>
                <div class="buttons">
                    <CloseButton>"Cancel"</CloseButton>
                    <Button style>{button_text}</Button>
                </div>
            </Form>
        </Dialog>
    }
}
