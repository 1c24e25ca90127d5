//! The rules that an entry point authorizes requests by: those of one service, or those without a `service` key.

use http::header::{ACCESS_CONTROL_REQUEST_METHOD, ORIGIN};

use super::body_check::{BodyCheck, BodyPrefix};
use super::evaluator::Evaluator;
use super::exceptions::Exceptions;
use super::matcher::RuleSet;
use super::metering::Endpoint;
use super::multipart_check::is_multipart;
use super::policy_match::{PolicyMatch, RequiredAccess};
use super::protocol::Protocol;
use super::request::Request;
use super::request_path::RequestPath;
use super::service::Challenge;
use crate::error::{Error, Kind, Result};
use crate::scope::Catalog;

#[derive(Clone, Copy)]
pub(crate) struct Rulebook<'a> {
    pub(super) rules: RuleSet<'a>,
    pub(super) catalog: &'a Catalog,
    pub(crate) challenge: Challenge,
    pub(crate) protocol: &'static dyn Protocol,
    pub(super) exceptions: &'a Exceptions,
}

impl<'a> Rulebook<'a> {
    /// Works out what access a request needs. Fails if the upstream might read the request differently than Scopekey.
    pub(crate) fn evaluate(self, request: &Request<'_>) -> Result<PolicyMatch<'a>> {
        let mut evaluator = Evaluator::new(self.rules, self.catalog);
        match self.protocol.authorize(&mut evaluator, request, self.exceptions) {
            // Treat a protocol's denial like a rule's, so that the token is authenticated and the attempt is recorded.
            Err(Error { kind: Kind::Forbidden(_), message, .. }) => evaluator.deny_content(message),
            result => result?,
        }
        if request.may_open_websocket() {
            evaluator.apply_rules_to_websocket(request, self.protocol.info().websockets)?;
        }
        Ok(evaluator.finish())
    }

    /// Classifies a request to a model server that needs a token. Returns `None` for any other request.
    pub(crate) fn model_endpoint(self, request: &Request<'_>, matched: &PolicyMatch<'_>) -> Option<Endpoint> {
        self.protocol.info().model_server?;
        let RequiredAccess::Scopes(scopes) = &matched.access else { return None };
        Some(Endpoint::of(request.method, request.path, scopes, matched.opens_websocket))
    }

    /// Returns how much of the body to read when the evaluation asks for it. `None` means all of it.
    pub(crate) fn body_prefix(self, request: &Request<'_>) -> Option<BodyPrefix> {
        if is_multipart(request.headers) {
            Some(self.protocol.form_prefix(request))
        } else {
            self.protocol.body_prefix(request)
        }
    }

    /// Returns the check for the rest of the body, once a request has been evaluated with the body's prefix.
    pub(crate) fn remainder_check(self, request: &Request<'_>) -> Result<Option<Box<dyn BodyCheck>>> {
        self.protocol.remainder_check(request, self.exceptions)
    }

    /// Returns whether cross-origin calls are allowed, by method and path. A preflight lacks the real headers and body.
    pub(crate) fn allows_cors(self, request: &Request<'_>) -> bool {
        let path = RequestPath::parse_allowing_encoded_slashes(request.path);
        path.is_ok_and(|path| self.rules.allows_cors(request, &path))
    }

    /// Returns whether the request is a CORS preflight that needs no token.
    pub(crate) fn allows_preflight(self, request: &Request<'_>) -> bool {
        let is_preflight = request.method == "OPTIONS" && request.headers.contains_key(ORIGIN);
        let announced = is_preflight.then(|| request.headers.get(ACCESS_CONTROL_REQUEST_METHOD)?.to_str().ok());
        announced.flatten().is_some_and(|method| self.allows_cors(&request.with_target(method, request.uri)))
    }
}
