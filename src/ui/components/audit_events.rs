use leptos::prelude::*;

use crate::audit::{self, Action, AuditEntry};
use crate::scope::readable;
use crate::ui::kit::{Badge, Cell, Hint, Table, Time, TimeStyle, Tone};

/// A table of audit events. Their details contain times in UTC, so `data-utc` keeps the whole page in UTC.
#[component]
pub(crate) fn EventTable(rows: Vec<AuditEntry>, empty: ViewFnOnce) -> impl IntoView {
    view! {
        <div data-utc="">
            <Table columns=["Time", "Event", "Actor", "Details"] rows empty let:entry>
                <EventRow entry />
            </Table>
        </div>
    }
}

#[component]
fn EventRow(entry: AuditEntry) -> impl IntoView {
    let AuditEntry { at, action, actor, via, address, user, target, label, detail, .. } = entry;
    let is_alarming = [Action::SignInFailed, Action::TokenLeak].map(Action::name).contains(&action.as_str());
    let tone = if is_alarming { Tone::Bad } else { Tone::Neutral };
    let source = [via.map(|prefix| format!("with {prefix}…")), address.map(|address| format!("from {address}"))];
    let source = Vec::from_iter(source.into_iter().flatten()).join(" ");
    // A token's event names its owner nowhere else. Other events name their user as the target or in the detail.
    let owner = user.filter(|user| ![&actor, &target, &detail].contains(&user));
    let owner = owner.map(|user| format!(" (belongs to {user})"));
    view! {
        <Cell column="Time">
            <Time at style=TimeStyle::Minute />
        </Cell>
        <Cell column="Event">
            <Badge tone>{audit::title(&action).to_owned()}</Badge>
        </Cell>
        <Cell column="Actor">
            <strong>{actor}</strong>
            <Hint>{source}</Hint>
        </Cell>
        <Cell column="Details">
            <code>{target}</code>
            " "
            {label}
            {owner}
            <Hint>{readable(&detail)}</Hint>
        </Cell>
    }
}
