//! The interface between a protocol, such as git or MCP, and the rest of Scopekey.

use bytes::Bytes;
use hmac::Hmac;
use http::{HeaderMap, Method, StatusCode, Uri, request, response};
use serde_json::Value;
use sha2::Sha256;

use super::body_check::{BodyCheck, BodyPrefix};
use super::client_setup::{ClientEnvironment, ClientSetup, Snippet};
use super::evaluator::{Evaluator, WebSockets};
use super::exceptions::Exceptions;
use super::metering::ModelServer;
use super::multipart_check::{FORM_PREFIX, MultipartCheck, is_multipart};
use super::policy_match::RequiredScopes;
use super::request::Request;
use crate::error::{Error, Result};
use crate::rewrite::Rewrite;
use crate::scope::{Action, Need, ScopeSet};

/// What a protocol needs beyond the rules in its preset. The defaults are those of a plain HTTP API.
///
/// A service's `protocol` key selects these methods, so they also apply to a copied preset and to custom rules.
pub(crate) trait Protocol: Sync {
    fn info(&self) -> &'static ProtocolInfo;

    /// Applies the rules to a request, and then the protocol's own checks.
    fn authorize(&self, evaluator: &mut Evaluator<'_>, request: &Request<'_>, _: &Exceptions) -> Result {
        evaluator.apply_rules(request)
    }

    /// Returns how much of a body must be read to authorize the request. `None` means all of it.
    fn body_prefix(&self, _: &Request<'_>) -> Option<BodyPrefix> {
        None
    }

    /// Works like [`Self::body_prefix`], for a multipart form.
    fn form_prefix(&self, _: &Request<'_>) -> BodyPrefix {
        FORM_PREFIX
    }

    /// Returns the check for the part of a body that follows its prefix, once the request has been authorized.
    fn remainder_check(&self, request: &Request<'_>, _: &Exceptions) -> Result<Option<Box<dyn BodyCheck>>> {
        Ok(if is_multipart(request.headers) { Some(Box::new(MultipartCheck::new(request)?)) } else { None })
    }

    /// Returns what to do in place of forwarding a request. It is called only if [`ProtocolInfo::may_substitute`] says so.
    fn substitute(&self, _: &SubstitutionInput<'_>) -> Option<Substitute> {
        None
    }

    /// Returns the body to forward in place of a denied one, if the client can only learn of the denial that way. The
    /// request is authorized again with that body.
    fn relay_denial(&self, _: &Error, _: &Request<'_>) -> Option<Vec<u8>> {
        None
    }

    /// Changes an authorized request, and returns the filter for its response. It is called only if
    /// [`ProtocolInfo::filters_exchange`] says so.
    fn filter_exchange(&self, _: &mut Exchange<'_>) -> Result<Option<ResponseFilter>> {
        Ok(None)
    }

    /// Returns whether a response is a listing whose upstream URLs must be rewritten, rather than a stored file.
    fn contains_upstream_urls(&self, _: StatusCode, _: &HeaderMap) -> bool {
        false
    }

    /// Returns an error in the form that the protocol's clients show to their users.
    fn format_error(&self, _: StatusCode, _: &Error, _: &Request<'_>) -> ErrorFormat {
        ErrorFormat::Text
    }

    /// Returns commands or configuration that use a new token with the protocol's usual clients.
    fn client_snippets(&self, _: &ClientSetup<'_>) -> Vec<Snippet> {
        Vec::new()
    }

    /// Sets the environment variables with which the protocol's usual clients use a token, for `scopekey run`.
    fn client_environment(&self, _: &ClientSetup<'_>, _: &mut ClientEnvironment) {}
}

pub(crate) struct ProtocolInfo {
    pub(crate) name: &'static str,
    /// The text of the preset, which is a policy file.
    pub(crate) preset: &'static str,
    /// The service setting, such as `allow_fields`, that lists exceptions to the protocol's checks, if there is one.
    pub(super) exceptions_key: Option<&'static str>,
    pub(super) websockets: WebSockets,
    /// Whether a body that the rules need is rejected if it has an unknown compression, rather than treated as unclear.
    pub(crate) requires_readable_body: bool,
    /// Returns whether a request is of a kind for which [`Protocol::substitute`] may return something.
    pub(crate) may_substitute: fn(&request::Parts) -> bool,
    /// Returns whether a request is of a kind for which [`Protocol::filter_exchange`] may do something.
    pub(crate) filters_exchange: fn(&request::Parts) -> bool,
    /// Returns whether the response to a method may be rewritten, so that it must be requested uncompressed.
    pub(crate) rewrites_response: fn(&Method) -> bool,
    /// Whether any successful response may be a stored file, whose length must not change.
    pub(crate) serves_files: bool,
    /// Whether the upstream's URL is itself the endpoint, so that `/` maps to it without a trailing slash.
    pub(crate) has_single_endpoint: bool,
    /// Whether the upstream hands out session ids, which the gateway must bind to the caller.
    pub(crate) has_sessions: bool,
    /// This is set if the upstream runs models, whose usage the gateway then counts.
    pub(super) model_server: Option<ModelServer>,
    /// Whether clients can get a token for the service through OAuth.
    pub(crate) supports_oauth: bool,
    /// The name and value of a header that is added to each of Scopekey's own responses.
    pub(crate) version_header: Option<(&'static str, &'static str)>,
}

impl ProtocolInfo {
    pub(super) const fn new(name: &'static str, preset: &'static str) -> Self {
        Self {
            name,
            preset,
            exceptions_key: None,
            websockets: WebSockets::IfRuleAllows,
            requires_readable_body: false,
            may_substitute: |_| false,
            filters_exchange: |_| false,
            rewrites_response: |_| false,
            serves_files: false,
            has_single_endpoint: false,
            has_sessions: false,
            model_server: None,
            supports_oauth: false,
            version_header: None,
        }
    }
}

pub(crate) struct SubstitutionInput<'a> {
    pub(crate) request: &'a Request<'a>,
    pub(crate) needs: &'a RequiredScopes,
    /// Whether the caller has the scopes that the request needs.
    pub(crate) is_allowed: bool,
    /// Returns the scopes that both the token and its owner have.
    pub(crate) scopes: &'a dyn Fn() -> ScopeSet,
    pub(crate) has_shared_key: bool,
}

pub(crate) enum Substitute {
    /// The request is authorized and forwarded with this path and query instead of its own.
    Target(String),
    /// The gateway responds itself. If the request is not allowed, any scope of its domain is then enough.
    Response { status: StatusCode, content_type: &'static str, body: String },
}

/// An authorized request on its way to the upstream.
pub(crate) struct Exchange<'a> {
    pub(crate) parts: &'a mut request::Parts,
    pub(crate) upstream_uri: &'a mut Uri,
    /// The upstream's path under which the gateway's paths lie.
    pub(crate) base_path: &'a str,
    /// The service's URL as clients know it, without a trailing slash.
    pub(crate) public_url: &'a dyn Fn() -> String,
    pub(crate) body: &'a Bytes,
    /// The body to forward instead, if the protocol has changed it.
    pub(crate) new_body: Option<Vec<u8>>,
    /// A signing key that is the same on every Scopekey server, but differs for each caller and service. It is set only
    /// for a protocol with sessions.
    pub(crate) caller_key: Option<Hmac<Sha256>>,
    /// This is `None` on a public route.
    pub(crate) scopes: Option<CallerScopes>,
}

/// Tells what else the caller may do in the domain of its request, for filtering a list.
pub(crate) struct CallerScopes {
    pub(crate) domain: String,
    pub(crate) allows: Box<dyn Fn(Need) -> bool + Send>,
}

impl CallerScopes {
    /// Returns whether the action is allowed on `name`, or on all paths if that is `None`.
    pub(super) fn allows(&self, action: Action, name: Option<&str>) -> bool {
        (self.allows)(Need::new(&self.domain, action, name))
    }

    pub(super) fn allows_some(&self, action: Action) -> bool {
        (self.allows)(Need { action, ..Need::any_scope_of(&self.domain) })
    }
}

pub(super) type NameFilter = Box<dyn Fn(&str) -> bool + Send>;
/// Changes a response's headers, and returns the rewrites for its body.
pub(crate) type ResponseFilter = Box<dyn FnOnce(&mut response::Parts) -> Result<Vec<Box<dyn Rewrite>>> + Send>;

pub(crate) enum ErrorFormat {
    Text,
    /// Text that is repeated in the status line.
    TextAndReasonPhrase,
    Json(Value),
    /// A response with the status 200 and this content type, for a client that would not show an HTTP error.
    Success(&'static str, Vec<u8>),
}

/// Picks a protocol's name for an error with this status.
pub(super) fn error_name(status: StatusCode, [unauthorized, denied, throttled, invalid, failed]: [&str; 5]) -> &str {
    match status.as_u16() {
        401 => unauthorized,
        403 => denied,
        429 => throttled,
        ..500 => invalid,
        _ => failed,
    }
}
