//! Service accounts and their tokens. The routes for users, members and groups also accept service accounts.

use std::sync::Arc;

use axum::response::Response;

use super::admin::{self, Named, UserSummary};
use super::tokens::{self, CreateToken, RotateToken, TokenSummary};
use crate::access::Permit;
use crate::accounts::{registration, users};
use crate::error::Result;
use crate::http::endpoint::Endpoint;
use crate::http::rule::{ADMIN_READ, ADMIN_SESSION};
use crate::http::spec::route;
use crate::http::{RequestContext, reply};
use crate::store::Actor;

pub(super) fn endpoints() -> Vec<Endpoint> {
    vec![
        route("GET", "/api/admin/service_accounts/list", "List all service accounts")
            .paged()
            .returns_list::<UserSummary>()
            .requires(ADMIN_READ, async |permit: Arc<Permit>, context: RequestContext| {
                admin::list_users(&permit, &context, Some(true)).await
            }),
        route("POST", "/api/admin/service_accounts/create", "Create a service account, which cannot sign in")
            .body::<Named>()
            .returns_text(201)
            .requires(ADMIN_SESSION, create),
        route("POST", "/api/admin/service_accounts/create_token/{name}", "Create a token for a service account")
            .body::<CreateToken>()
            .returns_text(201)
            .requires(ADMIN_SESSION, async |permit: Arc<Permit>, context: RequestContext| {
                tokens::create(account_permit(&permit, &context).await?, context).await
            }),
        route("POST", "/api/admin/service_accounts/rotate_token/{name}/{prefix}", "Rotate a service account's token")
            .body::<RotateToken>()
            .returns_text(201)
            .requires(ADMIN_SESSION, async |permit: Arc<Permit>, context: RequestContext| {
                tokens::rotate(account_permit(&permit, &context).await?, context).await
            }),
        tokens::list_route(route(
            "GET",
            "/api/admin/service_accounts/list_tokens/{name}",
            "List a service account's tokens",
        ))
        .returns_list::<TokenSummary>()
        .requires(ADMIN_READ, list_tokens),
    ]
}

async fn create(permit: Arc<Permit>, context: RequestContext) -> Result<Response> {
    reply::created(&registration::add_service_account(&permit.actor(), &context.json::<Named>()?.name).await?.username)
}

async fn account_permit(permit: &Permit, context: &RequestContext) -> Result<Arc<Permit>> {
    permit.for_service_account(context.params.get("name")).await.map(Arc::new)
}

async fn list_tokens(permit: Arc<Permit>, context: RequestContext) -> Result<Response> {
    let account = users::get_service_account(&permit.actor(), context.params.get("name")).await?;
    tokens::list(&Actor { service_account: Some(account.id), ..permit.actor() }, permit.party(), &context, false).await
}
