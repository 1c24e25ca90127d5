//! A request's head, refused where the upstream might take it for another request than the one that is judged.

use axum::http::header::{HOST, TRANSFER_ENCODING, UPGRADE};
use axum::http::request::Parts;
use axum::http::{HeaderMap, HeaderValue, Method, Version};

use crate::error::{Error, Kind, Result};
use crate::policy::named_by_connection;

/// What the client calls this server, which is from now on its one `Host` header.
pub(super) fn settle_host(head: &mut Parts) -> Result<HeaderValue> {
    let mut given = head.headers.get_all(HOST).iter();
    let host = match (head.uri.authority(), given.next(), given.next()) {
        (None, Some(host), None) => host.clone(),
        (Some(named), Some(host), None) if host.as_bytes().eq_ignore_ascii_case(named.as_str().as_bytes()) => {
            host.clone()
        }
        (Some(named), None, _) => {
            let host = HeaderValue::from_str(named.as_str()).map_err(Error::internal)?;
            head.headers.insert(HOST, host.clone());
            host
        }
        _ => return Err(Error::invalid("The request must name exactly one host")),
    };
    // It goes into the URLs of answers.
    let is_plain = |byte: &u8| byte.is_ascii_alphanumeric() || b".-_:[]".contains(byte);
    if !(1..=260).contains(&host.len()) || !host.as_bytes().iter().all(is_plain) {
        return Err(Error::invalid("The request's Host is no host name"));
    }
    Ok(host)
}

/// Without its port.
pub(super) fn name_in(host: &HeaderValue) -> &str {
    let host = host.to_str().unwrap_or_default();
    host.rsplit_once(':').filter(|(_, port)| !port.contains(']')).map_or(host, |(name, _)| name).trim_end_matches('.')
}

pub(super) fn check(head: &Parts) -> Result {
    let method = head.method.as_str();
    // The first two would echo `upstream_headers`.
    if ["TRACE", "TRACK", "CONNECT"].iter().any(|refused| method.eq_ignore_ascii_case(refused)) {
        return Err(Error::new(Kind::WrongMethod, "The gateway does not take that method"));
    }
    if method.bytes().any(|byte| byte.is_ascii_lowercase()) {
        return Err(Error::invalid("The request is refused: its method is not in upper case"));
    }
    let mut codings = head.headers.get_all(TRANSFER_ENCODING).iter();
    if codings
        .next()
        .is_some_and(|first| !first.as_bytes().eq_ignore_ascii_case(b"chunked") || codings.next().is_some())
    {
        return Err(Error::invalid("The request is refused: its Transfer-Encoding is not just chunked"));
    }
    Ok(())
}

pub(super) fn is_websocket(headers: &HeaderMap) -> bool {
    let mut upgrades = headers.get_all(UPGRADE).iter();
    upgrades.next().is_some_and(|to| to.as_bytes().eq_ignore_ascii_case(b"websocket"))
        && upgrades.next().is_none()
        && named_by_connection(headers).any(|name| name.eq_ignore_ascii_case(b"upgrade"))
}

/// No other upgrade is sent on: after one to HTTP/2, no further request would be judged.
pub(super) fn asks_for_websocket(head: &Parts) -> bool {
    head.method == Method::GET && head.version == Version::HTTP_11 && is_websocket(&head.headers)
}
