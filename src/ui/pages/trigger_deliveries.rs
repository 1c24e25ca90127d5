use leptos::prelude::*;

use crate::ui::kit::{Badge, Card, Cell, Muted, Symbol, Table, Time, TimeStyle, Tone, empty_state};
use crate::workspace::triggers::Delivery;

#[component]
pub(super) fn DeliveriesCard(deliveries: Vec<Delivery>) -> impl IntoView {
    let advice = "Requests to this trigger's URL will appear here, including those that are denied.";
    let empty = empty_state(Symbol::BOLT, "No deliveries yet", advice);
    view! {
        <Card id="deliveries" title="Recent deliveries">
            <Table columns=["Time", "Request", "Status", "Outcome"] rows=deliveries empty let:delivery>
                <DeliveryRow delivery />
            </Table>
        </Card>
    }
}

#[component]
fn DeliveryRow(delivery: Delivery) -> impl IntoView {
    let Delivery { at, method, address, status, reason, job_id } = delivery;
    let tone = match status {
        ..400 => Tone::Good,
        400..500 => Tone::Warning,
        _ => Tone::Bad,
    };
    let job = job_id.map(|id| {
        view! {
            <div>
                <Muted>"Job "<code>{id}</code></Muted>
            </div>
        }
    });
    view! {
        <Cell column="Time">
            <Time at style=TimeStyle::Relative />
        </Cell>
        <Cell column="Request">{method}" "<Muted>{format!("from {address}")}</Muted></Cell>
        <Cell column="Status">
            <Badge tone>{status}</Badge>
        </Cell>
        <Cell column="Outcome">{reason}{job}</Cell>
    }
}
