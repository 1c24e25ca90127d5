//! A token's allowed and denied requests, day by day.

use leptos::prelude::*;

use crate::tokens::usage::DayCount;

const BAR_PITCH: usize = 10;
const HEIGHT: f64 = 100.0;

#[component]
pub(super) fn Chart(days: Vec<DayCount>) -> impl IntoView {
    let most = days.iter().map(|day| day.allowed + day.denied).max().unwrap_or(0).max(1);
    let (allowed, denied): (i64, i64) =
        (days.iter().map(|day| day.allowed).sum(), days.iter().map(|day| day.denied).sum());
    let count = days.len();
    let first = days.first().map(|day| day.start.date_text());
    let summary = format!("Requests in the last {count} days: {allowed} allowed, {denied} denied");
    view! {
        <figure class="chart">
            <figcaption>
                <span class="key allowed">{format!("{allowed} allowed")}</span>
                <span class="key denied">{format!("{denied} denied")}</span>
                <span class="muted">{format!("in {count} days (UTC); at most {most} a day")}</span>
            </figcaption>
            <svg
                viewBox=format!("0 0 {} {HEIGHT}", count * BAR_PITCH)
                preserveAspectRatio="none"
                role="img"
                aria-label=summary
            >
                {days.into_iter().enumerate().map(|(place, day)| view! { <Day place day most /> }).collect_view()}
            </svg>
            <div class="spread hint">
                <span>{first}</span>
                <span>"Today"</span>
            </div>
        </figure>
    }
}

/// `most` is the count that fills the chart's height.
#[component]
fn Day(place: usize, day: DayCount, most: i64) -> impl IntoView {
    // One request among thousands still shows.
    let height = |count: i64| if count == 0 { 0.0 } else { (count as f64 / most as f64 * (HEIGHT - 4.0)).max(2.0) };
    let allowed = height(day.allowed);
    let denied = height(day.denied);
    view! {
        <g>
            <title>{format!("{}: {} allowed, {} denied", day.start.date_text(), day.allowed, day.denied)}</title>
            <Bar place series="day" bottom=0.0 height=HEIGHT />
            <Bar place series="allowed" bottom=0.0 height=allowed />
            <Bar place series="denied" bottom=allowed height=denied />
        </g>
    }
}

#[component]
fn Bar(place: usize, series: &'static str, bottom: f64, height: f64) -> impl IntoView {
    view! {
        <rect class=series x=place * BAR_PITCH + 1 width=BAR_PITCH - 2 y=HEIGHT - bottom - height height=height></rect>
    }
}
