//! Formatting of times in the viewer's locale and time zone.

use js_sys::{Date, JSON};
use web_sys::Element;

use super::dom::query_all;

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

pub(super) fn localize(root: &Element) {
    for time in query_all::<Element>(root, "time[datetime]") {
        let date = Date::new(&time.get_attribute("datetime").unwrap_or_default().into());
        let _ = time.set_attribute("title", &format_date_time(&date));
        match time.get_attribute("data-show").as_deref() {
            Some("date") => time.set_text_content(Some(&format_date(&date, DATE_FORMAT))),
            Some("minute") => time.set_text_content(Some(&format_date_time(&date))),
            _ => {}
        }
    }
}
