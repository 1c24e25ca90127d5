//! A token's usage history, narrowing its scopes, testing its access, and listing the tokens that it created.

use std::sync::Arc;

use serde::Serialize;
use utoipa::ToSchema;

use crate::access::{Permit, Verdict};
use crate::clock::Timestamp;
use crate::error::Result;
use crate::http::extract::{Json, Path};
use crate::http::reply::{JsonList, json_list};
use crate::http::rule::{READ_OWN, WRITE_OWN};
use crate::http::spec::{get, post};
use crate::http::{Endpoint, RequestContext};
use crate::store::Actor;
use crate::tokens::{self, DenialCause, usage};
use crate::workspace::tester::{Probe, test_token};

pub(super) fn endpoints() -> Vec<Endpoint> {
    vec![
        get("/api/users/tokens/usage/{prefix}", "Get a token's recorded usage").requires(READ_OWN, usage),
        post("/api/users/tokens/narrow/{prefix}", "Narrow a token to the scopes it uses, and return them")
            .requires(WRITE_OWN, narrow),
        post("/api/users/tokens/test/{prefix}", "Test whether a token would be allowed, and explain why")
            .requires(READ_OWN, test),
        get("/api/users/tokens/made_by/{prefix}", "List the tokens revoked with this one by default")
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
    /// The reasons for which requests were denied.
    denial_causes: Vec<DenialCause>,
    /// The scopes that the token would keep if it were narrowed.
    proposal: Option<Vec<String>>,
}

async fn usage(permit: Arc<Permit>, Path(prefix): Path<String>) -> Result<Json<Usage>> {
    let token = tokens::load(&permit.actor(), &prefix).await?;
    let history = permit.usage_history(&token).await?;
    let total = &history.total;
    Ok(Json(Usage {
        since: history.since,
        last_used_at: history.since.map(|_| total.last_at),
        last_address: total.last_address.map(|address| address.to_string()),
        allowed: total.allowed,
        denied: total.denied,
        used: total.used.to_set().texts(),
        lacking: total.missing.to_set().texts(),
        denial_causes: total.denial_causes.to_vec(),
        proposal: history.proposal(&token).map(|proposal| proposal.texts()),
        days: history.days,
    }))
}

async fn narrow(permit: Arc<Permit>, Path(prefix): Path<String>) -> Result<JsonList<String>> {
    Ok(json_list(permit.narrow(&prefix, None).await?.texts()))
}

async fn test(
    permit: Arc<Permit>,
    context: Arc<RequestContext>,
    Path(prefix): Path<String>,
    Json(probe): Json<Probe>,
) -> Result<Json<Verdict>> {
    test_token(&permit, &prefix, &probe, |request| context.app.route_table.find_requirement(request)).await.map(Json)
}

async fn list_descendants(actor: Actor, Path(prefix): Path<String>) -> Result<JsonList<String>> {
    Ok(json_list(tokens::preview_revoke(&actor, &prefix).await?.into_iter().map(|token| token.prefix)))
}
