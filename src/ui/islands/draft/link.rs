use leptos::prelude::*;

use super::fields::{TokenDraft, on_form_input};
use crate::ui::islands::copy::{CopyLabel, CopyState};
use crate::ui::islands::dom::escape_text;
use crate::ui::islands::field_names::SHOW_FIELD;

const LINK_ID: &str = "form-link";

/// A button that copies a link which prefills the form. Without JavaScript it submits the form instead, and the server
/// renders the page again with the link in `shown`.
#[island]
pub fn DraftLinkButton(form_url: String, shown: String) -> impl IntoView {
    let link = || document().get_element_by_id(LINK_ID);
    let state = CopyState::default();
    // Clear the displayed link when the form changes, because the link is then out of date.
    Effect::new(move || {
        link().and_then(|link| on_form_input(&link.clone(), move || link.set_text_content(None)));
    });
    let on_click = move |event: leptos::ev::MouseEvent| {
        event.prevent_default();
        if let Some(link) = link() {
            link.set_text_content(TokenDraft::read(&link).map(|draft| draft.link(&form_url)).as_deref());
            state.start(LINK_ID.to_owned());
        }
    };
    view! {
        <button type="submit" class="button" name=SHOW_FIELD value="link" on:click=on_click>
            <CopyLabel state text="Copy link to this form" />
        </button>
        <code id=LINK_ID inner_html=escape_text(&shown)></code>
    }
}
