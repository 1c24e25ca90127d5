//! The raw fields of the token form. The browser and the server parse them with the same code.

use wasm_bindgen::JsCast;
use wasm_bindgen::closure::Closure;
use web_sys::Element;

use crate::scope::Selection;
use crate::ui::islands::dom::form_fields;

/// The expiry option that shows the date and time field.
pub(crate) const CUSTOM_EXPIRY: &str = "custom";

#[derive(Clone, Default)]
pub(crate) struct TokenDraft {
    pub(crate) label: String,
    /// The selected expiry: an empty string, a duration, a time, or [`CUSTOM_EXPIRY`].
    pub(crate) expiry: String,
    /// The custom date and time, without a time zone.
    pub(crate) expires_at: String,
    /// The time zone of `expires_at`, in minutes east of UTC.
    pub(crate) utc_offset: Option<i16>,
    pub(crate) workspace: String,
    pub(crate) read_only: bool,
    /// Whether "Limit token permissions" is on. If it is off, the token has full access regardless of `scopes`.
    pub(crate) is_limited: bool,
    pub(crate) scopes: Selection,
    pub(crate) allowed_ips: Vec<String>,
    pub(crate) rate_requests: String,
    pub(crate) rate_seconds: String,
    pub(crate) self_rotate: bool,
}

impl TokenDraft {
    pub(crate) fn from_fields(fields: &[(String, String)]) -> Self {
        let text = |name: &str| fields.iter().find(|(key, _)| key == name).map_or("", |(_, value)| value.trim());
        let is_checked = |name: &str| !text(name).is_empty();
        Self {
            label: text("label").to_owned(),
            expiry: text("expiry").to_owned(),
            expires_at: text("expires_at").to_owned(),
            utc_offset: text("utc_offset").parse().ok(),
            workspace: text("workspace").to_owned(),
            read_only: is_checked("read_only"),
            is_limited: is_checked("limited"),
            scopes: Selection::from_fields(fields),
            allowed_ips: Self::split_networks(text("allowed_ips")),
            rate_requests: text("rate_requests").to_owned(),
            rate_seconds: text("rate_seconds").to_owned(),
            self_rotate: is_checked("self_rotate"),
        }
    }

    /// Splits a list of networks at commas and spaces. Input with only commas is one invalid entry, not "anywhere".
    pub(crate) fn split_networks(input: &str) -> Vec<String> {
        let networks: Vec<String> = input.replace(',', " ").split_whitespace().map(str::to_owned).collect();
        if networks.is_empty() && !input.is_empty() { vec![input.to_owned()] } else { networks }
    }

    /// Reads the draft from the form that contains `element`.
    pub(super) fn read(element: &Element) -> Option<Self> {
        form_fields(element).map(|fields| Self::from_fields(&fields))
    }
}

/// Calls `callback` whenever a field changes in the form that contains `element`.
pub(super) fn on_form_input(element: &Element, callback: impl Fn() + 'static) -> Option<()> {
    let listener = Closure::<dyn Fn()>::new(callback).into_js_value();
    element.closest("form").ok()??.add_event_listener_with_callback("input", listener.unchecked_ref()).ok()
}
