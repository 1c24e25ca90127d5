//! Token introspection, as in RFC 7662.

use std::borrow::Cow;
use std::pin::pin;

use axum::body::Body;
use axum::http::HeaderValue;
use axum::http::header::{AUTHORIZATION, WWW_AUTHENTICATE};
use axum::response::{IntoResponse, Response};
use serde::Deserialize;
use utoipa::ToSchema;

use super::token_types::Introspection;
use crate::access::{AccessRequest, Permit, Requirement};
use crate::error::{Error, Kind, Result};
use crate::fields::Fields;
use crate::grants::{ErrorCode, OAuthErrorBody};
use crate::http::extract::{Form, Json};
use crate::http::rule::Guard;
use crate::http::spec::post;
use crate::http::{Endpoint, RequestContext};
use crate::inbound::{BASIC_CHALLENGE, with_rate_limit};
use crate::policy::{PresentedToken, after_scheme, basic_credentials};
use crate::scope::{Action, Need};

pub(super) fn endpoints() -> Vec<Endpoint> {
    let route = post("/api/auth/introspect", "Introspect a token (RFC 7662), as an admin with users:read");
    let route = route.accepts::<Form<IntrospectionRequest>>().returns::<Json<Introspection>>(200);
    vec![route.raw(Guard::CustomAuth, async |mut context: RequestContext, body: Body| {
        context.read_body(body).await?;
        let handling =
            pin!(async { introspect(&context).await.or_else(|error| error_response(&context, error)).into_response() });
        Ok(context.app.authenticator.logged(context.request_line(), handling).await)
    })]
}

#[derive(Deserialize, ToSchema)]
struct IntrospectionRequest {
    token: String,
    /// The workspace to check. The default is the one that the token is bound to, or else `main`.
    workspace: Option<String>,
}

/// Returns the password from a Basic header. It is percent-decoded, because RFC 6749 has clients form-encode it.
fn basic_password(header: &HeaderValue) -> Option<Cow<'_, str>> {
    let decoded = String::from_utf8(basic_credentials(header)?).ok()?;
    Some(percent_encoding::percent_decode_str(decoded.split_once(':')?.1).decode_utf8_lossy().into_owned().into())
}

/// Returns the bearer tokens in the `Authorization` header and the query (RFC 6750).
fn bearer_tokens(context: &RequestContext) -> impl Iterator<Item = Cow<'_, str>> {
    let headers = context.parts.headers.get_all(AUTHORIZATION).iter();
    let in_headers = headers.filter_map(|value| after_scheme(value, "Bearer")).map(String::from_utf8_lossy);
    in_headers.chain(context.query().get_all("token")).filter(|token| !token.trim().is_empty())
}

async fn introspect(context: &RequestContext) -> Result<Response> {
    let form = Fields(&context.body);
    let mut presented = PresentedToken::default();
    let basic_passwords = context.parts.headers.get_all(AUTHORIZATION).iter().filter_map(basic_password);
    let tokens = bearer_tokens(context).chain(basic_passwords).chain(form.get_all("client_secret"));
    for token in tokens.filter(|token| !token.trim().is_empty()) {
        presented.set_token(token.trim().to_owned().into())?;
    }
    let caller = context.app.authenticator.authenticate(&presented, context.address).await?;
    let requirement = Requirement::Admin(Need::new("users", Action::Read, None));
    let permit = caller.authorize(AccessRequest::global(requirement)).await?;
    with_rate_limit(permit.rate_limit_status(), describe(&permit, form).await.map(IntoResponse::into_response))
}

async fn describe(permit: &Permit, form: Fields<'_>) -> Result<Json<Introspection>> {
    let IntrospectionRequest { token, workspace } = form.deserialize()?;
    let found = permit.introspect(token.trim(), workspace.as_deref()).await?;
    Ok(Json(found.map(Introspection::from).unwrap_or_default()))
}

/// Builds the error response. As RFC 7662, section 2.3 requires, a caller that sent a bearer token gets an RFC 6750
/// error, and any other caller gets the error in RFC 6749, section 5.2.
fn error_response(context: &RequestContext, error: Error) -> Result<Response> {
    let code = match error.kind {
        _ if bearer_tokens(context).next().is_some() => return Err(error),
        Kind::NoToken | Kind::InvalidToken => ErrorCode::InvalidClient,
        Kind::Forbidden(_) => ErrorCode::UnauthorizedClient,
        Kind::Invalid => ErrorCode::InvalidRequest,
        _ => return Err(error),
    };
    let message = match error.kind {
        Kind::NoToken => "Send an admin's token as a bearer token, as the Basic password, or as client_secret",
        _ => &error.message,
    };
    let mut response = (error.status(), Json(OAuthErrorBody::new(code, message))).into_response();
    if code == ErrorCode::InvalidClient {
        let has_no_credentials = error.kind == Kind::NoToken && !context.parts.headers.contains_key(AUTHORIZATION);
        let bearer = error.challenge().filter(|_| has_no_credentials).and_then(|challenge| challenge.try_into().ok());
        for challenge in bearer.into_iter().chain([BASIC_CHALLENGE]) {
            response.headers_mut().append(WWW_AUTHENTICATE, challenge);
        }
    }
    with_rate_limit(error.rate_limit_status, Ok(response))
}
