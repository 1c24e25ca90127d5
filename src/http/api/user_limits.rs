//! The rate limits and budgets of users and groups, and what is left of them.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use serde_with::skip_serializing_none;
use utoipa::ToSchema;

use crate::access::Permit;
use crate::accounts::limits::{self, Holder, OwnLimitChanges, OwnLimits, UserLimit};
use crate::accounts::users;
use crate::clock::Timestamp;
use crate::error::{Error, Result};
use crate::http::Endpoint;
use crate::http::conditional::Versioned;
use crate::http::extract::{Json, Path, present};
use crate::http::reply::{JsonList, Text, json_list, text};
use crate::http::rule::{ADMIN_READ, ADMIN_SESSION, READ_OWN};
use crate::http::spec::{get, post};
use crate::store::Actor;
use crate::tokens::{self, Budget, Quota, QuotaHolder, QuotaLimit, RateLimit};
use crate::version::Precondition;

pub(super) fn endpoints() -> Vec<Endpoint> {
    vec![
        get("/api/users/allowances", "List the limits that your tokens share, and what is left of them")
            .requires(READ_OWN, list_own_allowances),
        get("/api/users/tokens/allowances/{prefix}", "List the limits that leave a token the least, and what is left")
            .requires(READ_OWN, list_token_allowances),
        get("/api/admin/users/allowances/{user}", "List the limits that a user's tokens share")
            .requires(ADMIN_READ, list_allowances),
        get("/api/admin/users/limits/{user}", "Get a user's own limits").requires(ADMIN_READ, get_for_user),
        post("/api/admin/users/update_limits/{user}", "Set limits on a user, which replace those of their groups")
            .requires(ADMIN_SESSION, set_for_user),
        get("/api/admin/groups/limits/{group}", "Get a group's limits").requires(ADMIN_READ, get_for_group),
        post("/api/admin/groups/update_limits/{group}", "Set limits on each member of a group")
            .requires(ADMIN_SESSION, set_for_group),
    ]
}

/// A rate limit or a budget, and what is left of it.
#[skip_serializing_none]
#[derive(Serialize, ToSchema)]
struct Remaining {
    rate_limit: Option<RateLimit>,
    budget: Option<Budget>,
    /// The requests, the model tokens or the cost that is left now.
    #[schema(value_type = f64)]
    remaining: serde_json::Number,
    /// When a budget is refilled, unless that is never.
    resets_at: Option<Timestamp>,
}

impl Remaining {
    fn new(limit: QuotaLimit, remaining: i64) -> Self {
        let budget = limit.budget();
        let resets_at = budget.and_then(|budget| budget.per.next_reset(Timestamp::now()));
        Self { rate_limit: limit.rate(), budget, remaining: limit.unit().to_number(remaining), resets_at }
    }
}

#[derive(Serialize, ToSchema)]
struct Allowance {
    #[serde(flatten)]
    remaining: Remaining,
    /// The group that has this limit, or null if it is the user's own.
    group: Option<String>,
    set_by: String,
}

impl From<(UserLimit, i64)> for Allowance {
    fn from((UserLimit { limit, group, set_by }, remaining): (UserLimit, i64)) -> Self {
        Self { remaining: Remaining::new(limit, remaining), group, set_by }
    }
}

#[derive(Serialize, ToSchema)]
struct TokenAllowance {
    #[serde(flatten)]
    remaining: Remaining,
    /// Whose limit this is: `token`, `parent` or `owner`.
    holder: &'static str,
}

impl From<(Quota, i64)> for TokenAllowance {
    fn from((quota, remaining): (Quota, i64)) -> Self {
        let holder = match (quota.key.holder, quota.holder_name) {
            (QuotaHolder::User(..), _) => "owner",
            (_, Some(_)) => "parent",
            (_, None) => "token",
        };
        Self { remaining: Remaining::new(quota.limit, remaining), holder }
    }
}

async fn list_token_allowances(permit: Arc<Permit>, Path(prefix): Path<String>) -> Result<JsonList<TokenAllowance>> {
    permit.tightest_quotas(&tokens::load(&permit.actor(), &prefix).await?).await.map(json_list)
}

async fn list_own_allowances(permit: Arc<Permit>) -> Result<JsonList<Allowance>> {
    permit.user_limits(permit.user().id).await.map(json_list)
}

async fn list_allowances(permit: Arc<Permit>, Path(user): Path<String>) -> Result<JsonList<Allowance>> {
    permit.user_limits(users::get(&permit.actor(), &user).await?.id).await.map(json_list)
}

/// The limits that all of a user's tokens share.
#[derive(Serialize, ToSchema)]
struct UserLimits {
    rate_limit: Option<RateLimit>,
    #[serde(skip_serializing_if = "Option::is_none")]
    budget: Option<Budget>,
}

/// Changes to the limits of a user or a group. An omitted field is left unchanged, and null removes the limit.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct UpdateUserLimits {
    #[serde(default, deserialize_with = "present")]
    #[schema(value_type = Option<RateLimit>)]
    rate_limit: Option<Option<RateLimit>>,
    #[serde(default, deserialize_with = "present")]
    #[schema(value_type = Option<Budget>)]
    budget: Option<Option<Budget>>,
}

async fn get_limits(actor: &Actor, holder: Holder<'_>) -> Result<Versioned<Json<UserLimits>>> {
    let own = OwnLimits::new(limits::get(actor, holder).await?.iter());
    Ok(Versioned(own.version(), Json(UserLimits { rate_limit: own.rate_limit, budget: own.budget })))
}

async fn set_limits(
    actor: &Actor,
    holder: Holder<'_>,
    body: UpdateUserLimits,
    precondition: &Precondition,
) -> Result<Text> {
    let UpdateUserLimits { rate_limit, budget } = body;
    if rate_limit.is_none() && budget.is_none() {
        return Err(Error::invalid("The body is empty. Send rate_limit, budget or both."));
    }
    limits::set(actor, holder, OwnLimitChanges { rate_limit, budget }, precondition).await?;
    Ok(text("The limits were updated"))
}

async fn get_for_user(actor: Actor, Path(user): Path<String>) -> Result<Versioned<Json<UserLimits>>> {
    get_limits(&actor, Holder::User(&user)).await
}

async fn get_for_group(actor: Actor, Path(group): Path<String>) -> Result<Versioned<Json<UserLimits>>> {
    get_limits(&actor, Holder::Group(&group)).await
}

async fn set_for_user(
    actor: Actor,
    user: Path<String>,
    precondition: Precondition,
    body: Json<UpdateUserLimits>,
) -> Result<Text> {
    set_limits(&actor, Holder::User(&user), body.0, &precondition).await
}

async fn set_for_group(
    actor: Actor,
    group: Path<String>,
    precondition: Precondition,
    body: Json<UpdateUserLimits>,
) -> Result<Text> {
    set_limits(&actor, Holder::Group(&group), body.0, &precondition).await
}
