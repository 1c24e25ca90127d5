//! Trusts, which define the CI workloads that may act as a service account.

use std::sync::Arc;

use axum::response::Response;

use crate::access::Permit;
use crate::error::Result;
use crate::grants::ci::{NewTrust, Trust, trusts};
use crate::http::draft::route;
use crate::http::endpoint::Endpoint;
use crate::http::rule::{ADMIN_READ, GRANT, TAKE_AWAY};
use crate::http::{Call, reply};

pub(super) fn endpoints() -> Vec<Endpoint> {
    vec![
        route("POST", "/api/admin/service_accounts/trust/{name}", "Trust a workload and return the trust's ID")
            .body::<NewTrust>()
            .gives_text(201)
            .needs(GRANT, create),
        route("GET", "/api/admin/service_accounts/list_trusts/{name}", "List a service account's trusts")
            .gives_list::<Trust>()
            .needs(ADMIN_READ, list),
        route("DELETE", "/api/admin/service_accounts/delete_trust/{name}/{id}", "Delete a trust and revoke its tokens")
            .needs(TAKE_AWAY, delete),
    ]
}

async fn create(permit: Arc<Permit>, context: Call) -> Result<Response> {
    reply::created(&trusts::create(&permit.actor(), context.params.get("name"), &context.json()?).await?.to_string())
}

async fn list(permit: Arc<Permit>, context: Call) -> Result<Response> {
    reply::json(trusts::list(&permit.actor(), context.params.get("name")).await?)
}

async fn delete(permit: Arc<Permit>, context: Call) -> Result<Response> {
    trusts::delete(&permit.actor(), context.params.get("name"), context.params.get("id")).await?;
    reply::text("The trust is deleted, and its tokens have ended")
}
