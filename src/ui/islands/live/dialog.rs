//! Focus management for dialogs: focus stays inside an open dialog, and is restored when the dialog closes.

use std::cell::RefCell;

use leptos::prelude::*;
use wasm_bindgen::{JsCast, JsValue};
use web_sys::{Element, HtmlElement, KeyboardEvent};

use crate::ui::islands::dom::{closest, query_all, query_first};

thread_local! {
    /// The element that had the focus before the last page update or dialog, and the card that contained it.
    static OPENER: RefCell<[Option<Element>; 2]> = const { RefCell::new([None, None]) };
}

pub(super) fn is_open() -> bool {
    query_first::<Element>("dialog").is_some()
}

pub(super) fn remember_focus() {
    if !is_open() {
        let element = document().active_element();
        let card = element.as_ref().and_then(|element| closest(element, ".card"));
        OPENER.set([element, card]);
    }
}

/// Focuses the open dialog, a field with an error, the previously focused element or its card, whichever comes first.
/// After a row is deleted, the focus therefore stays on its list.
pub(super) fn restore_focus() -> Option<()> {
    query_first::<Element>("#frame")?.toggle_attribute_with_force("inert", is_open()).ok()?;
    // A swap may have replaced an element with a new one that has the same id.
    let current = |old: Element| if old.is_connected() { Some(old) } else { document().get_element_by_id(&old.id()) };
    let [opener, card] = OPENER.with_borrow(Clone::clone);
    let candidates = [
        query_first("dialog [autofocus]"),
        query_first("[aria-invalid=true], [data-error]"),
        opener.and_then(current),
        card.and_then(current),
        query_first("#main"),
    ];
    // An element that is hidden cannot take the focus.
    candidates.into_iter().flatten().find_map(|element| {
        element.unchecked_ref::<HtmlElement>().focus().ok()?;
        (document().active_element()? == element).then_some(())
    })
}

pub(super) fn close() -> Option<()> {
    let return_url = query_first::<Element>("dialog [data-close]")?.get_attribute("formaction")?;
    query_first::<Element>("#dialog")?.set_inner_html("");
    window().history().ok()?.replace_state_with_url(&JsValue::NULL, "", Some(&return_url)).ok()?;
    restore_focus()
}

pub(super) fn on_key(event: &KeyboardEvent) -> Option<()> {
    let dialog = query_first::<Element>("dialog")?;
    match event.key().as_str() {
        "Escape" => match dialog.get_attribute("data-escape-warning") {
            Some(question) if !window().confirm_with_message(&question).ok()? => None,
            _ => close(),
        },
        "Tab" => {
            let tab_stops: Vec<HtmlElement> =
                query_all(&dialog, "a[href], button, input:not([type=hidden], [hidden]), select, [tabindex='0']");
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
