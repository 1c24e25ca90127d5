//! The search field of a list of checkboxes, and its buttons that select all or none.

use wasm_bindgen::JsCast;
use web_sys::{Element, HtmlInputElement};

use crate::ui::islands::dom::{closest, query_all};

pub(super) fn on_input(target: &Element) -> Option<()> {
    let search: HtmlInputElement = closest(target, ".choices [type=search]")?.unchecked_into();
    let text = search.value().trim().to_ascii_lowercase();
    for label in query_all::<Element>(&closest(target, ".choices")?, "label") {
        let is_match = label.text_content()?.to_ascii_lowercase().contains(&text);
        label.toggle_attribute_with_force("hidden", !is_match).ok()?;
    }
    Some(())
}

/// Ticks or clears the checkboxes that match the search.
pub(super) fn on_click(target: &Element) -> Option<()> {
    let is_checked = target.get_attribute("data-check")? == "all";
    for checkbox in query_all::<HtmlInputElement>(&closest(target, ".choices")?, "label:not([hidden]) input") {
        checkbox.set_checked(is_checked);
    }
    Some(())
}
