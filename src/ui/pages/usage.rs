//! The Usage page, which shows what tokens have used of models, and its CSV export.

use std::sync::Arc;

use leptos::either::Either;
use leptos::prelude::*;

use crate::clock::Timestamp;
use crate::error::{Error, Result};
use crate::http::CsvFile;
use crate::model_usage::{self, Filter, Grouping, UsageRow};
use crate::paging::{Page, Paging};
use crate::text::group_digits;
use crate::ui::components::allowances::AllowanceTable;
use crate::ui::components::chart::{Chart, ChartDay};
use crate::ui::components::token_details::url_of_token;
use crate::ui::context::PageContext;
use crate::ui::kit::{
    Button, Card, Cell, Choice, DownloadButton, FilterForm, Heading, Hint, InputKind, Muted, NameLink, Pager,
    SelectField, Symbol, Table, TextField, empty_state, filter_value,
};
use crate::ui::page::{PageContent, PageResponse};

const DEFAULT_DAYS: i64 = 30;
const MAX_CHART_DAYS: i64 = 400;

/// Returns the filter in the URL, which covers the last 30 days unless it says otherwise.
async fn load_filter(context: &PageContext) -> Result<Filter> {
    if !context.has_model_service() {
        return Err(Error::not_found("This server guards no model server, so it has no usage to show"));
    }
    let mut filter = Filter::parse(&context.request.query().deserialize()?)?;
    filter.first_day.get_or_insert(last_day(&filter) - DEFAULT_DAYS + 1);
    context.permit()?.flush_model_usage().await;
    Ok(filter)
}

fn last_day(filter: &Filter) -> i64 {
    filter.last_day.unwrap_or(i64::MAX).min(Timestamp::now().day())
}

pub(super) async fn export(context: Arc<PageContext>) -> Result<PageResponse> {
    let chunks = model_usage::export_csv(&context.actor()?, &load_filter(&context).await?).await?;
    Ok(PageResponse::Download(CsvFile::new("usage.csv", context.permit()?.party(), chunks).await?))
}

async fn load_days(context: &PageContext, filter: &Filter) -> Result<Vec<ChartDay>> {
    let last = last_day(filter);
    let mut filter = filter.grouped_by(Grouping::Day);
    let first = *filter.first_day.insert(filter.first_day.unwrap_or(0).max(last - MAX_CHART_DAYS + 1));
    let rows = model_usage::list(&context.actor()?, &filter, Paging::first(MAX_CHART_DAYS)).await?.rows;
    let to_chart_day = |day: i64| {
        let counts = rows.iter().find(|row| row.day == day).map(|row| [row.input_tokens, row.output_tokens]);
        ChartDay { start: Timestamp::start_of_day(day), counts: counts.unwrap_or_default() }
    };
    Ok((first..=last).map(to_chart_day).collect())
}

pub(super) async fn page(context: Arc<PageContext>) -> Result<PageContent> {
    let filter = load_filter(&context).await?;
    let permit = context.permit()?;
    let actor = permit.actor();
    let days = load_days(&context, &filter).await?;
    let Page { rows, position } = model_usage::list(&actor, &filter, context.paging()?).await?;
    let mut budgets = permit.user_limits(permit.user().id).await?;
    budgets.retain(|(limit, _)| limit.limit.budget().is_some());
    let shows_cost = context.request.app.authenticator.policy().has_prices() || rows.iter().any(|row| row.cost.0 > 0);
    let is_admin = actor.is_admin;
    let whose = if is_admin { "all tokens" } else { "your tokens" };
    let lead = format!("What {whose} have used of models, as the models' servers report it. Days are in UTC.");
    let series = [("input", "input tokens"), ("output", "output tokens")];
    let chart = (!rows.is_empty()).then(|| view! { <Chart days subject="Model tokens" series /> });
    let content = view! {
        <Heading title="Usage">{lead}</Heading>
        {(!budgets.is_empty())
            .then(|| {
                view! {
                    <Card id="budget" title="Your budget" lead="All of your tokens share it.">
                        <AllowanceTable limits=budgets />
                    </Card>
                }
            })}
        <Card id="usage" title="Models">
            <Filters is_admin />
            {chart}
            <UsageTable rows by=filter.by shows_cost />
            <Pager card="usage" position />
        </Card>
    };
    Ok(PageContent::new("Usage", content))
}

fn title(by: Grouping) -> &'static str {
    match by {
        Grouping::Token => "Token",
        Grouping::User => "User",
        Grouping::Model => "Model",
        Grouping::Day => "Day",
    }
}

#[component]
fn Filters(is_admin: bool) -> impl IntoView {
    let groupings = Grouping::ALL.into_iter().filter(|by| is_admin || *by != Grouping::User);
    let choices =
        groupings.map(|by| Choice::new(if by == Grouping::Token { "" } else { by.name() }, title(by))).collect();
    let by = Some(filter_value("by")).filter(|by| by != Grouping::Token.name()).unwrap_or_default();
    view! {
        <FilterForm name="usage" card="usage">
            <div class="row even">
                <SelectField name="by" label="Group by" choices value=by />
                <TextField name="from" label="From" kind=InputKind::Date value=filter_value("from") />
                <TextField name="to" label="To" kind=InputKind::Date value=filter_value("to") />
            </div>
            <div class="spread">
                <Button>"Show"</Button>
                <DownloadButton url="/usage.csv">"Export CSV"</DownloadButton>
            </div>
        </FilterForm>
    }
}

#[component]
fn UsageTable(rows: Vec<UsageRow>, by: Grouping, shows_cost: bool) -> impl IntoView {
    let mut columns = vec![title(by), "Requests", "Input", "Output"];
    columns.extend(shows_cost.then_some("Cost"));
    let empty =
        empty_state(Symbol::CHART, "No usage in this period", "A request to a model appears here when it ends.");
    view! {
        <Table columns rows empty let:row>
            <UsageCells row by shows_cost />
        </Table>
    }
}

#[component]
fn UsageCells(row: UsageRow, by: Grouping, shows_cost: bool) -> impl IntoView {
    let UsageRow { requests, input_tokens, cached_tokens, output_tokens, cost, estimated_requests, .. } = row;
    let note = |count: i64, word: &str| {
        let text = format!("{} {word}", group_digits(count));
        (count > 0).then(|| view! { <Hint>{text}</Hint> })
    };
    let estimated = note(estimated_requests, "estimated");
    let cached = note(cached_tokens, "cached");
    let name = match by {
        Grouping::Token => Either::Left(view! { <TokenCell row /> }),
        _ => Either::Right(if row.key.is_empty() { "Not named".to_owned() } else { row.key }),
    };
    view! {
        <Cell column=title(by)>{name}</Cell>
        <Cell column="Requests">{group_digits(requests)} {estimated}</Cell>
        <Cell column="Input">{group_digits(input_tokens)} {cached}</Cell>
        <Cell column="Output">{group_digits(output_tokens)}</Cell>
        {shows_cost.then(|| view! { <Cell column="Cost">{cost.rounded().to_string()}</Cell> })}
    }
}

#[component]
fn TokenCell(row: UsageRow) -> impl IntoView {
    let UsageRow { key: prefix, username, token_label, user_id, .. } = row;
    let username = username.unwrap_or_default();
    let href = url_of_token(user_id, &username, &prefix);
    let name = match token_label.map(|label| if label.is_empty() { "No label".to_owned() } else { label }) {
        Some(label) => Either::Left(view! { <NameLink href>{label}</NameLink> }),
        None => Either::Right(view! { <Muted>"A session, a job or a deleted token"</Muted> }),
    };
    let is_own = PageContext::current().permit().is_ok_and(|permit| permit.user().id == user_id);
    let details = if is_own { format!("{prefix}…") } else { format!("{prefix}… · {username}") };
    view! {
        {name}
        <Hint>{details}</Hint>
    }
}
