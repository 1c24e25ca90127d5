//! The audit log page and its CSV export.

use std::sync::Arc;

use leptos::prelude::*;

use crate::audit::{self, ACTIONS, Filter};
use crate::error::Result;
use crate::http::CsvFile;
use crate::paging::Page;
use crate::ui::components::audit_events::EventTable;
use crate::ui::context::PageContext;
use crate::ui::kit::{
    Button, Card, Choice, DownloadButton, FilterForm, Heading, InputKind, Pager, SelectField, Symbol, TextField,
    empty_state, filter_value,
};
use crate::ui::page::{PageContent, PageResponse};

pub(super) async fn export(context: Arc<PageContext>) -> Result<PageResponse> {
    let filter = Filter::parse(&context.request.query().deserialize()?)?;
    let chunks = audit::export_csv(&context.actor()?, filter).await?;
    Ok(PageResponse::Download(CsvFile::new("audit.csv", context.permit()?.party(), chunks).await?))
}

pub(super) async fn page(context: Arc<PageContext>) -> Result<PageContent> {
    let actor = context.actor()?;
    let filter = Filter::parse(&context.request.query().deserialize()?)?;
    let Page { rows, position } = audit::list(&actor, filter, context.paging()?).await?;
    let lead = if actor.is_admin {
        "Every sign-in, and every change to tokens, users and permissions. All times are in UTC."
    } else {
        "What you did, and what happened to your account and tokens. All times are in UTC."
    };
    let empty = empty_state(Symbol::LIST, "No matching events", "Try removing a filter.");
    let content = view! {
        <Heading title="Audit log">{lead}</Heading>
        <Card id="events" title="Events">
            <Filters />
            <EventTable rows empty />
            <Pager card="events" position />
        </Card>
    };
    Ok(PageContent::new("Audit log", content))
}

#[component]
fn Filters() -> impl IntoView {
    let actions = ACTIONS.iter().map(|name| Choice::new(*name, audit::title(name)));
    let choices = [Choice::new("", "All events")].into_iter().chain(actions).collect();
    view! {
        <FilterForm name="audit" card="events">
            <div class="row even">
                <SelectField name="action" label="Event" choices value=filter_value("action") />
                <TextField
                    name="user"
                    label="Person"
                    value=filter_value("user")
                    hint="What they did, and what happened to their account and tokens."
                />
                <TextField name="actor" label="Actor" value=filter_value("actor") hint="Only what they did." />
            </div>
            <div class="row even">
                <TextField name="q" label="Contains" value=filter_value("q") />
                <TextField name="from" label="From" kind=InputKind::Date value=filter_value("from") />
                <TextField name="to" label="To" kind=InputKind::Date value=filter_value("to") />
            </div>
            <div class="spread">
                <Button>"Filter"</Button>
                <DownloadButton url="/audit.csv">"Export CSV"</DownloadButton>
            </div>
        </FilterForm>
    }
}
