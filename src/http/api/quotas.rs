//! Users' storage quotas.

use std::sync::Arc;

use axum::response::Response;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::access::Permit;
use crate::accounts::{quota, users};
use crate::error::Result;
use crate::http::context::required_nullable;
use crate::http::endpoint::Endpoint;
use crate::http::rule::{ADMIN_READ, ADMIN_SESSION};
use crate::http::spec::route;
use crate::http::{RequestContext, reply};
use crate::storage::Kind;

pub(super) fn endpoints() -> Vec<Endpoint> {
    vec![
        route("GET", "/api/admin/users/storage/{user}", "Get a user's storage quota and usage")
            .returns::<StorageSummary>()
            .requires(ADMIN_READ, get),
        route("POST", "/api/admin/users/update_quota/{user}", "Change a user's storage quota")
            .body::<StorageQuota>()
            .requires(ADMIN_SESSION, update),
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

async fn get(permit: Arc<Permit>, context: RequestContext) -> Result<Response> {
    let actor = permit.actor();
    let usage = quota::usage(&actor, users::get(&actor, context.params.get("user")).await?.id).await?;
    reply::json(StorageSummary {
        quota_mib: usage.quota_mib,
        used_bytes: usage.own_bytes(),
        public_job_bytes: usage.bytes(Kind::PublicJobs),
        signed_job_bytes: usage.bytes(Kind::SignedJobs),
    })
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct StorageQuota {
    /// The new quota in MiB, or null to restore the default.
    #[serde(deserialize_with = "required_nullable")]
    #[schema(required = true, minimum = 1)]
    quota_mib: Option<i64>,
}

async fn update(permit: Arc<Permit>, context: RequestContext) -> Result<Response> {
    quota::set(&permit.actor(), context.params.get("user"), context.json::<StorageQuota>()?.quota_mib).await?;
    reply::text("The quota is updated")
}
