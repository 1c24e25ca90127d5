//! Adapts the upstream's response for the client.

use std::sync::Arc;

use axum::http::header::{
    ACCEPT_RANGES, CACHE_CONTROL, CONTENT_ENCODING, CONTENT_LENGTH, CONTENT_LOCATION, CONTENT_TYPE, ETAG, LINK,
    LOCATION, SET_COOKIE, TRANSFER_ENCODING,
};
use axum::http::response::Parts;
use axum::http::{HeaderMap, HeaderValue, Method, StatusCode, Version};

use super::headers::{is_scopekey_cookie, remove_hop_by_hop_and};
use super::mcp_sessions::SessionSigner;
use super::proxy_service::{ProxyService, PublicUrl};
use super::redaction::{SecretRedactor, may_be_text};
use super::rewrite::{Replace, Rewrite, map_bracketed_urls};
use super::streams::ProxyStream;
use super::tool_list_filter::ToolListFilter;
use crate::error::{Error, Kind, Result};
use crate::policy::{MediaTypes, Protocol, Upstream, content_type, is_encoded};
use crate::scope::{Action, Need};

/// The facts about a request that determine how its response is rewritten.
pub(super) struct RequestInfo<'a> {
    pub(super) method: &'a Method,
    pub(super) lists_tools: bool,
    /// The signer of session ids. It is set only for an MCP service.
    pub(super) signer: Option<Box<SessionSigner>>,
}

/// Checks the response's content type against its rule. Another type means that the request reached something outside
/// the protocol, such as a web page. Returns false if the status may be forwarded but the body may not.
pub(super) fn is_body_expected(parts: &Parts, types: &MediaTypes, service: &ProxyService) -> Result<bool> {
    let media_type = content_type(&parts.headers).map(|mime| mime.essence_str().to_owned());
    let is_empty = parts.headers.get(CONTENT_LENGTH).is_some_and(|length| length == "0");
    if is_empty || types.accepts(&parts.headers) {
        return Ok(true);
    }
    match parts.status {
        StatusCode::OK
        | StatusCode::NON_AUTHORITATIVE_INFORMATION
        | StatusCode::PARTIAL_CONTENT
        | StatusCode::MULTI_STATUS => {
            let message = format!("The service {} answered with another content type than {types}", service.name());
            Err(Error::new(Kind::BadUpstream, message).with_cause(media_type.as_deref().unwrap_or("it gave none")))
        }
        // Clients show an error's message, and servers send that as plain text or JSON whatever the protocol is.
        status => {
            Ok(status.as_u16() >= 300
                && media_type.is_none_or(|name| name == "text/plain" || name == "application/json"))
        }
    }
}

pub(super) fn remove_body_headers(parts: &mut Parts) {
    for name in [CONTENT_ENCODING, CONTENT_LENGTH, CONTENT_TYPE] {
        parts.headers.remove(name);
    }
}

pub(super) fn clean_headers(parts: &mut Parts, service: &ProxyService, public_url: &PublicUrl) -> Result {
    parts.version = Version::default();
    // The extensions carry the upstream's own reason phrase, which could quote a secret.
    if !service.secrets.finder.is_empty() {
        parts.extensions.clear();
    }
    let headers = &mut parts.headers;
    if headers.contains_key(TRANSFER_ENCODING) {
        headers.remove(CONTENT_LENGTH);
    }
    let has_secret = |value: &HeaderValue| service.secrets.finder.is_match(value.as_bytes());
    if !service.secrets.finder.is_empty() && headers.get_all(LOCATION).iter().any(has_secret) {
        return Err(service.bad_response("it redirects to a URL with a value of upstream_headers in it"));
    }
    remove_hop_by_hop_and(headers, |name, value| {
        // `Alt-Svc` would let clients bypass the gateway, and `Clear-Site-Data` would clear the web UI's cookies too.
        matches!(name.as_str(), "alt-svc" | "clear-site-data")
            || (name == SET_COOKIE && is_withheld_cookie(value, service))
            || has_secret(value)
    });
    let rewrite_url =
        |url: &str| to_gateway_url(url, &service.forwarding.upstream, public_url).unwrap_or_else(|| url.to_owned());
    for (name, value) in headers.iter_mut().filter(|(name, _)| matches!(**name, LOCATION | CONTENT_LOCATION | LINK)) {
        let Ok(text) = str::from_utf8(value.as_bytes()) else { continue };
        let rewritten = if name == LINK { map_bracketed_urls(text, rewrite_url) } else { rewrite_url(text) };
        *value = rewritten.try_into().map_err(|_| service.bad_response("a URL in its headers is not valid"))?;
    }
    Ok(())
}

/// Returns whether a `Set-Cookie` header must be dropped. A cookie issued for the shared key would let the client act
/// as the key's owner, and an upstream must not overwrite Scopekey's own cookies.
fn is_withheld_cookie(cookie: &HeaderValue, service: &ProxyService) -> bool {
    service.secrets.has_shared_key
        || cookie.as_bytes().split(|&byte| byte == b';').next().is_some_and(is_scopekey_cookie)
}

/// Rewrites an upstream URL to point at the gateway. Returns `None` if it is another host's or needs no change.
fn to_gateway_url(url: &str, upstream: &Upstream, public_url: &PublicUrl) -> Option<String> {
    let uri = match url.split_once("//").filter(|(scheme, _)| matches!(*scheme, "" | "http:" | "https:")) {
        Some((_, rest)) => {
            let (host, uri) = rest.split_at(rest.find(['/', '?', '#']).unwrap_or(rest.len()));
            // An upstream may build its URLs from `Host` or from `X-Forwarded-Host`, and with either scheme.
            let authorities = [upstream.authority.as_bytes(), public_url.host.as_bytes()];
            authorities.iter().any(|known| known.eq_ignore_ascii_case(host.as_bytes())).then_some(uri)?
        }
        None => Some(url).filter(|_| !upstream.base_path.is_empty())?,
    };
    let rest =
        uri.strip_prefix(&upstream.base_path).filter(|rest| rest.is_empty() || rest.starts_with(['/', '?', '#']))?;
    Some(format!("{}{}{rest}", public_url.origin(), if rest.starts_with('/') { "" } else { "/" }))
}

/// Returns the rewrites to apply to the response's body, and adjusts the headers to match.
pub(super) fn body_rewrites(
    parts: &mut Parts,
    stream: &Arc<ProxyStream>,
    public_url: &PublicUrl,
    context: RequestInfo<'_>,
) -> Result<Vec<Box<dyn Rewrite>>> {
    let service = &stream.service;
    let mut steps = Vec::<Box<dyn Rewrite>>::new();
    if let Some(signer) = context.signer {
        signer.sign_response(&mut parts.headers)?;
        // A GET can carry responses to other requests: it resumes a stream, or opens the legacy SSE transport's stream.
        if (context.lists_tools || context.method == Method::GET) && parts.status.is_success() {
            steps.extend(tool_filter(&mut parts.headers, stream));
        }
        steps.extend(signer.into_rewrites(has_type(&parts.headers, "text/event-stream")));
    }
    let must_redact = !service.secrets.finder.is_empty()
        && context.method != Method::HEAD
        && !matches!(parts.status, StatusCode::NO_CONTENT | StatusCode::NOT_MODIFIED)
        && (!parts.status.is_success() || may_be_text(&parts.headers));
    if (must_redact || !steps.is_empty()) && is_encoded(&parts.headers) {
        return Err(service.bad_response("it is compressed, although it was asked not to be"));
    }
    // URLs are rewritten only in metadata and listings, never in a file that someone has stored.
    let contains_urls = match (service.config().protocol, parts.status) {
        (Some(Protocol::Npm), StatusCode::OK) => has_type(&parts.headers, "json"),
        (Some(Protocol::Pypi), StatusCode::OK) => has_type(&parts.headers, "json") || has_type(&parts.headers, "html"),
        (Some(Protocol::Webdav), StatusCode::MULTI_STATUS) => true,
        _ => false,
    };
    if contains_urls && !is_encoded(&parts.headers) {
        steps.extend(url_replacements(&service.forwarding.upstream, public_url));
    }
    let keeps_length = steps.is_empty() && (!must_redact || may_be_file(parts, service));
    if must_redact {
        steps.push(Box::new(SecretRedactor::new(service.secrets.finder.clone(), keeps_length)));
    }
    if !keeps_length {
        parts.headers.remove(CONTENT_LENGTH);
    }
    Ok(steps)
}

/// Returns whether the response could be a stored file. A file must keep its length, because clients compare it with
/// the length in a listing and request ranges of it.
fn may_be_file(parts: &Parts, service: &ProxyService) -> bool {
    parts.status.is_success()
        && (parts.status == StatusCode::PARTIAL_CONTENT
            || parts.headers.contains_key(ACCEPT_RANGES)
            || !parts.headers.contains_key(CONTENT_TYPE)
            || matches!(service.config().protocol, Some(Protocol::Registry | Protocol::Pypi | Protocol::Webdav)))
}

fn has_type(headers: &HeaderMap, part: &str) -> bool {
    content_type(headers).is_some_and(|mime| mime.essence_str().contains(part))
}

/// Returns the rewrite that hides the tools that the token may not run, or `None` on a public route.
fn tool_filter(headers: &mut HeaderMap, stream: &Arc<ProxyStream>) -> Option<Box<dyn Rewrite>> {
    let domain = stream.permit.as_ref()?.permit.need()?.domain.clone();
    headers.remove(ETAG);
    headers.insert(CACHE_CONTROL, HeaderValue::from_static("private, no-store"));
    let stream = stream.clone();
    let may_run = move |tool: &str| {
        stream.permit.as_ref().is_some_and(|permit| permit.allows(Need::new(&domain, Action::Run, Some(tool))))
    };
    Some(Box::new(ToolListFilter::new(has_type(headers, "text/event-stream"), may_run)))
}

fn url_replacements(upstream: &Upstream, public_url: &PublicUrl) -> Vec<Box<dyn Rewrite>> {
    let Upstream { authority, base_path, .. } = upstream;
    let origin = public_url.origin();
    let mut pairs = Vec::new();
    // These run first, so that they do not rewrite the output of the later replacements.
    if !base_path.is_empty() {
        pairs.push((format!("{origin}{base_path}/"), format!("{origin}/")));
        pairs.extend(
            ["href>", "href=\"", "\"url\":\""].map(|start| (format!("{start}{base_path}/"), format!("{start}/"))),
        );
    }
    pairs.extend(["http", "https"].map(|scheme| (format!("{scheme}://{authority}{base_path}/"), format!("{origin}/"))));
    pairs.into_iter().map(|(needle, replacement)| Replace::boxed(needle, replacement)).collect()
}
