//! The route with which another server's own code checks whether a token has a scope.

use std::borrow::Cow;

use axum::response::Response;
use serde::Serialize;
use utoipa::ToSchema;

use crate::access::{AccessRequest, Requirement};
use crate::error::{Error, Result};
use crate::http::endpoint::Endpoint;
use crate::http::spec::{ParamKind, route};
use crate::http::{RequestContext, reply};
use crate::inbound::with_rate_limit;
use crate::policy::MAIN_WORKSPACE;
use crate::scope::Need;

pub(super) fn endpoints() -> Vec<Endpoint> {
    vec![
        route("GET", "/api/auth/check", "Check whether the token allows one concrete scope")
            .param("scope", ParamKind::RequiredText)
            .param("workspace", ParamKind::Text)
            .returns::<Checked>()
            .custom_auth(check),
    ]
}

#[derive(Serialize, ToSchema)]
struct Checked<'a> {
    username: &'a str,
    token_prefix: &'a str,
    workspace: &'a str,
}

async fn check(context: RequestContext) -> Result<Response> {
    let caller = context.authenticate().await?;
    let scope = context
        .query()
        .get_single("scope")?
        .ok_or_else(|| Error::invalid("Name the scope to check, as ?scope=scripts:read"))?;
    let need = Need::parse(&scope, context.app.authenticator.policy().catalog())?;
    let workspace = context.query().get_single("workspace")?.unwrap_or(Cow::Borrowed(MAIN_WORKSPACE));
    let permit = caller.authorize(AccessRequest::in_workspace(&workspace, Requirement::Scope(need))).await?;
    let checked =
        Checked { username: &permit.user().username, token_prefix: permit.token().prefix(), workspace: &workspace };
    with_rate_limit(permit.rate_limit_status(), reply::json(checked))
}
