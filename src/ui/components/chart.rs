//! A chart with two stacked bars for each day.

use leptos::prelude::*;

use crate::clock::{Timestamp, pluralize};
use crate::text::group_digits;

const BAR_PITCH: usize = 10;
const HEIGHT: f64 = 100.0;

pub(crate) struct ChartDay {
    pub(crate) start: Timestamp,
    pub(crate) counts: [i64; 2],
}

/// The CSS class of each of the two series, and the words that follow its count.
type Series = [(&'static str, &'static str); 2];

fn describe(counts: [i64; 2], series: Series) -> [String; 2] {
    [0, 1].map(|index| format!("{} {}", group_digits(counts[index]), series[index].1))
}

/// `subject` says what is counted, for screen readers.
#[component]
pub(crate) fn Chart(days: Vec<ChartDay>, subject: &'static str, series: Series) -> impl IntoView {
    let peak = days.iter().map(|day| day.counts[0] + day.counts[1]).max().unwrap_or(0).max(1);
    let [first, second] = describe([0, 1].map(|index| days.iter().map(|day| day.counts[index]).sum()), series);
    let count = days.len();
    let first_date = days.first().map(|day| day.start.format_date());
    let earlier_end =
        days.last().filter(|day| day.start.day() != Timestamp::now().day()).map(|day| day.start.format_date());
    let period = format!("in {}{}", if earlier_end.is_none() { "the last " } else { "" }, pluralize(count, "day"));
    let summary = format!("{subject} {period}: {first}, {second}");
    let view_box = format!("0 0 {} {HEIGHT}", count * BAR_PITCH);
    view! {
        <figure class="chart">
            <figcaption>
                <span class=format!("key {}", series[0].0)>{first}</span>
                <span class=format!("key {}", series[1].0)>{second}</span>
                <span class="muted">{format!("{period}, with a peak of {} in one day", group_digits(peak))}</span>
            </figcaption>
            <svg viewBox=view_box preserveAspectRatio="none" role="img" aria-label=summary>
                {days
                    .into_iter()
                    .enumerate()
                    .map(|(index, day)| view! { <Day index day peak series /> })
                    .collect_view()}
            </svg>
            <div class="spread hint">
                <span>{first_date}</span>
                <span>{earlier_end.unwrap_or("Today".to_owned())}</span>
            </div>
        </figure>
    }
}

/// Draws one day's bars. `peak` is the count that fills the chart's height.
#[component]
fn Day(index: usize, day: ChartDay, peak: i64, series: Series) -> impl IntoView {
    // A minimum height of 2 keeps a small count visible next to thousands. Subtracting 4 leaves room for two of them.
    let height = |count: i64| if count == 0 { 0.0 } else { (count as f64 / peak as f64 * (HEIGHT - 4.0)).max(2.0) };
    let [lower, upper] = day.counts.map(height);
    view! {
        <g>
            <title>{format!("{}: {}", day.start.format_date(), describe(day.counts, series).join(", "))}</title>
            <Bar index series="day" bottom=0.0 height=HEIGHT />
            <Bar index series=series[0].0 bottom=0.0 height=lower />
            <Bar index series=series[1].0 bottom=lower height=upper />
        </g>
    }
}

#[component]
fn Bar(index: usize, series: &'static str, bottom: f64, height: f64) -> impl IntoView {
    view! {
        <rect class=series x=index * BAR_PITCH + 1 width=BAR_PITCH - 2 y=HEIGHT - bottom - height height=height></rect>
    }
}
