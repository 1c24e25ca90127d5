//! Lets a protocol replace a request with a lesser one, or answer it without the upstream.

use std::net::IpAddr;
use std::sync::Arc;

use axum::http::request::Parts;
use axum::http::{HeaderName, HeaderValue};
use axum::response::Response;

use super::authorization::{AuthorizedRequest, authorize, find_token};
use super::proxy_service::ProxyService;
use super::request_body::RequestBody;
use crate::access::{AccessRequest, Authenticator};
use crate::error::{Error, Result};
use crate::inbound::{self, build_response};
use crate::policy::{Request, RequiredAccess, RequiredScopes, Substitute, SubstitutionInput};
use crate::scope::Need;

/// Returns the gateway's own response, or `None` if the request, which may have been changed, must be authorized and
/// forwarded as usual.
pub(super) async fn substitute(
    authenticator: &Arc<Authenticator>,
    service: &ProxyService,
    parts: &mut Parts,
    body: &mut RequestBody,
    address: IpAddr,
) -> Result<Option<Response>> {
    let presented = find_token(service, parts)?;
    let evaluate = || service.rulebook().evaluate(&Request::from_parts(parts).with_body(body.buffer.as_ref()));
    let RequiredAccess::Scopes(needs) = evaluate()?.access else { return Ok(None) };
    let caller = authenticator.authenticate(&presented, address).await?;
    let is_allowed = caller.allows_all(&needs);
    let substitute = service.protocol().substitute(&SubstitutionInput {
        request: &Request::from_parts(parts),
        needs: &needs,
        is_allowed,
        scopes: &|| caller.scopes_in(&needs.workspace),
        has_shared_key: service.secrets.has_shared_key,
    });
    match substitute {
        None => Ok(None),
        Some(Substitute::Target(uri)) => {
            parts.uri = uri.parse().map_err(Error::internal)?;
            Ok(None)
        }
        Some(Substitute::Response { status, content_type, body: text }) => {
            let any_scope = Need::any_scope_of(&needs.first.domain);
            let needs =
                if is_allowed { needs } else { RequiredScopes { first: any_scope, others: Vec::new(), ..needs } };
            let permit = caller.authorize(AccessRequest::from(needs)).await?;
            inbound::body::discard(&parts.headers, std::mem::take(&mut body.unread)).await;
            let mut response = build_response(status, content_type, text);
            if let Some((name, value)) = service.protocol().info().version_header {
                response.headers_mut().insert(HeaderName::from_static(name), HeaderValue::from_static(value));
            }
            inbound::with_rate_limit(permit.rate_limit_status(), Ok(response)).map(Some)
        }
    }
}

/// Replaces a denied request's body with one that delivers `denial` to the client, and authorizes that. Returns the
/// denial itself if the protocol has no such body, or if that is denied too.
pub(super) async fn relay_denial<'a>(
    authenticator: &Arc<Authenticator>,
    service: &'a ProxyService,
    parts: &mut Parts,
    body: &mut RequestBody,
    address: IpAddr,
    denial: Error,
) -> Result<AuthorizedRequest<'a>> {
    let carrier = service.protocol().relay_denial(&denial, &Request::from_parts(parts).with_body(body.buffer.as_ref()));
    let Some(carrier) = carrier else { return Err(denial) };
    let mut new_body = RequestBody::from_bytes(carrier);
    let authorized = authorize(authenticator, service, parts, &mut new_body, address).await.map_err(|_| denial)?;
    *body = new_body;
    Ok(authorized)
}
