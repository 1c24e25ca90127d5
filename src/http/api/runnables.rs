//! Reading scripts and flows.

use std::sync::Arc;

use axum::response::Response;
use serde::Serialize;
use serde_json::{Value, json};
use utoipa::ToSchema;

use crate::access::Permit;
use crate::error::Result;
use crate::http::endpoint::Endpoint;
use crate::http::rule::{PATH_SCOPE, SOME_PATH_SCOPE};
use crate::http::spec::route;
use crate::http::{RequestContext, reply};
use crate::workspace::{Runnable, Target};

pub(super) fn endpoints() -> Vec<Endpoint> {
    vec![
        route("GET", "/api/w/{ws}/scripts/list", "List the scripts that the token may read")
            .paged()
            .returns_list::<RunnableSummary>()
            .requires(SOME_PATH_SCOPE, async |permit: Arc<Permit>, context: RequestContext| {
                list(permit, context, false).await
            }),
        route("GET", "/api/w/{ws}/scripts/get/p/{*path}", "Get a script")
            .returns::<RunnableSummary>()
            .requires(PATH_SCOPE, async |permit: Arc<Permit>, context: RequestContext| {
                get(permit, context, false).await
            }),
        route("GET", "/api/w/{ws}/flows/list", "List the flows that the token may read")
            .paged()
            .returns_list::<RunnableSummary>()
            .requires(SOME_PATH_SCOPE, async |permit: Arc<Permit>, context: RequestContext| {
                list(permit, context, true).await
            }),
        route("GET", "/api/w/{ws}/flows/get/{*path}", "Get a flow")
            .returns::<RunnableSummary>()
            .requires(PATH_SCOPE, async |permit: Arc<Permit>, context: RequestContext| {
                get(permit, context, true).await
            }),
    ]
}

#[derive(Serialize, ToSchema)]
struct RunnableSummary {
    path: String,
    /// The JSON Schema of the arguments. It allows any arguments.
    schema: Value,
    /// The paths of a flow's steps.
    #[serde(skip_serializing_if = "Option::is_none")]
    steps: Option<Vec<String>>,
    /// The reason why the script or flow cannot run, if any.
    #[serde(skip_serializing_if = "Option::is_none")]
    problem: Option<String>,
    /// The first 256 KiB of the file. Lists omit this field.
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

async fn list(permit: Arc<Permit>, context: RequestContext, is_flow: bool) -> Result<Response> {
    let library = &context.app.runner.library;
    let targets = library.targets(&permit, false).await?.into_iter().filter(|target| target.is_flow == is_flow);
    let runnables = library.inspect(&permit, context.paging()?.paginate(targets).rows).await?;
    reply::json(runnables.into_iter().map(|runnable| summary(runnable, None)).collect::<Vec<_>>())
}

async fn get(permit: Arc<Permit>, context: RequestContext, is_flow: bool) -> Result<Response> {
    let target = Target { is_flow, path: context.params.get("path").to_owned() };
    let (runnable, content) = context.app.runner.library.get(&permit, target).await?;
    reply::json(summary(runnable, Some(content)))
}
