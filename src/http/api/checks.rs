//! The route with which another server's own code checks whether a token has a scope.

use std::borrow::Cow;

use axum::response::Response;
use serde::Serialize;
use utoipa::ToSchema;

use crate::access::{Ask, Want};
use crate::error::{Error, Result};
use crate::http::draft::{Input, route};
use crate::http::endpoint::Endpoint;
use crate::http::{Call, reply};
use crate::inbound::tell_rate;
use crate::policy::MAIN_WORKSPACE;
use crate::scope::Need;

pub(super) fn endpoints() -> Vec<Endpoint> {
    vec![
        route("GET", "/api/auth/check", "Check whether the token allows one concrete scope")
            .input("scope", Input::RequiredText)
            .input("workspace", Input::Text)
            .gives::<Checked>()
            .asking(check),
    ]
}

#[derive(Serialize, ToSchema)]
struct Checked<'a> {
    username: &'a str,
    token_prefix: &'a str,
    workspace: &'a str,
}

async fn check(context: Call) -> Result<Response> {
    let caller = context.caller().await?;
    let scope = context
        .query()
        .only("scope")?
        .ok_or_else(|| Error::invalid("Name the scope to check, as ?scope=scripts:read"))?;
    let need = Need::parse(&scope, context.app.gate.policy().catalog())?;
    let workspace = context.query().only("workspace")?.unwrap_or(Cow::Borrowed(MAIN_WORKSPACE));
    let permit = caller.decide(Ask::within(&workspace, Want::Scope(need))).await?;
    let checked =
        Checked { username: &permit.user().username, token_prefix: permit.token().prefix(), workspace: &workspace };
    tell_rate(permit.rate_left(), reply::json(checked))
}
