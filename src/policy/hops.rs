//! Headers that may not reach the API, and so must not be what a request is judged by.

use http::header::{CONNECTION, UPGRADE};
use http::{HeaderMap, HeaderName};

use super::header_values::holds_ours;

pub(crate) fn is_for_one_hop(name: &str) -> bool {
    matches!(name, "connection" | "keep-alive" | "te" | "trailer" | "transfer-encoding" | "upgrade" | "http2-settings")
        || name.starts_with("proxy")
}

/// With these a client could pass for someone else, or a framework act on another method or URL than was judged.
pub(crate) fn is_the_gateways_word(name: &str) -> bool {
    let overrides = ["x-http-method", "x-method-override", "x-original-", "x-rewrite-url"];
    matches!(name, "expect" | "forwarded" | "x-real-ip" | "x-client-ip" | "true-client-ip")
        || (name.starts_with("x-")
            && ["x-auth-", "x-forwarded"].iter().chain(&overrides).any(|start| name.starts_with(start)))
}

/// The headers that are for one hop only, by what `Connection` says.
pub(crate) fn named_by_connection(headers: &HeaderMap) -> impl Iterator<Item = &[u8]> {
    let lists = headers.get_all(CONNECTION).iter();
    lists.flat_map(|list| list.as_bytes().split(|&byte| byte == b',')).map(<[u8]>::trim_ascii)
}

/// Whether this request makes a proxy drop the header: by naming it in `Connection`, or with a token in it.
pub(super) fn may_be_dropped(headers: &HeaderMap, name: &HeaderName) -> bool {
    (name != UPGRADE && named_by_connection(headers).any(|named| named.eq_ignore_ascii_case(name.as_ref())))
        || headers.get_all(name).iter().any(holds_ours)
}
