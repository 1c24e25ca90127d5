//! Timestamps. The server renders them in UTC, and the browser converts them to the viewer's time zone.

use leptos::either::Either;
use leptos::prelude::*;

use super::text::Muted;
use crate::clock::{Timestamp, format_approx};

#[derive(Clone, Copy)]
pub(crate) enum TimeStyle {
    Date,
    Minute,
    /// A date and time that stay in UTC, for a page whose other times are in UTC.
    UtcMinute,
    /// A relative time, such as `5 hours ago` or `in 3 days`.
    Relative,
}

#[component]
pub(crate) fn Time(at: Timestamp, style: TimeStyle) -> impl IntoView {
    let (browser_format, text) = match style {
        TimeStyle::Date => (Some("date"), at.format_date()),
        TimeStyle::Minute => (Some("minute"), at.format_date_time()),
        TimeStyle::UtcMinute => (None, at.format_date_time()),
        TimeStyle::Relative => (Some("relative"), relative(at, Timestamp::now())),
    };
    view! {
        <time datetime=at.to_string() title=at.format_date_time() data-show=browser_format>
            {text}
        </time>
    }
}

#[component]
pub(crate) fn TimeOrNever(at: Option<Timestamp>) -> impl IntoView {
    match at {
        Some(at) => Either::Left(view! { <Time at style=TimeStyle::Relative /> }),
        None => Either::Right(view! { <Muted>"Never"</Muted> }),
    }
}

fn relative(at: Timestamp, now: Timestamp) -> String {
    match now.since(at) {
        _ if at > now => format!("in {}", format_approx(at.since(now))),
        past if past.as_secs() < 60 => "just now".to_owned(),
        past => format!("{} ago", format_approx(past)),
    }
}
