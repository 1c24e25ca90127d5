//! Service accounts, and their tokens. The routes for users, members and groups take them too.

use std::sync::Arc;

use axum::response::Response;

use super::admin::{self, Named, UserSummary};
use super::tokens::{self, CreateToken, RotateToken, TokenSummary};
use crate::access::Permit;
use crate::accounts::{joining, users};
use crate::error::Result;
use crate::http::draft::route;
use crate::http::endpoint::Endpoint;
use crate::http::rule::{ADMIN_READ, GRANT};
use crate::http::{Call, reply};
use crate::store::Actor;

pub(super) fn endpoints() -> Vec<Endpoint> {
    vec![
        route("GET", "/api/admin/service_accounts/list", "All service accounts")
            .paged()
            .gives_list::<UserSummary>()
            .needs(ADMIN_READ, async |permit: Arc<Permit>, call: Call| {
                admin::list_users(&permit, &call, Some(true)).await
            }),
        route("POST", "/api/admin/service_accounts/create", "Make a user who cannot sign in")
            .body::<Named>()
            .gives_text(201)
            .needs(GRANT, create),
        route("POST", "/api/admin/service_accounts/create_token/{name}", "Make a token of a service account")
            .body::<CreateToken>()
            .gives_text(201)
            .needs(GRANT, async |permit: Arc<Permit>, call: Call| {
                tokens::create(managing(&permit, &call).await?, call).await
            }),
        route("POST", "/api/admin/service_accounts/rotate_token/{name}/{prefix}", "Give such a token a new secret")
            .body::<RotateToken>()
            .gives_text(201)
            .needs(GRANT, async |permit: Arc<Permit>, call: Call| {
                tokens::rotate(managing(&permit, &call).await?, call).await
            }),
        tokens::listing(route("GET", "/api/admin/service_accounts/list_tokens/{name}", "A service account's tokens"))
            .gives_list::<TokenSummary>()
            .needs(ADMIN_READ, list_tokens),
    ]
}

async fn create(permit: Arc<Permit>, call: Call) -> Result<Response> {
    reply::created(&joining::add_service_account(&permit.actor(), &call.json::<Named>()?.name).await?.username)
}

async fn managing(permit: &Permit, call: &Call) -> Result<Arc<Permit>> {
    permit.for_service_account(call.params.get("name")).await.map(Arc::new)
}

async fn list_tokens(permit: Arc<Permit>, call: Call) -> Result<Response> {
    let account = users::service_account(&permit.actor(), call.params.get("name")).await?;
    tokens::list(&Actor { service_account: Some(account.id), ..permit.actor() }, permit.party(), &call, false).await
}
