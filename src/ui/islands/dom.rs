use leptos::prelude::document;
use wasm_bindgen::closure::Closure;
use wasm_bindgen::{JsCast, JsValue};
use web_sys::{Element, Event, EventTarget, FormData, UrlSearchParams};

use super::field_names::FORM_FIELD;

pub(super) fn query_all<T: JsCast>(root: &Element, selector: &str) -> Vec<T> {
    let Ok(nodes) = root.query_selector_all(selector) else { return Vec::new() };
    (0..nodes.length()).filter_map(|index| nodes.get(index)?.dyn_into().ok()).collect()
}

pub(super) fn query_first<T: JsCast>(selector: &str) -> Option<T> {
    document().query_selector(selector).ok()??.dyn_into().ok()
}

pub(super) fn closest(element: &Element, selector: &str) -> Option<Element> {
    element.closest(selector).ok()?
}

pub(super) fn listen(target: &EventTarget, name: &str, handler: impl Fn(Event) + 'static) {
    let listener = Closure::<dyn Fn(Event)>::wrap(Box::new(handler));
    let _ = target.add_event_listener_with_callback(name, listener.into_js_value().unchecked_ref());
}

/// Returns the logical form that contains `element`.
pub(super) fn enclosing_form(element: &Element) -> Option<Element> {
    closest(element, "[data-form]")
}

/// Returns the fields of all the forms on the page.
pub(super) fn page_fields() -> Option<UrlSearchParams> {
    let fields = FormData::new_with_form(&query_first("#page")?).ok()?;
    UrlSearchParams::new_with_str_sequence_sequence(&fields.into()).ok()
}

/// Returns the names and values that the logical form containing `element` would submit.
pub(super) fn form_fields(element: &Element) -> Option<Vec<(String, String)>> {
    let key = enclosing_form(element)?.get_attribute("data-form")?;
    let pair = |entry: JsValue| Some((property(&entry, "0").as_string()?, property(&entry, "1").as_string()?));
    let entries = js_sys::Array::from(&page_fields()?.into());
    let from_form = entries.iter().filter_map(pair).skip_while(|(name, value)| name != FORM_FIELD || *value != key);
    Some(from_form.skip(1).take_while(|(name, _)| name != FORM_FIELD).collect())
}

/// Returns a property of a JavaScript object, or `undefined` if it has no such property.
pub(super) fn property(object: &JsValue, name: &str) -> JsValue {
    js_sys::Reflect::get(object, &name.into()).unwrap_or_default()
}

/// Escapes text for `<textarea>` and `<title>`, whose children Leptos does not render as plain text. A leading line
/// break is doubled, because HTML parsers drop the first one in a textarea.
pub(crate) fn escape_text(text: &str) -> String {
    let text = text.replace('&', "&amp;").replace('<', "&lt;");
    if text.starts_with(['\r', '\n']) { format!("\n{text}") } else { text }
}
