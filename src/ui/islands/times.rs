//! Formatting of times in the viewer's locale and time zone.

use js_sys::{Array, Date, Intl, JSON, Object};
use web_sys::{Element, HtmlInputElement};

use super::dom::{property, query_all, query_first};

const DATE_FORMAT: &str = r#"{"dateStyle":"medium"}"#;
const MINUTE_FORMAT: &str =
    r#"{"year":"numeric","month":"short","day":"numeric","hour":"numeric","minute":"2-digit","timeZoneName":"short"}"#;

fn format_date(date: &Date, options: &str) -> String {
    let language = leptos::prelude::window().navigator().language().unwrap_or_else(|| "en".to_owned());
    // Strip suffixes, because a language tag such as en-US@posix would make the formatter throw.
    let language = language.split(['@', '.', '_']).next().unwrap_or("en");
    date.to_locale_string(language, &JSON::parse(options).unwrap_or_default()).into()
}

pub(super) fn format_date_time(date: &Date) -> String {
    format_date(date, MINUTE_FORMAT)
}

/// Converts the times in `root`, unless some element on the page asks for UTC.
pub(super) fn localize(root: &Element) {
    localize_expiry_field();
    for time in query_all::<Element>(root, "body:not(:has([data-utc])) time[data-show]") {
        let date = Date::new(&time.get_attribute("datetime").unwrap_or_default().into());
        let _ = time.set_attribute("title", &format_date_time(&date));
        match time.get_attribute("data-show").as_deref() {
            Some("date") => time.set_text_content(Some(&format_date(&date, DATE_FORMAT))),
            Some("minute") => time.set_text_content(Some(&format_date_time(&date))),
            _ => {}
        }
    }
}

/// Makes the field for a custom expiry use the viewer's time zone. Without JavaScript it uses UTC.
pub(super) fn localize_expiry_field() -> Option<()> {
    let input: HtmlInputElement = query_first("[name=expires_at]")?;
    // Use the offset on the chosen date, which can differ from today's because of daylight saving time.
    let chosen = Date::new(&input.value().into());
    let date = if chosen.get_time().is_nan() { Date::new_0() } else { chosen };
    let minutes = -date.get_timezone_offset() as i32;
    query_first::<HtmlInputElement>("[name=utc_offset]")?.set_value(&minutes.to_string());

    let options = Intl::DateTimeFormat::new(&Array::new(), &Object::new()).resolved_options();
    let name = property(&options, "timeZone").as_string().filter(|name| name != "UTC")?;
    let sign = if minutes < 0 { '-' } else { '+' };
    let hint = format!("Time zone: {name} (UTC{sign}{:02}:{:02})", minutes.abs() / 60, minutes.abs() % 60);
    input.next_element_sibling()?.set_text_content(Some(&hint));
    Some(())
}
