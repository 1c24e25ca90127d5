use std::sync::Arc;

use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::token_types::{CreateToken, TokenSummary};
use crate::access::Permit;
use crate::capacity::Party;
use crate::error::{Error, Result};
use crate::http::conditional::Versioned;
use crate::http::extract::{Json, Path, Query};
use crate::http::reply::{Created, JsonList, Text, created, json_list, text};
use crate::http::rule::{ADMIN_READ, AccessRule, READ_OWN, WRITE_OWN};
use crate::http::spec::{get, post};
use crate::http::{Endpoint, RequestContext};
use crate::paging::Paging;
use crate::scope::{Domain, Scope};
use crate::store::Actor;
use crate::tokens::{self, Filter, Sort, TokenSearch};

pub(super) fn endpoints() -> Vec<Endpoint> {
    vec![
        post("/api/users/tokens/create", "Create a token").requires(WRITE_OWN, create),
        get("/api/users/tokens/list", "List your tokens, newest first by default").requires(READ_OWN, list_own),
        get("/api/admin/tokens/list", "List all tokens, newest first by default").requires(ADMIN_READ, list_all),
        get("/api/users/tokens/get/{prefix}", "Get one of your tokens").requires(READ_OWN, get_one),
        get("/api/auth/token", "Get the owner and scopes of the token that you send")
            .requires(AccessRule::AnyTokenInItsWorkspace, get_current),
        post("/api/users/tokens/rotate/{prefix}", "Give a token a new secret").requires(AccessRule::Rotation, rotate),
        get("/api/tokens/list/scopes", "List the available scopes").requires(AccessRule::AnyToken, catalog),
        post("/api/tokens/leaked", "Report a leaked token").returns::<Text>(202).public(report_leak),
    ]
}

pub(super) async fn create(
    permit: Arc<Permit>,
    context: Arc<RequestContext>,
    Json(body): Json<CreateToken>,
) -> Result<Created> {
    // An empty body, as from an unset shell variable, must not create a token with full access.
    if context.has_blank_body() {
        return Err(Error::invalid("The body is empty. Send {} for a token with full access."));
    }
    Ok(created(permit.create_token(body.try_into()?).await?.secret.expose()))
}

#[derive(Deserialize, IntoParams)]
pub(super) struct TokenQuery {
    /// `all`, `active`, `expiring` (within 7 days), `expired`, `unused` (for 90 days), `full_access`, `denied` (in
    /// the last 7 days), `breaks_rules` or `revoked`. Only the last of these lists revoked tokens.
    filter: Option<String>,
    /// `newest`, `oldest`, `last_used` (latest first) or `expiry` (earliest first).
    sort: Option<String>,
    /// Part of a label, prefix or scope.
    q: Option<String>,
}

impl TokenQuery {
    pub(super) fn parse(&self) -> Result<TokenSearch<'_>> {
        let filter = Filter::parse(self.filter.as_deref())?;
        let sort = Sort::parse(self.sort.as_deref())?;
        Ok(TokenSearch { text: self.q.as_deref(), filter, sort, ..TokenSearch::default() })
    }
}

type TokenList = JsonList<TokenSummary>;

async fn list_own(permit: Arc<Permit>, paging: Paging, Query(query): Query<TokenQuery>) -> Result<TokenList> {
    search(&permit.actor(), permit.party(), &query.parse()?, paging).await
}

async fn list_all(permit: Arc<Permit>, paging: Paging, Query(query): Query<TokenQuery>) -> Result<TokenList> {
    search(&permit.actor(), permit.party(), &TokenSearch { across_users: true, ..query.parse()? }, paging).await
}

pub(super) async fn search(actor: &Actor, party: Party, search: &TokenSearch<'_>, paging: Paging) -> Result<TokenList> {
    let results = tokens::search(actor, search, paging).await?;
    if results.fits_one_batch() {
        return Ok(json_list(results.load().await?.rows));
    }
    JsonList::stream(party, results.into_batches()).await
}

async fn get_one(actor: Actor, Path(prefix): Path<String>) -> Result<Versioned<Json<TokenSummary>>> {
    let listed = tokens::get(&actor, &prefix).await?;
    Ok(Versioned(listed.version(), Json(listed.into())))
}

/// The token that made the request.
#[derive(Serialize, ToSchema)]
struct CurrentToken {
    username: String,
    token_prefix: String,
    /// The token's scopes, or null if it has its owner's full permissions.
    scopes: Option<Vec<String>>,
}

async fn get_current(permit: Arc<Permit>) -> Result<Json<CurrentToken>> {
    Ok(Json(CurrentToken {
        username: permit.user().username.clone(),
        token_prefix: permit.token().prefix().to_owned(),
        scopes: permit.token().limits.scopes.as_ref().map(|scopes| scopes.texts()),
    }))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct RotateToken {
    /// How many seconds the old secret remains valid. The default is 0.
    #[schema(maximum = 2_592_000)]
    grace_seconds: Option<u64>,
}

pub(super) async fn rotate(permit: Arc<Permit>, prefix: Path<String>, body: Json<RotateToken>) -> Result<Created> {
    Ok(created(permit.rotate(&prefix, body.0.grace_seconds.unwrap_or(0), None).await?.secret.expose()))
}

#[derive(Serialize, ToSchema)]
struct ScopeDomain {
    /// The domain's display name.
    name: String,
    description: String,
    scopes: Vec<ScopeDefinition>,
}

#[derive(Serialize, ToSchema)]
struct ScopeDefinition {
    value: String,
    label: &'static str,
    /// Whether the scope can be restricted to paths.
    requires_resource_path: bool,
}

async fn catalog(context: Arc<RequestContext>) -> Result<JsonList<ScopeDomain>> {
    let describe = |domain: &Domain| {
        let scopes = domain.actions().iter().map(|&action| ScopeDefinition {
            value: Scope::whole(&domain.name, action).key(),
            label: domain.action_title(action),
            requires_resource_path: domain.takes_paths(action),
        });
        ScopeDomain { name: domain.title.clone(), description: domain.description.clone(), scopes: scopes.collect() }
    };
    Ok(json_list(context.app.authenticator.policy().catalog().domains.iter().map(describe)))
}

#[derive(Deserialize, ToSchema)]
struct LeakReport {
    token: String,
}

async fn report_leak(context: Arc<RequestContext>, Json(report): Json<LeakReport>) -> Result<Response> {
    context.app.authenticator.report_leak(context.address, &report.token).await?;
    Ok((StatusCode::ACCEPTED, text("Thank you")).into_response())
}
