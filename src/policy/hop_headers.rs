//! Headers that might not reach the upstream, so authorization must not rely on their values.

use http::header::{CONNECTION, UPGRADE};
use http::{HeaderMap, HeaderName};

use super::header_values::contains_our_token;

pub(crate) fn is_hop_by_hop(name: &str) -> bool {
    matches!(name, "connection" | "keep-alive" | "te" | "trailer" | "transfer-encoding" | "upgrade" | "http2-settings")
        || name.starts_with("proxy")
}

/// Returns whether the gateway drops a client's header, because it could be used to impersonate someone else, or to
/// make a framework act on a different method or URL than the authorized one.
pub(crate) fn is_gateway_controlled(name: &str) -> bool {
    let overrides = ["x-http-method", "x-method-override", "x-original-", "x-rewrite-url"];
    matches!(name, "expect" | "forwarded" | "x-real-ip" | "x-client-ip" | "true-client-ip")
        || (name.starts_with("x-")
            && ["x-auth-", "x-forwarded"].iter().chain(&overrides).any(|start| name.starts_with(start)))
}

/// Yields the header names that `Connection` marks as hop-by-hop.
pub(crate) fn named_by_connection(headers: &HeaderMap) -> impl Iterator<Item = &[u8]> {
    let lists = headers.get_all(CONNECTION).iter();
    lists.flat_map(|list| list.as_bytes().split(|&byte| byte == b',')).map(<[u8]>::trim_ascii)
}

/// Returns whether a proxy may drop the header, because `Connection` names it or it contains a Scopekey token.
pub(super) fn may_be_dropped(headers: &HeaderMap, name: &HeaderName) -> bool {
    // `Upgrade` is exempt: every WebSocket handshake names it in `Connection`, and it is forwarded with the handshake.
    (name != UPGRADE && named_by_connection(headers).any(|named| named.eq_ignore_ascii_case(name.as_ref())))
        || headers.get_all(name).iter().any(contains_our_token)
}
