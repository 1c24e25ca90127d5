use leptos::prelude::document;
use wasm_bindgen::{JsCast, JsValue};
use web_sys::{Element, FormData, HtmlFormElement};

pub(super) fn query_all<T: JsCast>(root: &Element, selector: &str) -> Vec<T> {
    let Ok(nodes) = root.query_selector_all(selector) else { return Vec::new() };
    (0..nodes.length()).filter_map(|index| nodes.get(index)?.dyn_into().ok()).collect()
}

pub(super) fn query_first<T: JsCast>(selector: &str) -> Option<T> {
    document().query_selector(selector).ok()??.dyn_into().ok()
}

/// Returns the names and values that the form containing `element` would submit.
pub(super) fn form_fields(element: &Element) -> Option<Vec<(String, String)>> {
    let form: HtmlFormElement = element.closest("form").ok()??.dyn_into().ok()?;
    let pair = |entry: JsValue| Some((property(&entry, "0").as_string()?, property(&entry, "1").as_string()?));
    js_sys::Array::from(&FormData::new_with_form(&form).ok()?.into()).iter().map(pair).collect()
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
