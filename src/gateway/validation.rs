//! Rejects requests that the upstream might interpret differently from how they were authorized.

use axum::http::header::{HOST, TRANSFER_ENCODING, UPGRADE};
use axum::http::request::Parts;
use axum::http::{HeaderMap, HeaderValue, Method, Version};

use crate::error::{Error, Kind, Result};
use crate::policy::named_by_connection;

/// Returns the host that the client addressed, and ensures that it is the request's only `Host` header.
pub(super) fn normalize_host(parts: &mut Parts) -> Result<HeaderValue> {
    let mut values = parts.headers.get_all(HOST).iter();
    let is_same = |host: &HeaderValue, authority: &str| host.as_bytes().eq_ignore_ascii_case(authority.as_bytes());
    let host = match (parts.uri.authority(), values.next(), values.next()) {
        (None, Some(host), None) => host.clone(),
        (Some(authority), Some(host), None) if is_same(host, authority.as_str()) => host.clone(),
        (Some(authority), None, _) => {
            let host = HeaderValue::from_str(authority.as_str()).map_err(Error::internal)?;
            parts.headers.insert(HOST, host.clone());
            host
        }
        _ => return Err(Error::invalid("The request must name exactly one host")),
    };
    // The host is copied into URLs in responses, so it must not contain special characters.
    let is_plain = |byte: &u8| byte.is_ascii_alphanumeric() || b".-_:[]".contains(byte);
    if !(1..=260).contains(&host.len()) || !host.as_bytes().iter().all(is_plain) {
        return Err(Error::invalid("The request's Host header is not a valid host name"));
    }
    Ok(host)
}

/// Returns the name in a `Host` header, without the port or a trailing dot.
pub(super) fn host_name(host: &HeaderValue) -> &str {
    let host = host.to_str().unwrap_or_default();
    host.rsplit_once(':').filter(|(_, port)| !port.contains(']')).map_or(host, |(name, _)| name).trim_end_matches('.')
}

pub(super) fn check_request(parts: &Parts) -> Result {
    let method = parts.method.as_str();
    // TRACE and TRACK would echo the secrets in `upstream_headers` back to the client.
    if ["TRACE", "TRACK", "CONNECT"].iter().any(|blocked| method.eq_ignore_ascii_case(blocked)) {
        return Err(Error::new(Kind::WrongMethod, "The gateway does not allow this method"));
    }
    if method.bytes().any(|byte| byte.is_ascii_lowercase()) {
        return Err(Error::invalid("Invalid request: its method is not in upper case"));
    }
    let mut codings = parts.headers.get_all(TRANSFER_ENCODING).iter();
    let is_chunked = |coding: &HeaderValue| coding.as_bytes().eq_ignore_ascii_case(b"chunked");
    if codings.next().is_some_and(|first| !is_chunked(first) || codings.next().is_some()) {
        return Err(Error::invalid("Invalid request: its Transfer-Encoding must be chunked"));
    }
    Ok(())
}

pub(super) fn is_websocket(headers: &HeaderMap) -> bool {
    let mut upgrades = headers.get_all(UPGRADE).iter();
    upgrades.next().is_some_and(|protocol| protocol.as_bytes().eq_ignore_ascii_case(b"websocket"))
        && upgrades.next().is_none()
        && named_by_connection(headers).any(|name| name.eq_ignore_ascii_case(b"upgrade"))
}

/// Returns whether the request is a WebSocket handshake. No other upgrade is forwarded, because after an upgrade to
/// HTTP/2 the connection's later requests would not be authorized.
pub(super) fn wants_websocket(parts: &Parts) -> bool {
    parts.method == Method::GET && parts.version == Version::HTTP_11 && is_websocket(&parts.headers)
}
