//! Service accounts and their tokens. The routes for users, members and groups also accept service accounts.

use std::sync::Arc;

use super::admin::{Named, UserQuery, UserSummary};
use super::token_types::{CreateToken, TokenSummary};
use super::tokens::{self, RotateToken, TokenQuery};
use crate::access::Permit;
use crate::accounts::{registration, users};
use crate::error::Result;
use crate::http::extract::{Json, Path, Query};
use crate::http::reply::{Created, JsonList, created, json_list};
use crate::http::rule::{ADMIN_READ, ADMIN_SESSION};
use crate::http::spec::{get, post};
use crate::http::{Endpoint, RequestContext};
use crate::paging::Paging;
use crate::store::Actor;

pub(super) fn endpoints() -> Vec<Endpoint> {
    vec![
        get("/api/admin/service_accounts/list", "List all service accounts").requires(ADMIN_READ, list),
        post("/api/admin/service_accounts/create", "Create a service account, which cannot sign in")
            .requires(ADMIN_SESSION, create),
        post("/api/admin/service_accounts/create_token/{name}", "Create a token for a service account")
            .requires(ADMIN_SESSION, create_token),
        post("/api/admin/service_accounts/rotate_token/{name}/{prefix}", "Rotate a service account's token")
            .requires(ADMIN_SESSION, rotate_token),
        get("/api/admin/service_accounts/list_tokens/{name}", "List a service account's tokens")
            .requires(ADMIN_READ, list_tokens),
    ]
}

async fn list(actor: Actor, paging: Paging, Query(query): Query<UserQuery>) -> Result<JsonList<UserSummary>> {
    Ok(json_list(users::list(&actor, query.q.as_deref(), Some(true), paging).await?.rows))
}

async fn create(actor: Actor, Json(Named { name }): Json<Named>) -> Result<Created> {
    Ok(created(registration::add_service_account(&actor, &name).await?.username))
}

async fn create_token(
    permit: Arc<Permit>,
    context: Arc<RequestContext>,
    Path(name): Path<String>,
    body: Json<CreateToken>,
) -> Result<Created> {
    tokens::create(Arc::new(permit.for_service_account(&name).await?), context, body).await
}

async fn rotate_token(permit: Arc<Permit>, path: Path<(String, String)>, body: Json<RotateToken>) -> Result<Created> {
    let Path((name, prefix)) = path;
    tokens::rotate(Arc::new(permit.for_service_account(&name).await?), Path(prefix), body).await
}

async fn list_tokens(
    permit: Arc<Permit>,
    Path(name): Path<String>,
    paging: Paging,
    Query(query): Query<TokenQuery>,
) -> Result<JsonList<TokenSummary>> {
    let account = users::get_service_account(&permit.actor(), &name).await?;
    let actor = Actor { service_account: Some(account.id), ..permit.actor() };
    tokens::search(&actor, permit.party(), &query.parse()?, paging).await
}
