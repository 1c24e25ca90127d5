//! Reading scripts and flows.

use std::sync::Arc;

use serde::Serialize;
use serde_json::{Value, json};
use serde_with::skip_serializing_none;
use utoipa::ToSchema;

use crate::access::Permit;
use crate::error::Result;
use crate::http::extract::{ItemPath, Json};
use crate::http::reply::{JsonList, json_list};
use crate::http::rule::{PATH_SCOPE, SOME_PATH_SCOPE};
use crate::http::spec::get;
use crate::http::{Endpoint, RequestContext};
use crate::paging::Paging;
use crate::workspace::{Runnable, Target};

pub(super) fn endpoints() -> Vec<Endpoint> {
    vec![
        get("/api/w/{ws}/scripts/list", "List the scripts that the token may read").requires(SOME_PATH_SCOPE, list),
        get("/api/w/{ws}/scripts/get/p/{*path}", "Get a script").requires(PATH_SCOPE, get_one),
        get("/api/w/{ws}/flows/list", "List the flows that the token may read").requires(SOME_PATH_SCOPE, list),
        get("/api/w/{ws}/flows/get/{*path}", "Get a flow").requires(PATH_SCOPE, get_one),
    ]
}

/// Returns whether the request is for flows rather than scripts, by the domain that the permit was issued for.
fn is_for_flows(permit: &Permit) -> bool {
    permit.need().is_some_and(|need| need.domain == "flows")
}

#[skip_serializing_none]
#[derive(Serialize, ToSchema)]
struct RunnableSummary {
    path: String,
    /// The JSON Schema of the arguments. It allows any arguments.
    schema: Value,
    /// The paths of a flow's steps.
    steps: Option<Vec<String>>,
    /// The reason why the script or flow cannot run, if any.
    problem: Option<String>,
    /// The first 256 KiB of the file. Lists omit this field.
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

async fn list(permit: Arc<Permit>, context: Arc<RequestContext>, paging: Paging) -> Result<JsonList<RunnableSummary>> {
    let library = &context.app.runner.library;
    let is_flow = is_for_flows(&permit);
    let targets = library.targets(&permit, false).await?.into_iter().filter(|target| target.is_flow == is_flow);
    let runnables = library.inspect(&permit, paging.paginate(targets).rows).await?;
    Ok(json_list(runnables.into_iter().map(|runnable| summary(runnable, None))))
}

async fn get_one(permit: Arc<Permit>, context: Arc<RequestContext>, path: ItemPath) -> Result<Json<RunnableSummary>> {
    let target = Target { is_flow: is_for_flows(&permit), path: path.0 };
    let (runnable, content) = context.app.runner.library.get(&permit, target).await?;
    Ok(Json(summary(runnable, Some(content))))
}
