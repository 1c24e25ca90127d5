//! Copy buttons. A button with `data-copy` copies the text of the element with that id.

use std::time::Duration;

use leptos::prelude::*;
use wasm_bindgen::JsCast;
use wasm_bindgen_futures::{JsFuture, spawn_local};
use web_sys::{Element, MouseEvent};

use crate::ui::islands::dom::{closest, enclosing_form, property, query_first};
use crate::ui::islands::draft::TokenDraft;

pub(super) fn on_click(event: &MouseEvent, target: &Element) -> Option<()> {
    let button = closest(target, "[data-copy]")?;
    let source = document().get_element_by_id(&button.get_attribute("data-copy")?)?;
    event.prevent_default();
    if let Some(form_url) = source.get_attribute("data-form-url") {
        source.set_text_content(Some(&TokenDraft::read(&source)?.link(&form_url)));
    }
    spawn_local(async move {
        let is_copied = copy(&source).await.is_some();
        if is_copied && let Some(dialog) = query_first::<Element>("dialog") {
            let _ = dialog.remove_attribute("data-escape-warning");
        }
        show_result(&button, Some(is_copied));
        set_timeout(move || _ = show_result(&button, None), Duration::from_secs(3));
    });
    Some(())
}

/// Clears the link to a form when the form changes, because the link is then out of date.
pub(super) fn on_input(target: &Element) -> Option<()> {
    enclosing_form(target)?.query_selector("[data-form-url]").ok()??.set_text_content(None);
    Some(())
}

/// Shows on a button whether its copy succeeded, or restores its own text if `is_copied` is `None`.
fn show_result(button: &Element, is_copied: Option<bool>) -> Option<()> {
    let label = button.query_selector("[data-text]").ok()??;
    let own_text = label.get_attribute("data-text")?;
    label.set_text_content(Some(match is_copied {
        None => &own_text,
        Some(true) => "Copied",
        Some(false) => "Press Ctrl+C",
    }));
    button.toggle_attribute_with_force("data-copied", is_copied == Some(true)).ok().map(drop)
}

async fn copy(element: &Element) -> Option<()> {
    let navigator = window().navigator();
    // The Clipboard API is unavailable over plain HTTP.
    if !property(&navigator, "clipboard").is_undefined()
        && JsFuture::from(navigator.clipboard().write_text(&element.text_content()?)).await.is_ok()
    {
        return Some(());
    }
    window().get_selection().ok()??.select_all_children(element).ok()?;
    document().unchecked_into::<web_sys::HtmlDocument>().exec_command("copy").ok()?.then_some(())
}
