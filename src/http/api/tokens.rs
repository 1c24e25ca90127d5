//! Creating, listing and rotating tokens.

use std::sync::Arc;

use axum::http::StatusCode;
use axum::response::Response;
use futures_util::TryStreamExt;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::access::Permit;
use crate::capacity::Party;
use crate::clock::Timestamp;
use crate::error::{Error, Result};
use crate::http::endpoint::Endpoint;
use crate::http::rule::{AccessRule, READ_OWN, WRITE_OWN};
use crate::http::spec::{ParamKind, RouteSpec, route};
use crate::http::{RequestContext, reply};
use crate::scope::{Domain, Scope};
use crate::store::Actor;
use crate::tokens::{self, Filter, ListedToken, NewToken, RateLimit, Sort, TokenSearch};

pub(super) fn endpoints() -> Vec<Endpoint> {
    vec![
        route("POST", "/api/users/tokens/create", "Create a token")
            .body::<CreateToken>()
            .returns_text(201)
            .requires(WRITE_OWN, create),
        list_route(route("GET", "/api/users/tokens/list", "List your tokens, newest first by default"))
            .returns_list::<TokenSummary>()
            .requires(READ_OWN, async |permit: Arc<Permit>, context: RequestContext| {
                list(&permit.actor(), permit.party(), &context, false).await
            }),
        route("GET", "/api/users/tokens/get/{prefix}", "Get one of your tokens")
            .returns::<TokenSummary>()
            .requires(READ_OWN, get),
        route("POST", "/api/users/tokens/rotate/{prefix}", "Give a token a new secret")
            .body::<RotateToken>()
            .returns_text(201)
            .requires(AccessRule::Rotation, rotate),
        route("GET", "/api/tokens/list/scopes", "List the available scopes")
            .returns_list::<ScopeDomain>()
            .requires(AccessRule::AnyToken, catalog),
        route("POST", "/api/tokens/leaked", "Report a leaked token")
            .body::<LeakReport>()
            .returns_text(202)
            .public(report_leak),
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

pub(super) async fn create(permit: Arc<Permit>, context: RequestContext) -> Result<Response> {
    // An empty body, as from an unset shell variable, must not create a token with full access.
    if context.body.trim_ascii().is_empty() {
        return Err(Error::invalid("The body is empty. Send {} for a token with full access."));
    }
    let body: CreateToken = context.json()?;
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
    reply::created(permit.create_token(new_token).await?.secret.expose())
}

#[derive(Serialize, ToSchema)]
pub(super) struct TokenSummary {
    token_prefix: String,
    created_at: Timestamp,
    /// When the token was last used. Equals `created_at` if it has never been used.
    last_used_at: Timestamp,
    read_only: bool,
    email: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    label: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    expiration: Option<Timestamp>,
    #[serde(skip_serializing_if = "Option::is_none")]
    scopes: Option<Vec<String>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    workspace_id: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    allowed_ips: Option<Vec<String>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    rate_limit: Option<RateLimit>,
    #[serde(skip_serializing_if = "Option::is_none")]
    self_rotate: Option<bool>,
    /// When the token was rotated. Its grace period may or may not have ended.
    #[serde(skip_serializing_if = "Option::is_none")]
    rotated_at: Option<Timestamp>,
    #[serde(skip_serializing_if = "Option::is_none")]
    leaked_at: Option<Timestamp>,
    /// The only guarded service for which the token is valid.
    #[serde(skip_serializing_if = "Option::is_none")]
    service: Option<String>,
    /// The OAuth client to which the token was granted.
    #[serde(skip_serializing_if = "Option::is_none")]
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

/// Declares the query parameters that [`list`] reads.
pub(super) fn list_route(route: RouteSpec) -> RouteSpec {
    route.paged().param("filter", ParamKind::Text).param("sort", ParamKind::Text).param("q", ParamKind::Text)
}

pub(super) async fn list(
    actor: &Actor,
    party: Party,
    context: &RequestContext,
    across_users: bool,
) -> Result<Response> {
    let text = context.query().get("q");
    let filter = Filter::parse(context.query().get_single("filter")?.as_deref())?;
    let sort = Sort::parse(context.query().get_single("sort")?.as_deref())?;
    let search = TokenSearch { text: text.as_deref(), filter, sort, across_users, ..TokenSearch::default() };
    let summaries = |rows: Vec<ListedToken>| rows.into_iter().map(TokenSummary::from).collect::<Vec<_>>();
    let results = tokens::search(actor, &search, context.paging()?).await?;
    if results.fits_one_batch() {
        return reply::json(summaries(results.load().await?.rows));
    }
    reply::json_array(party, results.into_batches().map_ok(summaries)).await
}

async fn get(permit: Arc<Permit>, context: RequestContext) -> Result<Response> {
    reply::json(TokenSummary::from(tokens::get(&permit.actor(), context.params.get("prefix")).await?))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct RotateToken {
    /// How many seconds the old secret remains valid. The default is 0.
    #[schema(maximum = 2_592_000)]
    grace_seconds: Option<u64>,
}

pub(super) async fn rotate(permit: Arc<Permit>, context: RequestContext) -> Result<Response> {
    let grace_seconds = context.json::<RotateToken>()?.grace_seconds.unwrap_or(0);
    reply::created(permit.rotate(context.params.get("prefix"), grace_seconds, None).await?.secret.expose())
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

async fn catalog(_: Arc<Permit>, context: RequestContext) -> Result<Response> {
    let describe = |domain: &Domain| {
        let scopes = domain.actions().iter().map(|&action| ScopeDefinition {
            value: Scope::whole(&domain.name, action).key(),
            label: domain.action_title(action),
            requires_resource_path: domain.takes_paths(action),
        });
        ScopeDomain { name: domain.title.clone(), description: domain.description.clone(), scopes: scopes.collect() }
    };
    reply::json(context.app.authenticator.policy().catalog().domains.iter().map(describe).collect::<Vec<_>>())
}

#[derive(Deserialize, ToSchema)]
struct LeakReport {
    token: String,
}

async fn report_leak(context: RequestContext) -> Result<Response> {
    context.app.authenticator.report_leak(context.address, &context.json::<LeakReport>()?.token).await?;
    reply::text_with_status(StatusCode::ACCEPTED, "Thank you")
}
