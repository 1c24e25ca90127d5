//! Lets a service's protocol change an authorized request, and filter its response.

use std::sync::Arc;

use axum::body::Bytes;
use axum::http::Uri;
use axum::http::request::Parts;
use hmac::Mac;

use super::proxy_service::PublicUrl;
use super::request_body::body_reader;
use super::streams::ProxyStream;
use crate::access::Authenticator;
use crate::capacity::Party;
use crate::error::Result;
use crate::policy::{CallerScopes, Exchange, ResponseFilter};

/// Returns the protocol's filter for the response.
pub(super) async fn filter(
    authenticator: &Authenticator,
    stream: &Arc<ProxyStream>,
    sender: Party,
    public_url: &PublicUrl,
    parts: &mut Parts,
    upstream_uri: &mut Uri,
    body: &mut Bytes,
) -> Result<Option<ResponseFilter>> {
    let permit = stream.permit.as_ref().map(|stream_permit| &stream_permit.permit);
    // The lineage is the id that a token shares with its replacements, so an MCP session survives a rotation.
    // On a public route, all callers share the id 0.
    let caller = format!("{} {} ", stream.service.name(), permit.map_or(0, |permit| permit.token().lineage));
    let caller_key = match stream.service.protocol().info().has_sessions {
        true => Some(authenticator.mcp_session_signing_key().await?.clone().chain_update(caller)),
        false => None,
    };
    let scopes = permit.and_then(|permit| permit.need()).map(|need| {
        let stream = stream.clone();
        let allows = Box::new(move |need| stream.permit.as_ref().is_some_and(|permit| permit.allows(need)));
        CallerScopes { domain: need.domain.clone(), allows }
    });
    let base_path = stream.service.forwarding.upstream.path_around_endpoint();
    let public_url = &|| public_url.origin();
    let mut exchange =
        Exchange { parts, upstream_uri, base_path, public_url, body, new_body: None, caller_key, scopes };
    let filter = stream.service.protocol().filter_exchange(&mut exchange)?;
    if let Some(new_body) = exchange.new_body {
        *body = body_reader(sender).track(new_body)?;
    }
    Ok(filter)
}
