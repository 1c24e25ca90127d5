//! A token's usage history, narrowing its scopes, testing its access, and listing the tokens that it created.

use std::sync::Arc;

use axum::response::Response;
use serde::Serialize;
use utoipa::ToSchema;

use crate::access::{Permit, Verdict};
use crate::clock::Timestamp;
use crate::error::Result;
use crate::http::endpoint::Endpoint;
use crate::http::rule::{READ_OWN, WRITE_OWN};
use crate::http::spec::route;
use crate::http::{RequestContext, reply};
use crate::tokens::{self, usage};
use crate::workspace::tester::{Probe, test_token};

pub(super) fn endpoints() -> Vec<Endpoint> {
    vec![
        route("GET", "/api/users/tokens/usage/{prefix}", "Get a token's recorded usage")
            .returns::<Usage>()
            .requires(READ_OWN, usage),
        route("POST", "/api/users/tokens/narrow/{prefix}", "Narrow a token to the scopes it uses, and return them")
            .returns_list::<String>()
            .requires(WRITE_OWN, narrow),
        route("POST", "/api/users/tokens/test/{prefix}", "Test whether a token would be allowed, and explain why")
            .body::<Probe>()
            .returns::<Verdict>()
            .requires(READ_OWN, test),
        route("GET", "/api/users/tokens/made_by/{prefix}", "List the tokens revoked with this one by default")
            .returns_list::<String>()
            .requires(READ_OWN, list_descendants),
    ]
}

#[derive(Serialize, ToSchema)]
struct Usage {
    /// The first day for which usage is recorded.
    since: Option<Timestamp>,
    last_used_at: Option<Timestamp>,
    last_address: Option<String>,
    allowed: i64,
    denied: i64,
    /// The counts for the last 30 days, oldest first.
    days: Vec<usage::DayCount>,
    used: Vec<String>,
    lacking: Vec<String>,
    /// The scopes that the token would keep if it were narrowed.
    proposal: Option<Vec<String>>,
}

async fn usage(permit: Arc<Permit>, context: RequestContext) -> Result<Response> {
    let token = tokens::load(&permit.actor(), context.params.get("prefix")).await?;
    let history = permit.usage_history(&token).await?;
    let total = &history.total;
    reply::json(Usage {
        since: history.since,
        last_used_at: history.since.map(|_| total.last_at),
        last_address: total.last_address.map(|address| address.to_string()),
        allowed: total.allowed,
        denied: total.denied,
        used: total.used.to_set().texts(),
        lacking: total.missing.to_set().texts(),
        proposal: history.proposal(&token).map(|proposal| proposal.texts()),
        days: history.days,
    })
}

async fn narrow(permit: Arc<Permit>, context: RequestContext) -> Result<Response> {
    reply::json(permit.narrow(context.params.get("prefix"), None).await?.texts())
}

async fn test(permit: Arc<Permit>, context: RequestContext) -> Result<Response> {
    let prefix = context.params.get("prefix");
    let api = &context.app.route_table;
    reply::json(test_token(&permit, prefix, &context.json()?, |request| api.find_requirement(request)).await?)
}

async fn list_descendants(permit: Arc<Permit>, context: RequestContext) -> Result<Response> {
    let descendants = tokens::preview_revoke(&permit.actor(), context.params.get("prefix")).await?;
    reply::json(descendants.into_iter().map(|token| token.prefix).collect::<Vec<_>>())
}
