//! Token introspection, as in RFC 7662.

use std::borrow::Cow;

use axum::http::HeaderValue;
use axum::http::header::{AUTHORIZATION, WWW_AUTHENTICATE};
use axum::response::Response;
use serde::Serialize;
use serde_json::json;
use utoipa::ToSchema;

use crate::access::{Ask, Permit, Want};
use crate::clock::Timestamp;
use crate::error::{Error, Kind, Result};
use crate::fields::Fields;
use crate::grants::{Code, RefusalBody};
use crate::http::draft::route;
use crate::http::endpoint::Endpoint;
use crate::http::{Call, reply};
use crate::inbound::tell_rate;
use crate::policy::{Presented, after_scheme, basic_credentials};
use crate::scope::{Action, Need};
use crate::tokens::RateLimit;

pub(super) fn endpoints() -> Vec<Endpoint> {
    vec![
        route("POST", "/api/auth/introspect", "RFC 7662. The caller is an admin's token with users:read.")
            .form::<IntrospectionRequest>()
            .gives::<Introspection>()
            .asking(async |call: Call| introspect(&call).await.or_else(|error| refuse(&call, error))),
    ]
}

#[derive(ToSchema)]
struct IntrospectionRequest {
    token: String,
    /// The default is the token's own, or `main`.
    workspace: Option<String>,
}

/// Of an inactive token, only `active`.
#[derive(Default, Serialize, ToSchema)]
struct Introspection {
    active: bool,
    /// What the token may do in `workspace` now, with read-only and its owner's permissions applied.
    #[serde(skip_serializing_if = "Option::is_none")]
    scope: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    username: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    sub: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    token_type: Option<&'static str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    token_prefix: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    iat: Option<i64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    exp: Option<i64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    workspace: Option<String>,
    /// The token is good in this workspace only.
    #[serde(skip_serializing_if = "Option::is_none")]
    workspace_id: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    read_only: Option<bool>,
    /// For the caller to enforce.
    #[serde(skip_serializing_if = "Option::is_none")]
    allowed_ips: Option<Vec<String>>,
    /// For the caller to enforce. It fits inside the rates of the tokens that made this one.
    #[serde(skip_serializing_if = "Option::is_none")]
    rate_limit: Option<RateLimit>,
}

/// RFC 6749 has clients form-encode the password first.
fn basic_password(header: &HeaderValue) -> Option<Cow<'_, str>> {
    let decoded = String::from_utf8(basic_credentials(header)?).ok()?;
    Some(percent_encoding::percent_decode_str(decoded.split_once(':')?.1).decode_utf8_lossy().into_owned().into())
}

/// What came as in RFC 6750.
fn bearers(call: &Call) -> impl Iterator<Item = Cow<'_, str>> {
    let in_headers = call.parts.headers.get_all(AUTHORIZATION).iter().filter_map(|value| after_scheme(value, "Bearer"));
    in_headers.map(String::from_utf8_lossy).chain(call.query().all("token")).filter(|token| !token.trim().is_empty())
}

async fn introspect(call: &Call) -> Result<Response> {
    let form = Fields(&call.body);
    let mut own = Presented::default();
    let by_basic = call.parts.headers.get_all(AUTHORIZATION).iter().filter_map(basic_password);
    for token in bearers(call).chain(by_basic).chain(form.all("client_secret")).filter(|token| !token.trim().is_empty())
    {
        own.take(token.trim().to_owned().into())?;
    }
    let caller = call.app.gate.identify(&own, call.address).await?;
    let permit = caller.decide(Ask::global(Want::Admin(Need::new("users", Action::Read, None)))).await?;
    tell_rate(permit.rate_left(), describe(&permit, form).await)
}

async fn describe(permit: &Permit, form: Fields<'_>) -> Result<Response> {
    let token = form.only("token")?.ok_or_else(|| Error::invalid("Send the token as a form field: token=..."))?;
    let request = IntrospectionRequest {
        token: token.trim().to_owned(),
        workspace: form.only("workspace")?.map(Cow::into_owned),
    };
    let Some(found) = permit.introspect(&request.token, request.workspace.as_deref()).await? else {
        return reply::json(Introspection::default());
    };
    let limits = &found.token.limits;
    reply::json(Introspection {
        active: true,
        scope: Some(found.scopes.to_string()),
        sub: Some(found.user.username.clone()),
        username: Some(found.user.username),
        token_type: Some("Bearer"),
        token_prefix: Some(found.token.prefix().to_owned()),
        iat: Some(found.token.created_at.as_seconds()),
        exp: found.token.expires_at().map(|at| at.as_seconds()),
        workspace: Some(found.workspace),
        workspace_id: limits.workspace_id.clone(),
        read_only: Some(limits.read_only),
        allowed_ips: limits.network_texts(),
        rate_limit: found.token.tightest_rate(Timestamp::now()),
    })
}

/// RFC 7662, section 2.3: a caller with a Bearer is refused as in RFC 6750, and any other as in RFC 6749,
/// section 5.2.
fn refuse(call: &Call, error: Error) -> Result<Response> {
    let code = match error.kind {
        _ if bearers(call).next().is_some() => return Err(error),
        Kind::NoToken | Kind::InvalidToken => Code::InvalidClient,
        Kind::Forbidden(_) => Code::UnauthorizedClient,
        Kind::Invalid => Code::InvalidRequest,
        _ => return Err(error),
    };
    let message = match error.kind {
        Kind::NoToken => "Send an admin's token as a Bearer, as the password of Basic, or as client_secret",
        _ => &error.message,
    };
    let mut response = reply::json_text(error.status(), json!(RefusalBody::new(code, message)).to_string())?;
    if code == Code::InvalidClient {
        let tried_nothing = error.kind == Kind::NoToken && !call.parts.headers.contains_key(AUTHORIZATION);
        let bearer = error.challenge().filter(|_| tried_nothing).and_then(|challenge| challenge.try_into().ok());
        for challenge in bearer.into_iter().chain([reply::BASIC_CHALLENGE]) {
            response.headers_mut().append(WWW_AUTHENTICATE, challenge);
        }
    }
    tell_rate(error.rate_left, Ok(response))
}
