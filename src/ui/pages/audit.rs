//! The audit log page and its CSV export.

use std::sync::Arc;

use leptos::prelude::*;

use crate::audit::{self, ACTIONS, AuditEntry, Filter};
use crate::error::Result;
use crate::http::AuditCsv;
use crate::paging::Page;
use crate::ui::context::PageContext;
use crate::ui::kit::{
    Badge, Button, Card, Cell, Choice, FilterForm, Heading, Hint, InputKind, Pager, SelectField, Symbol, Table,
    TextField, Time, TimeStyle, Tone, empty_state,
};
use crate::ui::page::{PageContent, PageResponse};

pub(super) async fn export(context: Arc<PageContext>) -> Result<PageResponse> {
    let filter = Filter::parse(&context.request.query().deserialize()?)?;
    let chunks = audit::export_csv(&context.actor()?, filter).await?;
    Ok(PageResponse::Download(AuditCsv::new(context.permit()?.party(), chunks).await?))
}

pub(super) async fn page(context: Arc<PageContext>) -> Result<PageContent> {
    let actor = context.actor()?;
    let filter = Filter::parse(&context.request.query().deserialize()?)?;
    let Page { rows, position } = audit::list(&actor, filter, context.paging()?).await?;
    let lead = if actor.is_admin {
        "Everyone's sign-ins, and every change to tokens and permissions."
    } else {
        "What you did, and what concerns you."
    };
    let export_url = context.current_url().replacen("/audit", "/audit.csv", 1);
    let empty = empty_state(Symbol::LIST, "No event matches", "Loosen the filters.");
    let content = view! {
        <Heading title="Audit log">{lead}</Heading>
        <Card id="events" title="Events">
            <Filters export_url />
            <Table columns=["Time", "Action", "Actor", "Concerns"] rows empty let:entry>
                <EventRow entry />
            </Table>
            <Pager card="events" position />
        </Card>
    };
    Ok(PageContent::new("Audit log", content))
}

#[component]
fn Filters(export_url: String) -> impl IntoView {
    let choices = [Choice::new("", "Any")].into_iter().chain(ACTIONS.iter().map(Choice::plain)).collect();
    view! {
        <FilterForm name="audit" card="events">
            <div class="row even">
                <SelectField name="action" label="Action" choices />
                <TextField name="actor" label="Actor" />
                <TextField name="q" label="Contains" />
                <TextField name="from" label="From (UTC)" kind=InputKind::Date />
                <TextField name="to" label="To (UTC)" kind=InputKind::Date />
            </div>
            <div class="spread">
                <Button>"Filter"</Button>
                <a class="button" href=export_url download="">
                    "Export CSV"
                </a>
            </div>
        </FilterForm>
    }
}

#[component]
fn EventRow(entry: AuditEntry) -> impl IntoView {
    let AuditEntry { at, action, actor, via, address, target, label, detail, .. } = entry;
    let tone = if ["auth.sign_in_failed", "token.leak"].contains(&action.as_str()) { Tone::Bad } else { Tone::Neutral };
    let source =
        [via.map(|prefix| format!("with {prefix}…")), address].into_iter().flatten().collect::<Vec<_>>().join(", ");
    view! {
        <Cell column="Time">
            <Time at style=TimeStyle::Minute />
        </Cell>
        <Cell column="Action">
            <Badge tone>{action}</Badge>
        </Cell>
        <Cell column="Actor">
            <strong>{actor}</strong>
            <Hint>{source}</Hint>
        </Cell>
        <Cell column="Concerns">
            <code>{target}</code>
            " "
            {label}
            <p class="hint clamp">{detail}</p>
        </Cell>
    }
}
