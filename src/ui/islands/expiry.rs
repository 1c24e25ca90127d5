use js_sys::{Array, Date, Intl, Object};
use leptos::html::Input;
use leptos::prelude::*;

use super::dom::property;

/// The date and time field for a token's expiry, in the viewer's time zone. Without JavaScript it uses UTC.
#[island]
pub fn ExpiryPicker(value: String) -> impl IntoView {
    let input = NodeRef::<Input>::new();
    let zone = RwSignal::new("UTC".to_owned());
    let minutes_east = RwSignal::new(0);
    let update_zone = move || {
        let Some(input) = input.get_untracked() else { return };
        // Use the offset on the chosen date, which can differ from today's because of daylight saving time.
        let chosen = Date::new(&input.value().into());
        let date = if chosen.get_time().is_nan() { Date::new_0() } else { chosen };
        let minutes = -date.get_timezone_offset() as i32;
        let options = Intl::DateTimeFormat::new(&Array::new(), &Object::new()).resolved_options();
        let name = property(&options, "timeZone").as_string().unwrap_or_default();
        let sign = if minutes < 0 { '-' } else { '+' };
        let offset = format!("UTC{sign}{:02}:{:02}", minutes.abs() / 60, minutes.abs() % 60);
        zone.set(if name == "UTC" { name } else { format!("{name} ({offset})") });
        minutes_east.set(minutes);
    };
    Effect::new(update_zone);
    view! {
        <label for="expires-at">"Date and time"</label>
        <input
            type="datetime-local"
            id="expires-at"
            name="expires_at"
            aria-describedby="expires-zone"
            value=value
            node_ref=input
            on:input=move |_| update_zone()
        />
        <input type="hidden" name="utc_offset" value=move || minutes_east.get().to_string() />
        <p class="hint" id="expires-zone">
            {move || format!("Time zone: {}", zone.get())}
        </p>
    }
}
