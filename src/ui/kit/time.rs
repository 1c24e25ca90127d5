//! Timestamps. The server renders them in UTC, and the browser converts them to the viewer's time zone.

use leptos::either::Either;
use leptos::prelude::*;

use super::text::Muted;
use crate::clock::Timestamp;

#[derive(Clone, Copy)]
pub(crate) enum TimeStyle {
    Date,
    Minute,
    /// A relative time, such as `5 hours ago` or `in 3 days`.
    Relative,
}

#[component]
pub(crate) fn Time(at: Timestamp, style: TimeStyle) -> impl IntoView {
    let (browser_format, text) = match style {
        TimeStyle::Date => ("date", at.format_date()),
        TimeStyle::Minute => ("minute", at.format_date_time()),
        TimeStyle::Relative => ("relative", at.format_relative()),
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
