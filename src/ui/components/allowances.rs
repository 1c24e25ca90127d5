//! Shows the rate limits that all of a user's tokens share, who set them, and what is left.

use leptos::prelude::*;

use crate::accounts::limits::UserLimit;
use crate::ui::kit::{Badge, Cell, Hint, Table, Tone};

/// `limits` has each limit with the number of requests that are left. Nothing is shown if it is empty.
#[component]
pub(crate) fn AllowanceTable(limits: Vec<(UserLimit, u32)>) -> impl IntoView {
    view! {
        <Table columns=["Rate limit", "Set by", "Requests left"] rows=limits let:row>
            <AllowanceCells limit=row.0 remaining=row.1 />
        </Table>
    }
}

#[component]
fn AllowanceCells(limit: UserLimit, remaining: u32) -> impl IntoView {
    let UserLimit { rate_limit, group, set_by } = limit;
    view! {
        <Cell column="Rate limit">{rate_limit.to_string()}</Cell>
        <Cell column="Set by">
            {set_by} {group.map(|name| view! { <Hint>{format!("for each member of the group {name}")}</Hint> })}
        </Cell>
        <Cell column="Requests left">
            {format!("{remaining} of {} ", rate_limit.requests)}
            {(remaining == 0).then(|| view! { <Badge tone=Tone::Bad>"Used up"</Badge> })}
        </Cell>
    }
}
