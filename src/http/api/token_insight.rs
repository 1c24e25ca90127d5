//! What a token has done and could do: its use, narrowing, the tester, and what it made.

use std::sync::Arc;

use axum::response::Response;
use serde::Serialize;
use utoipa::ToSchema;

use crate::access::{Permit, Verdict};
use crate::clock::Timestamp;
use crate::error::Result;
use crate::http::draft::route;
use crate::http::endpoint::Endpoint;
use crate::http::rule::{READ_OWN, WRITE_OWN};
use crate::http::{Call, reply};
use crate::tokens::{self, usage};
use crate::workspace::tester::{Probe, test_token};

pub(super) fn endpoints() -> Vec<Endpoint> {
    vec![
        route("GET", "/api/users/tokens/usage/{prefix}", "A token's recorded use")
            .gives::<Usage>()
            .needs(READ_OWN, usage),
        route("POST", "/api/users/tokens/narrow/{prefix}", "Narrow a token to what it uses. Gives its new scopes.")
            .gives_list::<String>()
            .needs(WRITE_OWN, narrow),
        route("POST", "/api/users/tokens/test/{prefix}", "Whether a token would be allowed, and why")
            .body::<Probe>()
            .gives::<Verdict>()
            .needs(READ_OWN, test),
        route("GET", "/api/users/tokens/made_by/{prefix}", "The prefixes that a revoke would take along by default")
            .gives_list::<String>()
            .needs(READ_OWN, made_by),
    ]
}

#[derive(Serialize, ToSchema)]
struct Usage {
    /// The first day on record.
    since: Option<Timestamp>,
    last_used_at: Option<Timestamp>,
    last_address: Option<String>,
    allowed: i64,
    denied: i64,
    /// The last 30, oldest first.
    days: Vec<usage::DayCount>,
    used: Vec<String>,
    lacking: Vec<String>,
    /// What narrowing would leave.
    proposal: Option<Vec<String>>,
}

async fn usage(permit: Arc<Permit>, call: Call) -> Result<Response> {
    let token = tokens::load(&permit.actor(), call.params.get("prefix")).await?;
    let history = permit.use_history(&token).await?;
    let total = &history.total;
    reply::json(Usage {
        since: history.since,
        last_used_at: history.since.map(|_| total.last_at),
        last_address: total.last_address.map(|address| address.to_string()),
        allowed: total.allowed,
        denied: total.denied,
        used: total.used.to_set().texts(),
        lacking: total.lacking.to_set().texts(),
        proposal: history.proposal(&token).map(|proposal| proposal.texts()),
        days: history.days,
    })
}

async fn narrow(permit: Arc<Permit>, call: Call) -> Result<Response> {
    reply::json(permit.narrow(call.params.get("prefix"), None).await?.texts())
}

async fn test(permit: Arc<Permit>, call: Call) -> Result<Response> {
    let prefix = call.params.get("prefix");
    let api = &call.app.api;
    reply::json(test_token(&permit, prefix, &call.json()?, |request| api.demand(request)).await?)
}

async fn made_by(permit: Arc<Permit>, call: Call) -> Result<Response> {
    let made = tokens::made_by(&permit.actor(), call.params.get("prefix")).await?;
    reply::json(made.into_iter().map(|token| token.prefix).collect::<Vec<_>>())
}
