//! Running scripts and flows, and reading jobs.

use std::sync::Arc;

use axum::http::Method;
use axum::response::Response;
use serde::Serialize;
use serde_json::value::RawValue;
use utoipa::ToSchema;

use crate::access::{Permit, Requirement};
use crate::clock::Timestamp;
use crate::error::{Error, Result};
use crate::http::endpoint::Endpoint;
use crate::http::rule::{AccessRule, PATH_SCOPE};
use crate::http::spec::{ParamKind, route};
use crate::http::webhook::{self, WebhookBody};
use crate::http::{RequestContext, reply, response_memory};
use crate::workspace::jobs::{self, Job};
use crate::workspace::{RunningJob, Target};

pub(super) fn endpoints() -> Vec<Endpoint> {
    let mut endpoints =
        vec![
            route("GET", "/api/w/{ws}/jobs/list", "List jobs, newest first")
                .paged()
                .returns_list::<JobSummary>()
                .requires(AccessRule::Policy(Requirement::OwnData), list),
            route("GET", "/api/w/{ws}/jobs_u/get/{id}", "Get a running or finished job")
                .returns::<JobSummary>()
                .requires(AccessRule::Job, async |permit: Arc<Permit>, context: RequestContext| {
                    reply::json(summary(&load_job(&permit, &context).await?))
                }),
            route("GET", "/api/w/{ws}/jobs_u/completed/get/{id}", "Get a finished job")
                .returns::<JobSummary>()
                .requires(AccessRule::Job, async |permit: Arc<Permit>, context: RequestContext| {
                    reply::json(summary(&load_finished_job(&permit, &context).await?))
                }),
            route("GET", "/api/w/{ws}/jobs_u/completed/get_result/{id}", "Get a finished job's result")
                .returns_json(200)
                .requires(AccessRule::Job, async |permit: Arc<Permit>, context: RequestContext| {
                    reply::json(job_result(&load_finished_job(&permit, &context).await?))
                }),
            route("GET", "/api/w/{ws}/jobs_u/completed/get_result_maybe/{id}", "Get a job's result if it has finished")
                .returns::<MaybeResult>()
                .requires(AccessRule::Job, result_maybe),
            route("GET", "/api/w/{ws}/jobs_u/getupdate/{id}", "Get a job's status, and its logs once it has finished")
                .param("log_offset", ParamKind::Text)
                .returns::<JobUpdate>()
                .requires(AccessRule::Job, get_update),
        ];
    for url in ["/api/w/{ws}/jobs/run/p/{*path}", "/api/w/{ws}/jobs/run/f/{*path}"] {
        let summary = "Start a script (p) or a flow (f), and return the job's ID";
        endpoints.push(route("POST", url, summary).any_body().returns_text(201).requires(PATH_SCOPE, run));
        endpoints.push(route("HEAD", url, "").unlisted().requires(PATH_SCOPE, probe));
    }
    for url in ["/api/w/{ws}/jobs/run_wait_result/p/{*path}", "/api/w/{ws}/jobs/run_wait_result/f/{*path}"] {
        let summary = "Run a script (p) or a flow (f), and wait for its result";
        for spec in
            [route("POST", url, summary).any_body(), route("GET", url, summary).param("payload", ParamKind::Text)]
        {
            endpoints
                .push(spec.with_side_effects().returns_json(200).returns_json(500).requires(PATH_SCOPE, run_and_wait));
        }
    }
    endpoints
}

fn target(permit: &Permit, context: &RequestContext) -> Target {
    let is_flow = permit.need().is_some_and(|need| need.action == crate::scope::Action::RunFlows);
    Target { is_flow, path: context.params.get("path").to_owned() }
}

async fn start(permit: Arc<Permit>, context: RequestContext) -> Result<RunningJob> {
    let in_query =
        if context.parts.method == Method::GET { webhook::arguments_in_query(context.query())? } else { None };
    let arguments = match in_query {
        Some(arguments) => arguments,
        None => WebhookBody::decompress(&context).await?.arguments()?,
    };
    context.app.runner.run(&permit, &target(&permit, &context), arguments.get()).await
}

async fn run(permit: Arc<Permit>, context: RequestContext) -> Result<Response> {
    reply::created(&start(permit, context).await?.id)
}

async fn run_and_wait(permit: Arc<Permit>, context: RequestContext) -> Result<Response> {
    // The router serves HEAD as GET.
    if context.parts.method == Method::HEAD {
        return probe(permit, context).await;
    }
    response_memory::require_memory(permit.party())?;
    webhook::default_response(start(permit, context).await?.wait().await?)
}

/// Handles a HEAD request, which link previews and uptime checks send, without running anything.
async fn probe(permit: Arc<Permit>, context: RequestContext) -> Result<Response> {
    context.app.runner.dry_run(&permit, &target(&permit, &context)).await?;
    reply::text("")
}

async fn load_job(permit: &Permit, context: &RequestContext) -> Result<Job> {
    jobs::get(permit, context.params.get("id")).await
}

async fn load_finished_job(permit: &Permit, context: &RequestContext) -> Result<Job> {
    Some(load_job(permit, context).await?)
        .filter(|job| job.ended_at.is_some())
        .ok_or_else(|| Error::not_found("The job has not ended yet"))
}

fn job_result(job: &Job) -> Option<&RawValue> {
    serde_json::from_str(job.result.as_deref()?).ok()
}

#[derive(Serialize, ToSchema)]
struct JobSummary<'a> {
    id: &'a str,
    /// `QueuedJob` while the job is running, and `CompletedJob` afterwards.
    r#type: &'a str,
    workspace_id: &'a str,
    job_kind: &'a str,
    script_path: &'a str,
    created_by: &'a str,
    created_at: Timestamp,
    started_at: Timestamp,
    running: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    duration_ms: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    success: Option<bool>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<serde_json::Value>)]
    result: Option<&'a RawValue>,
    #[serde(skip_serializing_if = "Option::is_none")]
    logs: Option<&'a str>,
}

fn summary(job: &Job) -> JobSummary<'_> {
    JobSummary {
        id: &job.id,
        r#type: if job.ended_at.is_some() { "CompletedJob" } else { "QueuedJob" },
        workspace_id: &job.workspace_id,
        job_kind: if job.is_flow { "flow" } else { "script" },
        script_path: &job.path,
        created_by: &job.username,
        created_at: job.started_at,
        started_at: job.started_at,
        running: job.ended_at.is_none(),
        duration_ms: job.ended_at.map(|at| at.since(job.started_at).as_millis() as u64),
        success: job.success,
        result: job_result(job),
        logs: job.logs.as_deref(),
    }
}

async fn list(permit: Arc<Permit>, context: RequestContext) -> Result<Response> {
    reply::json(jobs::list(&permit, None, context.paging()?).await?.rows.iter().map(summary).collect::<Vec<_>>())
}

#[derive(Serialize, ToSchema)]
struct MaybeResult<'a> {
    started: bool,
    completed: bool,
    success: bool,
    #[schema(value_type = serde_json::Value)]
    result: Option<&'a RawValue>,
}

async fn result_maybe(permit: Arc<Permit>, context: RequestContext) -> Result<Response> {
    let job = load_job(&permit, &context).await?;
    let completed = job.ended_at.is_some();
    let success = job.success == Some(true);
    reply::json(MaybeResult { started: true, completed, success, result: job_result(&job) })
}

#[derive(Serialize, ToSchema)]
struct JobUpdate {
    running: bool,
    completed: bool,
    new_logs: String,
    /// The `log_offset` to send with the next request. It counts characters, starting at 1.
    log_offset: usize,
}

async fn get_update(permit: Arc<Permit>, context: RequestContext) -> Result<Response> {
    let job = load_job(&permit, &context).await?;
    let offset: usize = context.query().parse("log_offset", "a whole number")?.unwrap_or(0);
    let logs = job.logs.unwrap_or_default();
    reply::json(JobUpdate {
        running: job.ended_at.is_none(),
        completed: job.ended_at.is_some(),
        new_logs: logs.chars().skip(offset.saturating_sub(1)).collect(),
        log_offset: logs.chars().count() + 1,
    })
}
