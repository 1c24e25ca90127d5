//! The rate limits on users and groups.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::access::Permit;
use crate::accounts::limits::{self, Holder, UserLimit};
use crate::accounts::users;
use crate::error::Result;
use crate::http::Endpoint;
use crate::http::conditional::Versioned;
use crate::http::extract::{Json, Path};
use crate::http::reply::{JsonList, Text, json_list, text};
use crate::http::rule::{ADMIN_READ, ADMIN_SESSION, READ_OWN};
use crate::http::spec::{get, post};
use crate::store::Actor;
use crate::tokens::RateLimit;
use crate::version::Precondition;

const UPDATED: &str = "The limits were updated";

pub(super) fn endpoints() -> Vec<Endpoint> {
    vec![
        get("/api/users/allowances", "List the rate limits that your tokens share, and what is left of them")
            .requires(READ_OWN, list_own_allowances),
        get("/api/admin/users/allowances/{user}", "List the rate limits that a user's tokens share")
            .requires(ADMIN_READ, list_allowances),
        get("/api/admin/users/limits/{user}", "Get a user's own limits").requires(ADMIN_READ, get_for_user),
        post("/api/admin/users/update_limits/{user}", "Set limits on a user, which replace those of their groups")
            .requires(ADMIN_SESSION, set_for_user),
        get("/api/admin/groups/limits/{group}", "Get a group's limits").requires(ADMIN_READ, get_for_group),
        post("/api/admin/groups/update_limits/{group}", "Set limits on each member of a group")
            .requires(ADMIN_SESSION, set_for_group),
    ]
}

#[derive(Serialize, ToSchema)]
struct Allowance {
    rate_limit: RateLimit,
    /// The group that has this limit, or null if it is the user's own.
    group: Option<String>,
    set_by: String,
    /// How many requests are left now.
    remaining: u32,
}

impl From<(UserLimit, u32)> for Allowance {
    fn from((UserLimit { rate_limit, group, set_by }, remaining): (UserLimit, u32)) -> Self {
        Self { rate_limit, group, set_by, remaining }
    }
}

async fn list_own_allowances(permit: Arc<Permit>) -> Result<JsonList<Allowance>> {
    permit.user_limits(permit.user().id).await.map(json_list)
}

async fn list_allowances(permit: Arc<Permit>, Path(user): Path<String>) -> Result<JsonList<Allowance>> {
    permit.user_limits(users::get(&permit.actor(), &user).await?.id).await.map(json_list)
}

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct UserLimits {
    /// The rate limit that all of a user's tokens share, or null for none.
    // `deserialize_with` makes the field required, so that an empty body does not remove the limit.
    #[serde(deserialize_with = "Option::deserialize")]
    #[schema(required)]
    rate_limit: Option<RateLimit>,
}

async fn get_limits(actor: &Actor, holder: Holder<'_>) -> Result<Versioned<Json<UserLimits>>> {
    let limit = limits::get(actor, holder).await?;
    Ok(Versioned(limits::version(limit.as_ref()), Json(UserLimits { rate_limit: limit.map(|limit| limit.rate_limit) })))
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
    body: Json<UserLimits>,
) -> Result<Text> {
    limits::set(&actor, Holder::User(&user), body.0.rate_limit, &precondition).await.map(|()| text(UPDATED))
}

async fn set_for_group(
    actor: Actor,
    group: Path<String>,
    precondition: Precondition,
    body: Json<UserLimits>,
) -> Result<Text> {
    limits::set(&actor, Holder::Group(&group), body.0.rate_limit, &precondition).await.map(|()| text(UPDATED))
}
