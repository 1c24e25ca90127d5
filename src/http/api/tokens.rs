//! Creating, listing and rotating tokens.

use std::sync::Arc;

use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use serde::{Deserialize, Serialize};
use serde_with::skip_serializing_none;
use utoipa::{IntoParams, ToSchema};

use crate::access::Permit;
use crate::capacity::Party;
use crate::clock::Timestamp;
use crate::error::{Error, Result};
use crate::http::RequestContext;
use crate::http::endpoint::Endpoint;
use crate::http::extract::{Json, Path, Query};
use crate::http::reply::{Created, JsonList, Text, created, json_list, text};
use crate::http::rule::{ADMIN_READ, AccessRule, READ_OWN, WRITE_OWN};
use crate::http::spec::{get, post};
use crate::paging::Paging;
use crate::scope::{Domain, Scope};
use crate::store::Actor;
use crate::tokens::{self, Filter, ListedToken, NewToken, RateLimit, Sort, TokenSearch};

pub(super) fn endpoints() -> Vec<Endpoint> {
    vec![
        post("/api/users/tokens/create", "Create a token").requires(WRITE_OWN, create),
        get("/api/users/tokens/list", "List your tokens, newest first by default").requires(READ_OWN, list_own),
        get("/api/admin/tokens/list", "List all tokens, newest first by default").requires(ADMIN_READ, list_all),
        get("/api/users/tokens/get/{prefix}", "Get one of your tokens").requires(READ_OWN, get_one),
        post("/api/users/tokens/rotate/{prefix}", "Give a token a new secret").requires(AccessRule::Rotation, rotate),
        get("/api/tokens/list/scopes", "List the available scopes").requires(AccessRule::AnyToken, catalog),
        post("/api/tokens/leaked", "Report a leaked token").returns::<Text>(202).public(report_leak),
    ]
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct CreateToken {
    label: Option<String>,
    /// An RFC 3339 time, or a date, which means the end of that day in UTC.
    expiration: Option<String>,
    /// The token's scopes. If omitted or null, the token has its owner's full permissions.
    scopes: Option<Vec<String>>,
    workspace_id: Option<String>,
    read_only: Option<bool>,
    /// The IP addresses and CIDR networks from which the token may be used.
    allowed_ips: Option<Vec<String>>,
    rate_limit: Option<RateLimit>,
    /// Lets the token rotate itself without `users:write`.
    self_rotate: Option<bool>,
}

pub(super) async fn create(
    permit: Arc<Permit>,
    context: Arc<RequestContext>,
    Json(body): Json<CreateToken>,
) -> Result<Created> {
    // An empty body, as from an unset shell variable, must not create a token with full access.
    if context.body.trim_ascii().is_empty() {
        return Err(Error::invalid("The body is empty. Send {} for a token with full access."));
    }
    let new_token = NewToken {
        label: body.label,
        scopes: body.scopes,
        expires_at: body.expiration.as_deref().map(Timestamp::parse_deadline).transpose()?,
        workspace_id: body.workspace_id,
        read_only: body.read_only,
        allowed_ips: body.allowed_ips,
        rate_limit: body.rate_limit,
        self_rotate: body.self_rotate.unwrap_or(false),
        ..NewToken::default()
    };
    Ok(created(permit.create_token(new_token).await?.secret.expose()))
}

#[skip_serializing_none]
#[derive(Serialize, ToSchema)]
pub(super) struct TokenSummary {
    token_prefix: String,
    created_at: Timestamp,
    /// When the token was last used. Equals `created_at` if it has never been used.
    last_used_at: Timestamp,
    read_only: bool,
    email: String,
    label: Option<String>,
    expiration: Option<Timestamp>,
    scopes: Option<Vec<String>>,
    workspace_id: Option<String>,
    allowed_ips: Option<Vec<String>>,
    rate_limit: Option<RateLimit>,
    self_rotate: Option<bool>,
    /// When the token was rotated. Its grace period may or may not have ended.
    rotated_at: Option<Timestamp>,
    leaked_at: Option<Timestamp>,
    /// The only guarded service for which the token is valid.
    service: Option<String>,
    /// The OAuth client to which the token was granted.
    client_id: Option<String>,
}

impl From<ListedToken> for TokenSummary {
    fn from(ListedToken { token, scopes, email, last_used_at, client_id, .. }: ListedToken) -> Self {
        Self {
            token_prefix: token.prefix,
            created_at: token.created_at,
            last_used_at: last_used_at.unwrap_or(token.created_at),
            read_only: token.limits.read_only,
            email,
            label: token.label,
            expiration: token.limits.expires_at,
            allowed_ips: token.limits.network_texts(),
            scopes,
            workspace_id: token.limits.workspace_id,
            rate_limit: token.limits.rate_limit,
            self_rotate: token.limits.self_rotate.then_some(true),
            rotated_at: token.replaced_at,
            leaked_at: token.leaked_at,
            service: token.limits.service,
            client_id,
        }
    }
}

#[derive(Deserialize, IntoParams)]
pub(super) struct TokenQuery {
    filter: Option<String>,
    sort: Option<String>,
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

async fn get_one(actor: Actor, Path(prefix): Path<String>) -> Result<Json<TokenSummary>> {
    Ok(Json(tokens::get(&actor, &prefix).await?.into()))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct RotateToken {
    /// How many seconds the old secret remains valid. The default is 0.
    #[schema(maximum = 2_592_000)]
    grace_seconds: Option<u64>,
}

pub(super) async fn rotate(
    permit: Arc<Permit>,
    Path(prefix): Path<String>,
    body: Json<RotateToken>,
) -> Result<Created> {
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
