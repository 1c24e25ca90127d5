//! Modal dialogs. The server renders them open, with the rest of the page inert.

use leptos::prelude::*;

use super::button::{Button, ButtonStyle, ShowButton};
use super::form::{DIALOG_FORM, Form, Function, Swap};
use crate::ui::context::PageContext;
use crate::ui::islands::SHOW_FIELD;

#[component]
pub(crate) fn Dialog(
    #[prop(into)] title: String,
    /// The question to ask before Escape closes the dialog, unless the user has copied something from it.
    #[prop(optional)]
    escape_warning: Option<String>,
    children: Children,
) -> impl IntoView {
    view! {
        <div class="backdrop">
            <dialog open=true aria-modal="true" aria-labelledby="dialog-title" data-escape-warning=escape_warning>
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
        <button
            type="submit"
            class=style.class(false)
            name=SHOW_FIELD
            formaction=PageContext::current().current_url()
            data-close=""
        >
            {children()}
        </button>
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
    let url = PageContext::current().current_url_with(&[("confirm", &confirm), ("target", &target)]);
    let label = format!("{text} {}", about.unwrap_or(target));
    view! {
        <ShowButton url style small=true label>
            {text}
        </ShowButton>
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
    /// A second submit button, as its text and the field that it adds.
    #[prop(optional)]
    alternative: Option<(&'static str, &'static str)>,
    children: Children,
) -> impl IntoView {
    view! {
        <Dialog title>
            <Form name=DIALOG_FORM function swap nostrip:action=action detect_resubmit>
                <div class="dialog-body">{children()}</div>
                <div class="buttons">
                    <CloseButton>"Cancel"</CloseButton>
                    {alternative.map(|(text, adds_field)| view! { <Button adds_field>{text}</Button> })}
                    <Button style>{button_text}</Button>
                </div>
            </Form>
        </Dialog>
    }
}
