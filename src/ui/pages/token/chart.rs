use leptos::prelude::*;

use crate::tokens::usage::DayCount;

const BAR_PITCH: usize = 10;
const HEIGHT: f64 = 100.0;

#[component]
pub(super) fn Chart(days: Vec<DayCount>) -> impl IntoView {
    let peak = days.iter().map(|day| day.allowed + day.denied).max().unwrap_or(0).max(1);
    let allowed: i64 = days.iter().map(|day| day.allowed).sum();
    let denied: i64 = days.iter().map(|day| day.denied).sum();
    let count = days.len();
    let first_date = days.first().map(|day| day.start.format_date());
    let summary = format!("Requests in the last {count} days: {allowed} allowed, {denied} denied");
    let view_box = format!("0 0 {} {HEIGHT}", count * BAR_PITCH);
    view! {
        <figure class="chart">
            <figcaption>
                <span class="key allowed">{format!("{allowed} allowed")}</span>
                <span class="key denied">{format!("{denied} denied")}</span>
                <span class="muted">{format!("in the last {count} days, with a peak of {peak} in one day")}</span>
            </figcaption>
            <svg viewBox=view_box preserveAspectRatio="none" role="img" aria-label=summary>
                {days.into_iter().enumerate().map(|(index, day)| view! { <Day index day peak /> }).collect_view()}
            </svg>
            <div class="spread hint">
                <span>{first_date}</span>
                <span>"Today"</span>
            </div>
        </figure>
    }
}

/// Draws one day's bars. `peak` is the request count that fills the chart's height.
#[component]
fn Day(index: usize, day: DayCount, peak: i64) -> impl IntoView {
    // A minimum height of 2 keeps one request visible next to thousands. Subtracting 4 leaves room for two such bars.
    let height = |count: i64| if count == 0 { 0.0 } else { (count as f64 / peak as f64 * (HEIGHT - 4.0)).max(2.0) };
    let allowed = height(day.allowed);
    let denied = height(day.denied);
    view! {
        <g>
            <title>{format!("{}: {} allowed, {} denied", day.start.format_date(), day.allowed, day.denied)}</title>
            <Bar index series="day" bottom=0.0 height=HEIGHT />
            <Bar index series="allowed" bottom=0.0 height=allowed />
            <Bar index series="denied" bottom=allowed height=denied />
        </g>
    }
}

#[component]
fn Bar(index: usize, series: &'static str, bottom: f64, height: f64) -> impl IntoView {
    view! {
        <rect class=series x=index * BAR_PITCH + 1 width=BAR_PITCH - 2 y=HEIGHT - bottom - height height=height></rect>
    }
}
