//! Serves the metadata that tells an MCP client where to get a token (RFC 9728). The upstream is not involved.

use std::net::SocketAddr;

use axum::http::header::{ACCESS_CONTROL_ALLOW_HEADERS, ACCESS_CONTROL_ALLOW_ORIGIN, WWW_AUTHENTICATE};
use axum::http::request::Parts;
use axum::http::{HeaderValue, Method, StatusCode};
use axum::response::Response;
use serde_json::json;

use super::proxy_service::{ProxyService, PublicUrl};
use super::validation::host_name;
use crate::grants::oauth::default_scopes;
use crate::inbound::{JSON, build_response, local_address};
use crate::policy::{PolicyMatch, Request, RequestVisibility, RequiredAccess, parse_origin};

/// The prefix of the metadata's path. The resource's own path is appended to it.
const METADATA_PATH: &str = "/.well-known/oauth-protected-resource";

/// The origin at which users reach Scopekey's web UI.
pub(crate) enum UiOrigin {
    /// The value of `--public-url`.
    Configured(String),
    Listening(SocketAddr),
}

impl UiOrigin {
    fn resolve(&self, scheme: &str, public_url: &PublicUrl) -> String {
        let origin = match self {
            Self::Configured(origin) => return origin.clone(),
            // The client reached this machine by that host name, so the name works for the web UI's port too.
            Self::Listening(address) if address.ip().is_unspecified() => {
                format!("{scheme}://{}:{}", host_name(&public_url.host), address.port())
            }
            Self::Listening(address) => format!("{scheme}://{}", local_address(*address)),
        };
        parse_origin(&origin).unwrap_or(origin)
    }
}

/// Returns the protected resource metadata if the request is for it. `scheme` is that of this server's listeners.
pub(super) fn metadata(
    parts: &Parts,
    service: &ProxyService,
    public_url: &PublicUrl,
    ui_origin: &UiOrigin,
    scheme: &str,
) -> Option<Response> {
    let path = parts.uri.path().strip_prefix(METADATA_PATH).filter(|_| service.protocol().info().supports_oauth)?;
    let is_match = matches!(parts.method, Method::GET | Method::HEAD | Method::OPTIONS)
        && (path.is_empty() || path.starts_with('/'));
    // An upstream with its own authorization server has a public rule for this path, and serves the document itself.
    let as_get = Request::new("GET", parts.uri.path(), &parts.headers, RequestVisibility::Direct);
    let is_public = |matched: PolicyMatch<'_>| matches!(matched.access, RequiredAccess::Public);
    if !is_match || service.rulebook().evaluate(&as_get).is_ok_and(is_public) {
        return None;
    }
    let document = json!({
        "resource": public_url.origin() + path,
        "resource_name": service.name(),
        "authorization_servers": [ui_origin.resolve(scheme, public_url)],
        "scopes_supported": default_scopes(service.policy.catalog(), &service.config().domains).texts(),
        "bearer_methods_supported": ["header"],
    });
    let mut response = build_response(StatusCode::OK, JSON, document.to_string());
    // Any origin may read the document, because it is the same for everyone and some clients run in a browser.
    for name in [ACCESS_CONTROL_ALLOW_ORIGIN, ACCESS_CONTROL_ALLOW_HEADERS] {
        response.headers_mut().insert(name, HeaderValue::from_static("*"));
    }
    Some(response)
}

/// Adds `resource_metadata` to a denial's Bearer challenge, which is how an MCP client finds the metadata.
pub(super) fn add_metadata_url(denial: &mut Response, path: &str, public_url: &PublicUrl) {
    let challenge = denial.headers().get(WWW_AUTHENTICATE).and_then(|value| value.to_str().ok());
    let bearer_challenge = challenge.filter(|text| text.starts_with("Bearer "));
    let Some((start, realm)) = bearer_challenge.and_then(|text| text.rsplit_once("realm=")) else { return };
    // A client checks that the document describes the exact URL that it called. A path with a token is never echoed.
    let is_plain =
        path.len() <= 200 && path.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"/-._~".contains(&byte));
    let path = if is_plain && path != "/" && !crate::secret::contains_token(path) { path } else { "" };
    let challenge = format!("{start}resource_metadata=\"{}{METADATA_PATH}{path}\", realm={realm}", public_url.origin());
    if let Ok(challenge) = challenge.try_into() {
        denial.headers_mut().insert(WWW_AUTHENTICATE, challenge);
    }
}
