//! Trusts, which define the CI workloads that may act as a service account.

use std::sync::Arc;

use axum::response::Response;

use crate::access::Permit;
use crate::error::Result;
use crate::grants::ci::{NewTrust, Trust, trusts};
use crate::http::endpoint::Endpoint;
use crate::http::rule::{ADMIN_READ, ADMIN_SESSION, ADMIN_WRITE};
use crate::http::spec::route;
use crate::http::{RequestContext, reply};

pub(super) fn endpoints() -> Vec<Endpoint> {
    vec![
        route("POST", "/api/admin/service_accounts/trust/{name}", "Trust a workload and return the trust's ID")
            .body::<NewTrust>()
            .returns_text(201)
            .requires(ADMIN_SESSION, create),
        route("GET", "/api/admin/service_accounts/list_trusts/{name}", "List a service account's trusts")
            .returns_list::<Trust>()
            .requires(ADMIN_READ, list),
        route("DELETE", "/api/admin/service_accounts/delete_trust/{name}/{id}", "Delete a trust and revoke its tokens")
            .requires(ADMIN_WRITE, delete),
    ]
}

async fn create(permit: Arc<Permit>, context: RequestContext) -> Result<Response> {
    reply::created(&trusts::create(&permit.actor(), context.params.get("name"), &context.json()?).await?.to_string())
}

async fn list(permit: Arc<Permit>, context: RequestContext) -> Result<Response> {
    reply::json(trusts::list(&permit.actor(), context.params.get("name")).await?)
}

async fn delete(permit: Arc<Permit>, context: RequestContext) -> Result<Response> {
    trusts::delete(&permit.actor(), context.params.get("name"), context.params.get("id")).await?;
    reply::text("The trust is deleted, and its tokens have ended")
}
