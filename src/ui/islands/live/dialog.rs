//! Focus management for dialogs: focus stays inside an open dialog, and is restored when the dialog closes.

use std::cell::RefCell;

use leptos::prelude::*;
use wasm_bindgen::{JsCast, JsValue};
use web_sys::{Element, HtmlElement, KeyboardEvent};

use crate::ui::islands::dom::{query_all, query_first};

thread_local! {
    /// The element that had the focus before the last page update or dialog, and that gets it back afterwards.
    static OPENER: RefCell<Option<Element>> = const { RefCell::new(None) };
}

pub(super) fn is_open() -> bool {
    query_first::<Element>("dialog").is_some()
}

pub(super) fn remember_focus() {
    if !is_open() {
        OPENER.set(document().active_element());
    }
}

/// Focuses the open dialog, or else a field with an error, or else the previously focused element.
pub(super) fn restore_focus() -> Option<()> {
    query_first::<Element>("#frame")?.toggle_attribute_with_force("inert", is_open()).ok()?;
    // A swap may have replaced the opener with a new element that has the same id.
    let opener = OPENER.with_borrow(Clone::clone).and_then(|opener| {
        if opener.is_connected() { Some(opener) } else { document().get_element_by_id(&opener.id()) }?.dyn_into().ok()
    });
    let preferred = query_first("dialog [autofocus]").or_else(|| query_first("[aria-invalid=true], [data-refusal]"));
    preferred.or(opener).or_else(|| query_first::<HtmlElement>("#main"))?.focus().ok()
}

pub(super) fn close() -> Option<()> {
    let return_url = query_first::<Element>("dialog a[data-close]")?.get_attribute("href")?;
    query_first::<Element>("#dialog")?.set_inner_html("");
    window().history().ok()?.replace_state_with_url(&JsValue::NULL, "", Some(&return_url)).ok()?;
    restore_focus()
}

pub(super) fn on_key(event: &KeyboardEvent) -> Option<()> {
    let dialog = query_first::<Element>("dialog")?;
    match event.key().as_str() {
        "Escape" => close(),
        "Tab" => {
            let tab_stops: Vec<HtmlElement> =
                query_all(&dialog, "a[href], button, input:not([type=hidden]), select, [tabindex='0']");
            let active = document().active_element();
            let index = tab_stops.iter().position(|stop| Some(&**stop) == active.as_ref());
            let next = match index {
                Some(index) if event.shift_key() => index + tab_stops.len() - 1,
                Some(index) => index + 1,
                None => 0,
            };
            event.prevent_default();
            tab_stops.get(next.checked_rem(tab_stops.len())?)?.focus().ok()
        }
        _ => None,
    }
}
