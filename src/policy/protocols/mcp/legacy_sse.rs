//! The older transport, in which a client opens an event stream, posts its requests to the endpoint that the stream
//! names, and gets every response on that stream.
//!
//! Such a client ends its session if a POST fails, so a denial must arrive on the stream too. The stream may be open on
//! another Scopekey server. The gateway therefore sends the upstream a `ping` whose ID holds the error, and replaces the
//! response to that ping with the error as it passes through the stream.

use serde::Deserialize;
use serde_json::json;

use super::message::MCP_SESSION;
use crate::policy::request::Request;
use crate::policy::request_path::{RequestPath, without_origin};

const DENIAL_MARKER: &str = "scopekey-denied:";

/// Returns whether a request is posted to a message endpoint, whose query names the session.
pub(super) fn is_message(request: &Request<'_>) -> bool {
    let is_endpoint = |path: RequestPath<'_>| {
        matches!(path.as_str().trim_end_matches('/').rsplit('/').next(), Some("message" | "messages" | "sse"))
    };
    request.method == "POST" && RequestPath::parse(request.path).is_ok_and(is_endpoint)
}

/// Returns the ping that carries the JSON-RPC response `error`, or `None` if the error can be sent as an HTTP error.
pub(super) fn denial_ping(request: &Request<'_>, error: &serde_json::Value) -> Option<Vec<u8>> {
    let has_stream = is_message(request) && !request.query.is_empty() && !request.headers.contains_key(MCP_SESSION);
    let ping = || json!({ "jsonrpc": "2.0", "id": format!("{DENIAL_MARKER}{error}"), "method": "ping" });
    (has_stream && !error["id"].is_null()).then(|| ping().to_string().into_bytes())
}

/// Returns the error that `message` carries, if it is the response to a [`denial_ping`].
pub(super) fn carried_denial(message: &[u8]) -> Option<String> {
    #[derive(Deserialize)]
    struct Response {
        id: String,
    }
    memchr::memmem::find(message, DENIAL_MARKER.as_bytes())?;
    let Response { id } = serde_json::from_slice(message).ok()?;
    // A client can send such an ID itself, so the text is serialized again. It could otherwise add lines to the stream.
    serde_json::from_str::<serde_json::Value>(id.strip_prefix(DENIAL_MARKER)?).ok().map(|error| error.to_string())
}

/// Converts the endpoint that the upstream names to a path on the gateway. Any origin is dropped, because servers build
/// it from their own address, and clients reject an endpoint on another origin than the stream's.
pub(super) fn to_gateway_endpoint<'a>(url: &'a str, base_path: &str) -> std::borrow::Cow<'a, str> {
    let uri = without_origin(url).unwrap_or(url);
    match uri.strip_prefix(base_path).filter(|_| !base_path.is_empty()) {
        Some(rest) if rest.starts_with('/') => rest.into(),
        Some(rest) if rest.starts_with('?') => format!("/{rest}").into(),
        _ => uri.into(),
    }
}
