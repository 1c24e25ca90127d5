//! The fields of a token's form, as typed. The browser and the server read them alike.

use wasm_bindgen::JsCast;
use wasm_bindgen::closure::Closure;
use web_sys::Element;

use crate::scope::Selection;
use crate::ui::islands::dom::form_fields;

/// The choice of expiry that shows the date and time field.
pub(crate) const CUSTOM_EXPIRY: &str = "custom";

#[derive(Clone, Default)]
pub(crate) struct TokenDraft {
    pub(crate) label: String,
    /// Empty, a duration, a time, or [`CUSTOM_EXPIRY`].
    pub(crate) expiry: String,
    /// The custom date and time, without a zone.
    pub(crate) expires_at: String,
    /// Its zone, in minutes east of UTC.
    pub(crate) utc_offset: Option<i16>,
    pub(crate) workspace: String,
    pub(crate) read_only: bool,
    /// Without it, the token has full access whatever `scopes` holds.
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
        let is_ticked = |name: &str| !text(name).is_empty();
        Self {
            label: text("label").to_owned(),
            expiry: text("expiry").to_owned(),
            expires_at: text("expires_at").to_owned(),
            utc_offset: text("utc_offset").parse().ok(),
            workspace: text("workspace").to_owned(),
            read_only: is_ticked("read_only"),
            is_limited: is_ticked("limited"),
            scopes: Selection::from_fields(fields),
            allowed_ips: Self::networks_in(text("allowed_ips")),
            rate_requests: text("rate_requests").to_owned(),
            rate_seconds: text("rate_seconds").to_owned(),
            self_rotate: is_ticked("self_rotate"),
        }
    }

    /// Separated by commas or spaces. Nothing but commas is one bad address, and not "anywhere".
    pub(crate) fn networks_in(typed: &str) -> Vec<String> {
        let networks: Vec<String> = typed.replace(',', " ").split_whitespace().map(str::to_owned).collect();
        if networks.is_empty() && !typed.is_empty() { vec![typed.to_owned()] } else { networks }
    }

    /// From the form around `inside`.
    pub(super) fn read(inside: &Element) -> Option<Self> {
        form_fields(inside).map(|fields| Self::from_fields(&fields))
    }
}

/// Calls `work` whenever a field of the form around `inside` changes.
pub(super) fn on_form_input(inside: &Element, work: impl Fn() + 'static) -> Option<()> {
    let listener = Closure::<dyn Fn()>::new(work).into_js_value();
    inside.closest("form").ok()??.add_event_listener_with_callback("input", listener.unchecked_ref()).ok()
}
