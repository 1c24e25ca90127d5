//! Running scripts and flows, and reading jobs. The URLs and the response fields follow Windmill's API.

use std::sync::Arc;

use axum::http::Method;
use axum::response::{IntoResponse, Response};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use serde_with::skip_serializing_none;
use utoipa::{IntoParams, ToSchema};

use crate::access::{Permit, Requirement};
use crate::clock::Timestamp;
use crate::error::{Error, Result};
use crate::fields::whole_number;
use crate::http::extract::{ItemPath, Json, Path, Query};
use crate::http::reply::{Created, JsonList, RawJson, Text, created, json_list, text};
use crate::http::rule::{AccessRule, PATH_SCOPE};
use crate::http::spec::{get, post, route};
use crate::http::webhook::{self, PayloadQuery, WebhookBody};
use crate::http::{Endpoint, RequestContext, response_memory};
use crate::paging::Paging;
use crate::scope::Action;
use crate::workspace::jobs::{self, Job};
use crate::workspace::{RunningJob, Target};

pub(super) fn endpoints() -> Vec<Endpoint> {
    let mut endpoints = vec![
        get("/api/w/{ws}/jobs/list", "List jobs, newest first")
            .requires(AccessRule::Policy(Requirement::OwnData), list),
        get("/api/w/{ws}/jobs_u/get/{id}", "Get a running or finished job").requires(AccessRule::Job, get_job),
        get("/api/w/{ws}/jobs_u/completed/get/{id}", "Get a finished job").requires(AccessRule::Job, get_finished),
        get("/api/w/{ws}/jobs_u/completed/get_result/{id}", "Get a finished job's result")
            .requires(AccessRule::Job, get_result),
        get("/api/w/{ws}/jobs_u/completed/get_result_maybe/{id}", "Get a job's result if it has finished")
            .requires(AccessRule::Job, get_result_maybe),
        get("/api/w/{ws}/jobs_u/getupdate/{id}", "Get a job's status, and its logs once it has finished")
            .requires(AccessRule::Job, get_update),
    ];
    for url in ["/api/w/{ws}/jobs/run/p/{*path}", "/api/w/{ws}/jobs/run/f/{*path}"] {
        let summary = "Start a script (p) or a flow (f), and return the job's ID";
        endpoints.push(post(url, summary).accepts::<WebhookBody>().requires(PATH_SCOPE, run));
        endpoints.push(route(Method::HEAD, url, "").unlisted().requires(PATH_SCOPE, dry_run));
    }
    for url in ["/api/w/{ws}/jobs/run_wait_result/p/{*path}", "/api/w/{ws}/jobs/run_wait_result/f/{*path}"] {
        let summary = "Run a script (p) or a flow (f), and wait for its result";
        for route in [post(url, summary).accepts::<WebhookBody>(), get(url, summary).accepts::<Query<PayloadQuery>>()] {
            let route = route.with_side_effects().returns::<RawJson>(200).returns::<RawJson>(500);
            endpoints.push(route.requires(PATH_SCOPE, run_and_wait));
        }
    }
    endpoints
}

fn target(permit: &Permit, ItemPath(path): ItemPath) -> Target {
    Target { is_flow: permit.need().is_some_and(|need| need.action == Action::RunFlows), path }
}

async fn start(permit: &Arc<Permit>, context: &RequestContext, path: ItemPath) -> Result<RunningJob> {
    let is_get = context.parts.method == Method::GET;
    let in_query = if is_get { webhook::arguments_in_query(context.query())? } else { None };
    let arguments = match in_query {
        Some(arguments) => arguments,
        None => WebhookBody::decompress(context).await?.arguments()?,
    };
    context.app.runner.run(permit, &target(permit, path), arguments.get()).await
}

async fn run(permit: Arc<Permit>, context: Arc<RequestContext>, path: ItemPath) -> Result<Created> {
    Ok(created(start(&permit, &context, path).await?.id))
}

async fn run_and_wait(permit: Arc<Permit>, context: Arc<RequestContext>, path: ItemPath) -> Result<Response> {
    // axum passes a HEAD request to the GET handler, and HEAD must not start a job.
    if context.parts.method == Method::HEAD {
        return Ok(dry_run(permit, context, path).await?.into_response());
    }
    response_memory::require_memory(permit.party())?;
    Ok(webhook::default_response(start(&permit, &context, path).await?.wait().await?))
}

/// Handles a HEAD request, which link previews and uptime checks send, without running anything.
async fn dry_run(permit: Arc<Permit>, context: Arc<RequestContext>, path: ItemPath) -> Result<Text> {
    context.app.runner.dry_run(&permit, &target(&permit, path)).await?;
    Ok(text(""))
}

#[derive(Deserialize)]
struct JobPath {
    id: String,
}

async fn load_finished(permit: &Permit, id: &str) -> Result<Job> {
    let job = jobs::get(permit, id).await?;
    if job.ended_at.is_some() { Ok(job) } else { Err(Error::not_found("The job has not finished yet")) }
}

fn parse_result(result: Option<String>) -> Option<Box<RawValue>> {
    RawValue::from_string(result?).ok()
}

#[skip_serializing_none]
#[derive(Serialize, ToSchema)]
struct JobSummary {
    id: String,
    /// `QueuedJob` while the job is running, and `CompletedJob` afterwards.
    r#type: &'static str,
    workspace_id: String,
    job_kind: &'static str,
    script_path: String,
    created_by: String,
    created_at: Timestamp,
    started_at: Timestamp,
    running: bool,
    duration_ms: Option<u64>,
    success: Option<bool>,
    #[schema(value_type = Option<serde_json::Value>)]
    result: Option<Box<RawValue>>,
    logs: Option<String>,
}

impl From<Job> for JobSummary {
    fn from(job: Job) -> Self {
        Self {
            id: job.id,
            r#type: if job.ended_at.is_some() { "CompletedJob" } else { "QueuedJob" },
            workspace_id: job.workspace_id,
            job_kind: if job.is_flow { "flow" } else { "script" },
            script_path: job.path,
            created_by: job.username,
            created_at: job.started_at,
            started_at: job.started_at,
            running: job.ended_at.is_none(),
            duration_ms: job.ended_at.map(|at| at.since(job.started_at).as_millis() as u64),
            success: job.success,
            result: parse_result(job.result),
            logs: job.logs,
        }
    }
}

async fn list(permit: Arc<Permit>, paging: Paging) -> Result<JsonList<JobSummary>> {
    Ok(json_list(jobs::list(&permit, None, paging).await?.rows))
}

async fn get_job(permit: Arc<Permit>, Path(JobPath { id }): Path<JobPath>) -> Result<Json<JobSummary>> {
    Ok(Json(jobs::get(&permit, &id).await?.into()))
}

async fn get_finished(permit: Arc<Permit>, Path(JobPath { id }): Path<JobPath>) -> Result<Json<JobSummary>> {
    Ok(Json(load_finished(&permit, &id).await?.into()))
}

async fn get_result(permit: Arc<Permit>, Path(JobPath { id }): Path<JobPath>) -> Result<RawJson> {
    let result = parse_result(load_finished(&permit, &id).await?.result);
    Ok(RawJson(result.map_or("null".to_owned(), |json| json.get().to_owned()).into()))
}

#[derive(Serialize, ToSchema)]
struct MaybeResult {
    started: bool,
    completed: bool,
    success: bool,
    #[schema(value_type = serde_json::Value)]
    result: Option<Box<RawValue>>,
}

async fn get_result_maybe(permit: Arc<Permit>, Path(JobPath { id }): Path<JobPath>) -> Result<Json<MaybeResult>> {
    let job = jobs::get(&permit, &id).await?;
    let completed = job.ended_at.is_some();
    let success = job.success == Some(true);
    Ok(Json(MaybeResult { started: true, completed, success, result: parse_result(job.result) }))
}

#[derive(Serialize, ToSchema)]
struct JobUpdate {
    running: bool,
    completed: bool,
    new_logs: String,
    /// The `log_offset` to send with the next request. It counts characters, starting at 1.
    log_offset: usize,
}

#[derive(Deserialize, IntoParams)]
struct LogQuery {
    #[serde(default, deserialize_with = "whole_number")]
    log_offset: Option<usize>,
}

async fn get_update(permit: Arc<Permit>, path: Path<JobPath>, query: Query<LogQuery>) -> Result<Json<JobUpdate>> {
    let job = jobs::get(&permit, &path.id).await?;
    let logs = job.logs.unwrap_or_default();
    Ok(Json(JobUpdate {
        running: job.ended_at.is_none(),
        completed: job.ended_at.is_some(),
        new_logs: logs.chars().skip(query.0.log_offset.unwrap_or(0).saturating_sub(1)).collect(),
        log_offset: logs.chars().count() + 1,
    }))
}
