//! The Activity page, which shows the request log, and its CSV export.

use std::sync::Arc;

use leptos::prelude::*;

use crate::error::Result;
use crate::http::CsvFile;
use crate::paging::Page;
use crate::requests::{self, Filter};
use crate::ui::components::remedies::Offer;
use crate::ui::components::requests::{RequestRow, RequestTable};
use crate::ui::context::PageContext;
use crate::ui::kit::{
    Button, Callout, Card, Choice, DownloadButton, FilterForm, Heading, InputKind, Pager, SelectField, Symbol,
    TextField, Tone, empty_state, filter_value,
};
use crate::ui::page::{PageContent, PageResponse};

const FILTERS: [&str; 6] = ["token", "user", "service", "outcome", "from", "to"];

pub(super) async fn export(context: Arc<PageContext>) -> Result<PageResponse> {
    let chunks = requests::export_csv(&context.actor()?, Filter::parse(&context.request.query().deserialize()?)?)?;
    Ok(PageResponse::Download(CsvFile::new("requests.csv", context.permit()?.party(), chunks).await?))
}

pub(super) async fn page(context: Arc<PageContext>) -> Result<PageContent> {
    let actor = context.actor()?;
    let filter = Filter::parse(&context.request.query().deserialize()?)?;
    let Page { rows, position } = requests::list(&actor, filter, context.paging()?).await?;
    let rows = RequestRow::load_all(&context, rows).await?;
    let authenticator = &context.request.app.authenticator;
    let services = authenticator.policy().services().iter().map(|service| service.name.clone()).collect();
    let whose = if actor.is_admin { "all tokens" } else { "your tokens" };
    let lead = format!("The requests of {whose}. Identical requests in one minute share a row. All times are in UTC.");
    let empty = match FILTERS.iter().any(|name| context.query(name).is_some()) {
        true => empty_state(Symbol::PULSE, "No matching requests", "Try removing a filter."),
        false => {
            empty_state(Symbol::PULSE, "No requests yet", "A request appears here a few seconds after a token is used.")
        }
    };
    let is_off = !authenticator.logs_requests();
    let is_admin = actor.is_admin;
    let content = view! {
        <Heading title="Activity">{lead}</Heading>
        {is_off
            .then(|| view! { <Callout tone=Tone::Warning>"The request log is turned off on this server."</Callout> })}
        <Card id="requests" title="Requests">
            <Filters services is_admin />
            <div data-utc="">
                <RequestTable rows shows_token=true empty />
            </div>
            <Pager card="requests" position />
        </Card>
    };
    Ok(PageContent::new("Activity", content).with_dialog(Offer::dialog(&context).await?))
}

#[component]
fn Filters(services: Vec<String>, is_admin: bool) -> impl IntoView {
    let outcomes = [("", "Allowed or denied"), ("allowed", "Allowed"), ("denied", "Denied")];
    let outcomes = outcomes.map(|(value, text)| Choice::new(value, text)).into();
    let has_services = !services.is_empty() || !filter_value("service").is_empty();
    let services = [Choice::new("", "All services")].into_iter().chain(services.iter().map(Choice::plain)).collect();
    view! {
        <FilterForm name="activity" card="requests">
            <div class="row even">
                <TextField
                    name="token"
                    label="Token"
                    value=filter_value("token")
                    placeholder="Its first 10 characters"
                />
                {is_admin
                    .then(|| {
                        view! {
                            <TextField
                                name="user"
                                label="Owner"
                                value=filter_value("user")
                                placeholder="Username or email"
                            />
                        }
                    })}
                {has_services
                    .then(|| {
                        view! {
                            <SelectField
                                name="service"
                                label="Service"
                                choices=services
                                value=filter_value("service")
                            />
                        }
                    })}
            </div>
            <div class="row even">
                <SelectField name="outcome" label="Outcome" choices=outcomes value=filter_value("outcome") />
                <TextField name="from" label="From" kind=InputKind::Date value=filter_value("from") />
                <TextField name="to" label="To" kind=InputKind::Date value=filter_value("to") />
            </div>
            <div class="spread">
                <Button>"Filter"</Button>
                <DownloadButton url="/activity.csv">"Export CSV"</DownloadButton>
            </div>
        </FilterForm>
    }
}
