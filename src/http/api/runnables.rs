//! Reading scripts and flows.

use std::sync::Arc;

use axum::response::Response;
use serde::Serialize;
use serde_json::{Value, json};
use utoipa::ToSchema;

use crate::access::Permit;
use crate::error::Result;
use crate::http::draft::route;
use crate::http::endpoint::Endpoint;
use crate::http::rule::{AT_PATH, AT_SOME_PATH};
use crate::http::{Call, reply};
use crate::workspace::{Runnable, Target};

pub(super) fn endpoints() -> Vec<Endpoint> {
    vec![
        route("GET", "/api/w/{ws}/scripts/list", "The scripts that the token may read")
            .paged()
            .gives_list::<RunnableSummary>()
            .needs(AT_SOME_PATH, async |permit: Arc<Permit>, call: Call| list(permit, call, false).await),
        route("GET", "/api/w/{ws}/scripts/get/p/{*path}", "One script")
            .gives::<RunnableSummary>()
            .needs(AT_PATH, async |permit: Arc<Permit>, call: Call| get(permit, call, false).await),
        route("GET", "/api/w/{ws}/flows/list", "The flows that the token may read")
            .paged()
            .gives_list::<RunnableSummary>()
            .needs(AT_SOME_PATH, async |permit: Arc<Permit>, call: Call| list(permit, call, true).await),
        route("GET", "/api/w/{ws}/flows/get/{*path}", "One flow")
            .gives::<RunnableSummary>()
            .needs(AT_PATH, async |permit: Arc<Permit>, call: Call| get(permit, call, true).await),
    ]
}

#[derive(Serialize, ToSchema)]
struct RunnableSummary {
    path: String,
    /// The JSON Schema of its arguments, which allows any.
    schema: Value,
    /// Of a flow.
    #[serde(skip_serializing_if = "Option::is_none")]
    steps: Option<Vec<String>>,
    /// Why it cannot run.
    #[serde(skip_serializing_if = "Option::is_none")]
    problem: Option<String>,
    /// The first 256 KiB of its file. Not in lists.
    #[serde(skip_serializing_if = "Option::is_none")]
    content: Option<String>,
}

fn summary(Runnable { target, steps }: Runnable, content: Option<String>) -> RunnableSummary {
    RunnableSummary {
        path: target.path,
        schema: json!({ "type": "object", "properties": {}, "required": [] }),
        problem: steps.as_ref().err().map(|error| error.message.clone()),
        steps: steps.ok().filter(|_| target.is_flow).map(|steps| steps.into_iter().map(|step| step.path).collect()),
        content,
    }
}

async fn list(permit: Arc<Permit>, call: Call, is_flow: bool) -> Result<Response> {
    let library = &call.app.runner.library;
    let targets = library.targets(&permit, false).await?.into_iter().filter(|target| target.is_flow == is_flow);
    let runnables = library.inspect(&permit, call.paging()?.cut(targets).rows).await?;
    reply::json(runnables.into_iter().map(|runnable| summary(runnable, None)).collect::<Vec<_>>())
}

async fn get(permit: Arc<Permit>, call: Call, is_flow: bool) -> Result<Response> {
    let target = Target { is_flow, path: call.params.get("path").to_owned() };
    let (runnable, content) = call.app.runner.library.get(&permit, target).await?;
    reply::json(summary(runnable, Some(content)))
}
