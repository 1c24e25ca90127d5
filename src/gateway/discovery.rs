//! Serves the metadata that tells an MCP client where to get a token (RFC 9728). The upstream is not involved.

use std::net::SocketAddr;

use axum::http::header::{ACCESS_CONTROL_ALLOW_HEADERS, ACCESS_CONTROL_ALLOW_ORIGIN, WWW_AUTHENTICATE};
use axum::http::request::Parts;
use axum::http::{HeaderValue, Method, StatusCode};
use axum::response::Response;
use serde_json::json;

use super::head::name_in;
use super::site::{Public, Site};
use crate::grants::oauth::usual_scopes;
use crate::inbound::{JSON, local_address, with_type};
use crate::policy::{Outcome, Protocol, Request, Sight, parse_origin};

/// The prefix of the metadata's path. The resource's own path is appended to it.
const METADATA_PATH: &str = "/.well-known/oauth-protected-resource";

/// The origin at which users reach Scopekey's web UI.
pub(crate) enum Pages {
    /// The value of `--public-url`.
    At(String),
    Listening(SocketAddr),
}

impl Pages {
    fn origin(&self, scheme: &str, public_url: &Public) -> String {
        let origin = match self {
            Self::At(origin) => return origin.clone(),
            // The client reached this machine by that host name, so the name works for the web UI's port too.
            Self::Listening(address) if address.ip().is_unspecified() => {
                format!("{scheme}://{}:{}", name_in(&public_url.host), address.port())
            }
            Self::Listening(address) => format!("{scheme}://{}", local_address(*address)),
        };
        parse_origin(&origin).unwrap_or(origin)
    }
}

/// Returns the protected resource metadata if the request is for it. `scheme` is that of this server's listeners.
pub(super) fn metadata(
    parts: &Parts,
    service: &Site,
    public_url: &Public,
    ui_origin: &Pages,
    scheme: &str,
) -> Option<Response> {
    let path = parts.uri.path().strip_prefix(METADATA_PATH).filter(|_| service.speaks(Protocol::Mcp))?;
    let is_match = matches!(parts.method, Method::GET | Method::HEAD | Method::OPTIONS)
        && (path.is_empty() || path.starts_with('/'));
    // An upstream with its own authorization server has a public rule for this path, and serves the document itself.
    let as_get = Request::new("GET", parts.uri.path(), &parts.headers, Sight::Direct);
    if !is_match || service.rulebook().rule(&as_get).is_ok_and(|matched| matches!(matched.outcome, Outcome::Public)) {
        return None;
    }
    let document = json!({
        "resource": public_url.origin() + path,
        "resource_name": service.name(),
        "authorization_servers": [ui_origin.origin(scheme, public_url)],
        "scopes_supported": usual_scopes(service.policy.catalog(), &service.service().domains).texts(),
        "bearer_methods_supported": ["header"],
    });
    let mut response = with_type(StatusCode::OK, JSON, document.to_string());
    // Any origin may read the document, because it is the same for everyone and some clients run in a browser.
    for name in [ACCESS_CONTROL_ALLOW_ORIGIN, ACCESS_CONTROL_ALLOW_HEADERS] {
        response.headers_mut().insert(name, HeaderValue::from_static("*"));
    }
    Some(response)
}

/// Adds `resource_metadata` to the Bearer challenge of a denial.
pub(super) fn point_to_metadata(denial: &mut Response, path: &str, public_url: &Public) {
    let challenge = denial.headers().get(WWW_AUTHENTICATE).and_then(|value| value.to_str().ok());
    let Some((start, realm)) =
        challenge.filter(|text| text.starts_with("Bearer ")).and_then(|text| text.rsplit_once("realm="))
    else {
        return;
    };
    // A client checks that the document describes the exact URL that it called. A path with a token is never echoed.
    let is_plain =
        path.len() <= 200 && path.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"/-._~".contains(&byte));
    let path = if is_plain && path != "/" && !crate::secret::holds_token(path) { path } else { "" };
    let challenge = format!("{start}resource_metadata=\"{}{METADATA_PATH}{path}\", realm={realm}", public_url.origin());
    if let Ok(challenge) = challenge.try_into() {
        denial.headers_mut().insert(WWW_AUTHENTICATE, challenge);
    }
}
