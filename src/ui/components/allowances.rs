//! Shows the rate limits and budgets that all of a user's tokens share, who set them, and what is left.

use leptos::prelude::*;

use crate::accounts::limits::UserLimit;
use crate::clock::Timestamp;
use crate::tokens::{QuotaLimit, Unit};
use crate::ui::kit::{Badge, Cell, Hint, Table, Time, TimeStyle, Tone};

/// `limits` has each limit with what is left of it. Nothing is shown if it is empty.
#[component]
pub(crate) fn AllowanceTable(limits: Vec<(UserLimit, i64)>) -> impl IntoView {
    view! {
        <Table columns=["Limit", "Set by", "Left"] rows=limits let:row>
            <AllowanceCells limit=row.0 remaining=row.1 />
        </Table>
    }
}

#[component]
fn AllowanceCells(limit: UserLimit, remaining: i64) -> impl IntoView {
    let UserLimit { limit, group, set_by } = limit;
    view! {
        <Cell column="Limit">{limit.to_string()}</Cell>
        <Cell column="Set by">
            {set_by} {group.map(|name| view! { <Hint>{format!("for each member of the group {name}")}</Hint> })}
        </Cell>
        <Cell column="Left">
            {describe_remaining(limit, remaining) + " "}
            {(remaining == 0).then(|| view! { <Badge tone=Tone::Bad>"Used up"</Badge> })} <ResetHint limit />
        </Cell>
    }
}

pub(crate) fn describe_remaining(limit: QuotaLimit, remaining: i64) -> String {
    let unit = limit.unit();
    let noun = if unit == Unit::Tokens { " tokens" } else { "" };
    format!("{} of {}{noun}", unit.format(remaining), unit.format(limit.capacity()))
}

/// Says when a budget is refilled. It shows nothing for a rate limit, or for a budget that never is.
#[component]
pub(crate) fn ResetHint(limit: QuotaLimit) -> impl IntoView {
    let reset = limit.budget().and_then(|budget| budget.per.next_reset(Timestamp::now()));
    reset.map(|at| view! { <Hint>"Resets " <Time at style=TimeStyle::Relative /></Hint> })
}
