//! Focus management for dialogs: focus stays inside an open dialog, and is restored when the dialog closes.

use std::cell::RefCell;

use leptos::prelude::*;
use wasm_bindgen::{JsCast, JsValue};
use web_sys::{Element, HtmlElement, KeyboardEvent};

use crate::ui::islands::dom::{all, first};

thread_local! {
    static OPENER: RefCell<Option<Element>> = const { RefCell::new(None) };
}

pub(super) fn is_open() -> bool {
    first::<Element>("dialog").is_some()
}

pub(super) fn remember_focus() {
    if !is_open() {
        OPENER.set(document().active_element());
    }
}

/// Focuses the open dialog, or else a field with an error, or else the previously focused element.
pub(super) fn settle_focus() -> Option<()> {
    first::<Element>("#frame")?.toggle_attribute_with_force("inert", is_open()).ok()?;
    // A swap may have replaced the opener with a new element that has the same id.
    let opener = OPENER.with_borrow(Clone::clone).and_then(|opener| {
        if opener.is_connected() { Some(opener) } else { document().get_element_by_id(&opener.id()) }?.dyn_into().ok()
    });
    let preferred = first("dialog [autofocus]").or_else(|| first("[aria-invalid=true], [data-refusal]"));
    preferred.or(opener).or_else(|| first::<HtmlElement>("#main"))?.focus().ok()
}

pub(super) fn close() -> Option<()> {
    let return_url = first::<Element>("dialog a[data-close]")?.get_attribute("href")?;
    first::<Element>("#dialog")?.set_inner_html("");
    window().history().ok()?.replace_state_with_url(&JsValue::NULL, "", Some(&return_url)).ok()?;
    settle_focus()
}

pub(super) fn on_key(event: &KeyboardEvent) -> Option<()> {
    let dialog = first::<Element>("dialog")?;
    match event.key().as_str() {
        "Escape" => close(),
        "Tab" => {
            let tab_stops: Vec<HtmlElement> =
                all(&dialog, "a[href], button, input:not([type=hidden]), select, [tabindex='0']");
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
