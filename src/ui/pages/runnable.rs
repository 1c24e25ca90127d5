//! The page of one script or flow.

use std::sync::Arc;

use leptos::either::Either;
use leptos::prelude::*;

use crate::error::{Error, Kind, Result};
use crate::paging::Paging;
use crate::ui::components::new_secret;
use crate::ui::components::revoke::{Revocation, RevokeDialog};
use crate::ui::components::shared_token::{SharedTokens, SharedTokensCard};
use crate::ui::components::target::TargetLink;
use crate::ui::context::PageContext;
use crate::ui::form_result::{FormError, FormResult};
use crate::ui::islands::url_encode;
use crate::ui::kit::{
    BackLink, Badge, Callable, Callout, Card, Copyable, EmptyState, Heading, Hint, Icon, Muted, Symbol, Time,
    TimeStyle, Tone,
};
use crate::ui::page::PageContent;
use crate::workspace::jobs::{self, Job};
use crate::workspace::{Target, shared_tokens};

const RECENT_RUNS: i64 = 10;
/// The maximum number of characters to show of a job's result or logs. Longer text is cut from the start.
const MAX_OUTPUT_CHARS: usize = 20_000;

fn current_target(context: &PageContext) -> Target {
    let flow = context.request.params.find("flow");
    Target { is_flow: flow.is_some(), path: flow.unwrap_or(context.path_param("script")).to_owned() }
}

/// Returns the target's webhook URL. `route` is `run` or `run_wait_result`.
fn webhook_url(context: &PageContext, route: &str, target: &Target) -> String {
    let kind = if target.is_flow { "f" } else { "p" };
    let base_url = context.request.base_url();
    format!("{base_url}/api/w/{}/jobs/{route}/{kind}/{}", context.path_param("ws"), url_encode(&target.path))
}

#[server]
async fn create_webhook_token(form_id: String) -> Result<FormResult, FormError> {
    let context = PageContext::current();
    let target = current_target(&context);
    let issued =
        shared_tokens::for_webhook(&context.request.app.runner.library, context.permit()?, &target, form_id).await?;
    let url = webhook_url(&context, "run_wait_result", &target);
    Ok(FormResult::NewSecret(new_secret::for_shared_token("Your webhook token", &issued, "POST", &url)))
}

pub(super) async fn page(context: Arc<PageContext>) -> Result<PageContent> {
    let permit = context.permit()?;
    let target = current_target(&context);
    let workspace = permit.workspace()?;
    let runnable = context.request.app.runner.library.inspect(permit, vec![target.clone()]).await?.pop();
    let runnable = runnable.ok_or_else(|| {
        Error::forbidden(format!("You do not have permission to read or run this {}.", target.noun()))
    })?;
    let (paths, error_message) = match runnable.steps {
        Err(error) if error.kind == Kind::NotFound => return Err(error),
        Err(error) => (None, Some(error.message)),
        Ok(steps) => (Some(steps.into_iter().map(|script| script.path).collect()), None),
    };
    let paths = paths.filter(|_| target.is_flow && permit.allows(target.read_need()));
    let tokens = SharedTokens::load(&context, &target.run_need(), permit.allows(target.run_need())).await?;
    let runs = jobs::list(permit, Some(&target), Paging::new(1, RECENT_RUNS)?).await?.rows;
    let dialog = Revocation::load(&context).await?.map(|revocation| view! { <RevokeDialog revocation /> });
    let wait_url = webhook_url(&context, "run_wait_result", &target);
    let start_url = webhook_url(&context, "run", &target);
    let lead = format!("This {} is in the workspace {workspace}.", target.noun());

    let content = view! {
        <BackLink href=format!("/w/{workspace}/scripts") text="Scripts and flows" />
        <Heading title=target.path.clone()>{lead}</Heading>
        {error_message.map(|message| view! { <Callout tone=Tone::Bad>{message}</Callout> })}
        {paths.map(|paths| view! { <StepsCard paths /> })}
        <Card id="webhooks" title="Webhook URLs" lead="Send a POST request, with the arguments as JSON or as a form.">
            <Copyable id="wait-url" title="Run it and wait for the result" text=wait_url />
            <Copyable id="start-url" title="Start it and get the job ID" text=start_url />
        </Card>
        <SharedTokensCard tokens function=CreateWebhookToken::FUNCTION button_text="Create webhook token" />
        <Card id="runs" title="Recent runs">
            <Runs runs />
        </Card>
    };
    Ok(PageContent::new(target.path, content).with_dialog(dialog))
}

#[component]
fn StepsCard(paths: Vec<String>) -> impl IntoView {
    let step = |path: String| {
        view! {
            <li>
                <TargetLink target=Target { is_flow: false, path } />
            </li>
        }
    };
    view! {
        <Card id="steps" title="Steps" lead="Each step receives the result of the previous step.">
            <ol class="steps">{paths.into_iter().map(step).collect_view()}</ol>
        </Card>
    }
}

#[component]
fn Runs(runs: Vec<Job>) -> impl IntoView {
    if runs.is_empty() {
        return Either::Left(view! {
            <EmptyState symbol=Symbol::BOLT title="No runs yet">
                "Call a webhook URL with a token, and the run will appear here."
            </EmptyState>
        });
    }
    Either::Right(view! { <div class="runs">{runs.into_iter().map(|job| view! { <Run job /> }).collect_view()}</div> })
}

#[component]
fn Run(job: Job) -> impl IntoView {
    let Job { id, username, started_at, ended_at, success, result, logs, .. } = job;
    let (tone, state) = match success {
        None => (Tone::Accent, "Running"),
        Some(true) => (Tone::Good, "Succeeded"),
        Some(false) => (Tone::Bad, "Failed"),
    };
    let duration = ended_at.map(|at| format!(", {:.2} s", at.since(started_at).as_secs_f64())).unwrap_or_default();
    view! {
        <details class="run">
            <summary>
                <Icon symbol=Symbol::CHEVRON />
                <Badge tone>{state}</Badge>
                <Time at=started_at style=TimeStyle::Relative />
                <Muted>{format!("by {username}{duration}")}</Muted>
            </summary>
            <div>
                <Hint>"Job "<code>{id}</code></Hint>
                <JobOutput title="Result" text=result />
                <JobOutput title="Logs" text=logs />
            </div>
        </details>
    }
}

#[component]
fn JobOutput(title: &'static str, text: Option<String>) -> impl IntoView {
    text.filter(|text| !text.is_empty()).map(|text| {
        let start = text.char_indices().rev().nth(MAX_OUTPUT_CHARS).map(|(index, _)| index);
        let text = start.map_or_else(|| text.clone(), |start| format!("…{}", &text[start..]));
        view! {
            <h3>{title}</h3>
            <pre tabindex="0">{text}</pre>
        }
    })
}
