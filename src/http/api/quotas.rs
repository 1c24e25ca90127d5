use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::accounts::{quota, users};
use crate::error::Result;
use crate::http::Endpoint;
use crate::http::conditional::Versioned;
use crate::http::extract::{Json, Path};
use crate::http::reply::{Text, text};
use crate::http::rule::{ADMIN_READ, ADMIN_SESSION};
use crate::http::spec::{get, post};
use crate::storage::Kind;
use crate::store::Actor;
use crate::version::Precondition;

pub(super) fn endpoints() -> Vec<Endpoint> {
    vec![
        get("/api/admin/users/storage/{user}", "Get a user's storage quota and usage").requires(ADMIN_READ, get_usage),
        post("/api/admin/users/update_quota/{user}", "Change a user's storage quota").requires(ADMIN_SESSION, update),
    ]
}

#[derive(Serialize, ToSchema)]
struct StorageSummary {
    quota_mib: i64,
    /// The bytes that count against the quota: tokens, audit events, variables, resources, triggers and jobs.
    used_bytes: i64,
    /// The bytes used by jobs of the user's public triggers. These may use an additional quarter of the quota.
    public_job_bytes: i64,
    /// The bytes used by jobs of the user's signed triggers. These may use an additional quarter of the quota.
    signed_job_bytes: i64,
}

async fn get_usage(actor: Actor, Path(user): Path<String>) -> Result<Versioned<Json<StorageSummary>>> {
    let usage = quota::usage(&actor, users::get(&actor, &user).await?.id).await?;
    let summary = StorageSummary {
        quota_mib: usage.quota_mib,
        used_bytes: usage.main_quota_bytes(),
        public_job_bytes: usage.bytes(Kind::PublicJobs),
        signed_job_bytes: usage.bytes(Kind::SignedJobs),
    };
    Ok(Versioned(quota::version(&usage), Json(summary)))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct StorageQuota {
    /// The new quota in MiB, or null to restore the default.
    #[serde(deserialize_with = "Option::deserialize")]
    #[schema(required = true, minimum = 1)]
    quota_mib: Option<i64>,
}

async fn update(
    actor: Actor,
    Path(user): Path<String>,
    precondition: Precondition,
    Json(body): Json<StorageQuota>,
) -> Result<Text> {
    quota::set(&actor, &user, body.quota_mib, &precondition).await?;
    Ok(text("The quota was updated"))
}
