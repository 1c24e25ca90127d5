//! Adapts the upstream's response for the client.

use axum::http::header::{
    ACCEPT_RANGES, CONTENT_ENCODING, CONTENT_LENGTH, CONTENT_LOCATION, CONTENT_TYPE, LINK, LOCATION, SET_COOKIE,
    TRANSFER_ENCODING,
};
use axum::http::response::Parts;
use axum::http::{HeaderValue, Method, StatusCode, Version};

use super::headers::{is_scopekey_cookie, remove_hop_by_hop_and};
use super::proxy_service::{ProxyService, PublicUrl};
use super::redaction::{SecretRedactor, may_be_text};
use crate::error::{Error, Kind, Result};
use crate::policy::{MediaTypes, Upstream, content_type, is_encoded};
use crate::rewrite::{Replace, Rewrite, map_bracketed_urls};

/// Checks the response's content type against its rule. Another type means that the request reached something outside
/// the protocol, such as a web page. Returns false if the status may be forwarded but the body may not.
pub(super) fn is_body_expected(parts: &Parts, types: &MediaTypes, service: &ProxyService) -> Result<bool> {
    let mime = content_type(&parts.headers);
    let media_type = mime.as_ref().map(|mime| mime.essence_str());
    let is_empty = parts.headers.get(CONTENT_LENGTH).is_some_and(|length| length == "0");
    if is_empty || types.accepts(&parts.headers) {
        return Ok(true);
    }
    match parts.status {
        StatusCode::OK
        | StatusCode::NON_AUTHORITATIVE_INFORMATION
        | StatusCode::PARTIAL_CONTENT
        | StatusCode::MULTI_STATUS => {
            let message = format!("The service {} responded with a content type other than {types}", service.name());
            Err(Error::new(Kind::BadUpstream, message).with_cause(media_type.unwrap_or("it sent no content type")))
        }
        // Clients show an error's message, and servers send that as plain text or JSON whatever the protocol is.
        status => Ok(status.as_u16() >= 300 && matches!(media_type, None | Some("text/plain" | "application/json"))),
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
        return Err(service.bad_response("it redirects to a URL that contains a secret from upstream_headers"));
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

/// Adds the gateway's own rewrites of the response's body to the protocol's `steps`, and adjusts the headers to match.
pub(super) fn body_rewrites(
    parts: &mut Parts,
    method: &Method,
    service: &ProxyService,
    public_url: &PublicUrl,
    mut steps: Vec<Box<dyn Rewrite>>,
) -> Result<Vec<Box<dyn Rewrite>>> {
    let must_redact = !service.secrets.finder.is_empty()
        && method != Method::HEAD
        && !matches!(parts.status, StatusCode::NO_CONTENT | StatusCode::NOT_MODIFIED)
        && (!parts.status.is_success() || may_be_text(&parts.headers));
    if (must_redact || !steps.is_empty()) && is_encoded(&parts.headers) {
        return Err(service.bad_response("it is compressed, although the request asked for no compression"));
    }
    let contains_urls = service.protocol().contains_upstream_urls(parts.status, &parts.headers);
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
            || service.protocol().info().serves_files)
}

fn url_replacements(upstream: &Upstream, public_url: &PublicUrl) -> Vec<Box<dyn Rewrite>> {
    let Upstream { authority, base_path, .. } = upstream;
    let origin = public_url.origin();
    let mut pairs = Vec::new();
    // These run first, so that they do not rewrite the output of the later replacements.
    if !base_path.is_empty() {
        pairs.push((format!("{origin}{base_path}/"), format!("{origin}/")));
        let link_starts = ["href>", "href=\"", "\"url\":\""];
        pairs.extend(link_starts.map(|start| (format!("{start}{base_path}/"), format!("{start}/"))));
    }
    pairs.extend(["http", "https"].map(|scheme| (format!("{scheme}://{authority}{base_path}/"), format!("{origin}/"))));
    pairs.into_iter().map(|(needle, replacement)| Replace::boxed(needle, replacement)).collect()
}
