//! Service accounts and their tokens. The routes for users, members and groups also accept service accounts.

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
        route("GET", "/api/admin/service_accounts/list", "List all service accounts")
            .paged()
            .gives_list::<UserSummary>()
            .needs(ADMIN_READ, async |permit: Arc<Permit>, context: Call| {
                admin::list_users(&permit, &context, Some(true)).await
            }),
        route("POST", "/api/admin/service_accounts/create", "Create a service account, which cannot sign in")
            .body::<Named>()
            .gives_text(201)
            .needs(GRANT, create),
        route("POST", "/api/admin/service_accounts/create_token/{name}", "Create a token for a service account")
            .body::<CreateToken>()
            .gives_text(201)
            .needs(GRANT, async |permit: Arc<Permit>, context: Call| {
                tokens::create(managing(&permit, &context).await?, context).await
            }),
        route("POST", "/api/admin/service_accounts/rotate_token/{name}/{prefix}", "Rotate a service account's token")
            .body::<RotateToken>()
            .gives_text(201)
            .needs(GRANT, async |permit: Arc<Permit>, context: Call| {
                tokens::rotate(managing(&permit, &context).await?, context).await
            }),
        tokens::listing(route(
            "GET",
            "/api/admin/service_accounts/list_tokens/{name}",
            "List a service account's tokens",
        ))
        .gives_list::<TokenSummary>()
        .needs(ADMIN_READ, list_tokens),
    ]
}

async fn create(permit: Arc<Permit>, context: Call) -> Result<Response> {
    reply::created(&joining::add_service_account(&permit.actor(), &context.json::<Named>()?.name).await?.username)
}

async fn managing(permit: &Permit, context: &Call) -> Result<Arc<Permit>> {
    permit.for_service_account(context.params.get("name")).await.map(Arc::new)
}

async fn list_tokens(permit: Arc<Permit>, context: Call) -> Result<Response> {
    let account = users::service_account(&permit.actor(), context.params.get("name")).await?;
    tokens::list(&Actor { service_account: Some(account.id), ..permit.actor() }, permit.party(), &context, false).await
}
