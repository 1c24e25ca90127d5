use leptos::prelude::*;

use crate::audit::{self, Action, AuditEntry};
use crate::scope::readable;
use crate::ui::kit::{Badge, Cell, Hint, Table, Time, TimeStyle, Tone};

/// A table of audit events. Their times are in UTC, like the times in their details and in the CSV export.
#[component]
pub(crate) fn EventTable(
    rows: Vec<AuditEntry>,
    empty: ViewFnOnce,
    #[prop(default = TimeStyle::UtcMinute)] time_style: TimeStyle,
) -> impl IntoView {
    view! {
        <Table columns=["Time", "Event", "Actor", "Details"] rows empty let:entry>
            <EventRow entry time_style />
        </Table>
    }
}

#[component]
fn EventRow(entry: AuditEntry, time_style: TimeStyle) -> impl IntoView {
    let AuditEntry { at, action, actor, via, address, user, target, label, detail, .. } = entry;
    let is_alarming = [Action::SignInFailed, Action::TokenLeak].map(Action::name).contains(&action.as_str());
    let tone = if is_alarming { Tone::Bad } else { Tone::Neutral };
    let source = [via.map(|prefix| format!("with {prefix}…")), address.map(|address| format!("from {address}"))];
    let source = Vec::from_iter(source.into_iter().flatten()).join(" ");
    let owner = user.filter(|user| *user != actor && *user != target).map(|user| format!(" (belongs to {user})"));
    view! {
        <Cell column="Time">
            <Time at style=time_style />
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
