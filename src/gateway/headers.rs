//! Removes the headers that must not pass through the gateway.

use axum::http::header::{CONNECTION, COOKIE};
use axum::http::{HeaderMap, HeaderName, HeaderValue};
use smallvec::SmallVec;

use super::proxy_service::ProxyService;
use crate::policy::{contains_our_token, is_gateway_controlled, is_hop_by_hop, named_by_connection};
use crate::secret::{COOKIE_PREFIX, contains_token};

/// Returns whether a name could be mistaken for a header that the gateway sets, removes or inspects. Many frameworks
/// read `X_Auth_User` as `X-Auth-User`, and some do so for any punctuation.
fn is_lookalike(name: &str, service: &ProxyService) -> bool {
    let is_special = |character: char| !matches!(character, 'a'..='z' | '0'..='9' | '-');
    if !name.bytes().any(|byte| is_special(byte.into())) {
        return false;
    }
    let name = name.replace(is_special, "-");
    is_hop_by_hop(&name)
        || is_gateway_controlled(&name)
        || ["content-", "mcp-", "x-api-key"].iter().any(|start| name.starts_with(start))
        || service.secrets.headers.iter().any(|(secret_name, _)| secret_name.as_str().replace(is_special, "-") == name)
}

/// Removes hop-by-hop headers and the values that match `is_unwanted`. Other values of the same header are kept.
pub(super) fn remove_hop_by_hop_and(headers: &mut HeaderMap, is_unwanted: impl Fn(&HeaderName, &HeaderValue) -> bool) {
    let mut to_remove = SmallVec::<[HeaderName; 4]>::new();
    let mut to_restore = Vec::new();
    for (name, value) in &*headers {
        let is_match = !is_hop_by_hop(name.as_str()) && to_remove.last() != Some(name) && is_unwanted(name, value);
        // Removing a name removes all of its values, so if any header is repeated, the wanted values are saved.
        if is_match && headers.len() > headers.keys_len() {
            let others = headers.get_all(name).iter().filter(|other| !is_unwanted(name, other));
            to_restore.extend(others.map(|other| (name.clone(), other.clone())));
        }
        if is_match || is_hop_by_hop(name.as_str()) {
            to_remove.push(name.clone());
        }
    }
    if to_remove.contains(&CONNECTION) {
        let listed = named_by_connection(headers).filter(|name| !name.eq_ignore_ascii_case(b"keep-alive"));
        for name in listed.filter_map(|name| HeaderName::from_bytes(name).ok()) {
            to_restore.retain(|(other, _)| *other != name);
            to_remove.push(name);
        }
    }
    for name in &to_remove {
        headers.remove(name);
    }
    for (name, value) in to_restore {
        headers.append(name, value);
    }
}

/// Removes Scopekey's credentials, hop-by-hop headers, and any header that only the gateway may set.
pub(super) fn clean_request(headers: &mut HeaderMap, service: &ProxyService) {
    if headers.contains_key(COOKIE) {
        filter_cookies(headers);
    }
    remove_hop_by_hop_and(headers, |name, value| {
        is_gateway_controlled(name.as_str()) || is_lookalike(name.as_str(), service) || contains_our_token(value)
    });
}

/// Returns whether a cookie's name or value contains Scopekey's cookie marker, in any case or percent-encoding.
pub(super) fn is_scopekey_cookie(pair: &[u8]) -> bool {
    percent_encoding::percent_decode(pair).decode_utf8_lossy().to_ascii_lowercase().contains(COOKIE_PREFIX)
}

/// Removes Scopekey's cookies, which a browser sends to every port of the web UI's host, and cookies that contain a
/// token. The rest are joined into one header, as HTTP/1.1 requires.
fn filter_cookies(headers: &mut HeaderMap) {
    let pairs = headers.get_all(COOKIE).iter().flat_map(|list| list.as_bytes().split(|&byte| byte == b';'));
    let is_kept =
        |pair: &&[u8]| !pair.is_empty() && !is_scopekey_cookie(pair) && !contains_token(&String::from_utf8_lossy(pair));
    let kept = pairs.map(<[u8]>::trim_ascii).filter(is_kept).collect::<Vec<_>>().join(&b"; "[..]);
    match HeaderValue::from_bytes(&kept).ok().filter(|kept| !kept.is_empty()) {
        Some(kept) => headers.insert(COOKIE, kept),
        None => headers.remove(COOKIE),
    };
}
