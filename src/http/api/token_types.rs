//! The request and response bodies that carry a token's limits.

use serde::{Deserialize, Serialize};
use serde_with::skip_serializing_none;
use utoipa::ToSchema;

use crate::access::IntrospectedToken;
use crate::clock::Timestamp;
use crate::error::{Error, Result};
use crate::http::extract::present;
use crate::tokens::{Budget, LimitChanges, Limits, ListedToken, Networks, NewToken, RateLimit};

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
    /// The most that the token can spend on models.
    budget: Option<Budget>,
    /// Lets the token rotate itself without `users:write`.
    self_rotate: Option<bool>,
}

impl TryFrom<CreateToken> for NewToken {
    type Error = Error;

    fn try_from(body: CreateToken) -> Result<Self> {
        let limits = LimitChanges {
            expires_at: body.expiration.as_deref().map(Timestamp::parse_deadline).transpose()?.map(Some),
            workspace_id: body.workspace_id,
            read_only: body.read_only,
            allowed_ips: body.allowed_ips.map(Some),
            rate_limit: body.rate_limit.map(Some),
            budget: body.budget.map(Some),
            self_rotate: body.self_rotate,
        };
        Ok(Self { label: body.label, scopes: body.scopes, limits, ..Self::default() })
    }
}

/// Changes to a token's limits. An omitted field is left unchanged, and null removes the limit.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct UpdateLimits {
    /// An RFC 3339 time, or a date, which means the end of that day in UTC.
    #[serde(default, deserialize_with = "present")]
    #[schema(value_type = Option<String>)]
    expiration: Option<Option<String>>,
    /// The IP addresses and CIDR networks from which the token may be used.
    #[serde(default, deserialize_with = "present")]
    #[schema(value_type = Option<Vec<String>>)]
    allowed_ips: Option<Option<Vec<String>>>,
    #[serde(default, deserialize_with = "present")]
    #[schema(value_type = Option<RateLimit>)]
    rate_limit: Option<Option<RateLimit>>,
    #[serde(default, deserialize_with = "present")]
    #[schema(value_type = Option<Budget>)]
    budget: Option<Option<Budget>>,
    #[serde(default, deserialize_with = "present")]
    #[schema(value_type = Option<bool>)]
    read_only: Option<Option<bool>>,
}

impl TryFrom<UpdateLimits> for LimitChanges {
    type Error = Error;

    fn try_from(UpdateLimits { expiration, allowed_ips, rate_limit, budget, read_only }: UpdateLimits) -> Result<Self> {
        let parse = |text: Option<String>| text.as_deref().map(Timestamp::parse_deadline).transpose();
        let expires_at = expiration.map(parse).transpose()?;
        let read_only = read_only.map(Option::unwrap_or_default);
        Ok(Self { expires_at, workspace_id: None, read_only, allowed_ips, rate_limit, budget, self_rotate: None })
    }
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
    budget: Option<Budget>,
    self_rotate: Option<bool>,
    /// When the token was rotated. Its grace period may or may not have ended.
    rotated_at: Option<Timestamp>,
    leaked_at: Option<Timestamp>,
    revoked_at: Option<Timestamp>,
    /// Present if the token is suspended because its owner is disabled.
    owner_disabled: Option<bool>,
    /// The only guarded service for which the token is valid.
    service: Option<String>,
    /// The OAuth client to which the token was granted.
    client_id: Option<String>,
}

impl From<ListedToken> for TokenSummary {
    fn from(ListedToken { token, scopes, email, is_owner_disabled, last_used_at, client_id, .. }: ListedToken) -> Self {
        let Limits {
            scopes: _,
            expires_at,
            workspace,
            service,
            read_only,
            allowed_ips,
            rate_limit,
            budget,
            self_rotate,
        } = token.limits;
        Self {
            token_prefix: token.prefix,
            created_at: token.created_at,
            last_used_at: last_used_at.unwrap_or(token.created_at),
            read_only: read_only.0,
            email,
            label: token.label,
            expiration: expires_at,
            allowed_ips: allowed_ips.as_ref().map(Networks::texts),
            scopes,
            workspace_id: workspace.map(|workspace| workspace.name),
            rate_limit,
            budget,
            self_rotate: self_rotate.0.then_some(true),
            rotated_at: token.replaced_at,
            leaked_at: token.leaked_at,
            revoked_at: token.revoked_at,
            owner_disabled: is_owner_disabled.then_some(true),
            service: service.map(|service| service.name),
            client_id,
        }
    }
}

/// A description of a token. For an inactive token, only `active` is present.
#[skip_serializing_none]
#[derive(Default, Serialize, ToSchema)]
pub(super) struct Introspection {
    active: bool,
    /// What the token may currently do in `workspace`, after applying read-only mode and its owner's permissions.
    scope: Option<String>,
    username: Option<String>,
    sub: Option<String>,
    token_type: Option<&'static str>,
    token_prefix: Option<String>,
    iat: Option<i64>,
    exp: Option<i64>,
    workspace: Option<String>,
    /// The only workspace in which the token is valid.
    workspace_id: Option<String>,
    read_only: Option<bool>,
    /// The IP addresses from which the token may be used. The caller must enforce this.
    allowed_ips: Option<Vec<String>>,
    /// The rate limit, which the caller must enforce. It fits within the limits of the token's ancestors and owner.
    rate_limit: Option<RateLimit>,
}

impl From<IntrospectedToken> for Introspection {
    fn from(IntrospectedToken { token, user, scopes, workspace, rate_limit }: IntrospectedToken) -> Self {
        // The caller enforces what it is told, so each limit is either reported or must make the token inactive. A
        // token that is bound to a service is inactive here, and self-rotation concerns only Scopekey's own API.
        // Under a budget, the scopes that run models have been left out.
        let Limits {
            workspace: bound,
            read_only,
            allowed_ips,
            scopes: _,
            expires_at: _,
            rate_limit: _,
            budget: _,
            service: _,
            self_rotate: _,
        } = &token.limits;
        Self {
            active: true,
            scope: Some(scopes.to_string()),
            sub: Some(user.username.clone()),
            username: Some(user.username),
            token_type: Some("Bearer"),
            token_prefix: Some(token.prefix().to_owned()),
            iat: Some(token.created_at.as_seconds()),
            exp: token.expires_at().map(|at| at.as_seconds()),
            workspace: Some(workspace),
            workspace_id: bound.as_deref().map(str::to_owned),
            read_only: Some(read_only.0),
            allowed_ips: allowed_ips.as_ref().map(Networks::texts),
            rate_limit,
        }
    }
}
