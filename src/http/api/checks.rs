//! The route with which another server's own code checks whether a token has a scope.

use std::borrow::Cow;
use std::pin::pin;

use axum::body::Body;
use axum::response::{IntoResponse, Response};
use futures_util::FutureExt;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use crate::access::{AccessRequest, Requirement};
use crate::error::Result;
use crate::http::extract::{Json, Query};
use crate::http::rule::Guard;
use crate::http::spec::get;
use crate::http::{Endpoint, RequestContext};
use crate::inbound::with_rate_limit;
use crate::policy::MAIN_WORKSPACE;
use crate::scope::Need;

pub(super) fn endpoints() -> Vec<Endpoint> {
    let route = get("/api/auth/check", "Check whether the token allows one concrete scope");
    vec![route.accepts::<Query<CheckQuery<'_>>>().returns::<Json<Checked<'_>>>(200).raw(Guard::CustomAuth, handle)]
}

#[derive(Deserialize, IntoParams)]
struct CheckQuery<'a> {
    /// The scope to check, such as `scripts:read:f/team/report`.
    #[serde(borrow)]
    scope: Cow<'a, str>,
    /// The workspace to check it in. The default is `main`.
    workspace: Option<String>,
}

#[derive(Serialize, ToSchema)]
struct Checked<'a> {
    username: &'a str,
    token_prefix: &'a str,
    workspace: &'a str,
}

async fn handle(context: RequestContext, _: Body) -> Result<Response> {
    let handling = pin!(check(&context).map(IntoResponse::into_response));
    Ok(context.app.authenticator.logged(context.request_line(), handling).await)
}

async fn check(context: &RequestContext) -> Result<Response> {
    let caller = context.authenticate().await?;
    let query: CheckQuery<'_> = context.query().deserialize()?;
    let need = Need::parse(&query.scope, context.app.authenticator.policy().catalog())?;
    let workspace = query.workspace.as_deref().unwrap_or(MAIN_WORKSPACE);
    let permit = caller.authorize(AccessRequest::in_workspace(workspace, Requirement::Scope(need))).await?;
    permit.require_no_budget_for_models(None)?;
    let checked = Checked { username: &permit.user().username, token_prefix: permit.token().prefix(), workspace };
    with_rate_limit(permit.rate_limit_status(), Ok(Json(checked).into_response()))
}
