//! The rules that one door judges by: a service's, or the policy's own.

use http::header::{ACCESS_CONTROL_REQUEST_METHOD, ORIGIN};

use super::body_check::{Beginning, BodyCheck};
use super::exceptions::Exceptions;
use super::judge::Judge;
use super::matching::Rules;
use super::protocol::Protocol;
use super::protocols;
use super::request::Request;
use super::request_path::RequestPath;
use super::ruling::Ruling;
use super::service::Challenge;
use crate::error::{Error, Kind, Result};
use crate::scope::Catalog;

#[derive(Clone, Copy)]
pub(crate) struct Rulebook<'a> {
    pub(super) rules: Rules<'a>,
    pub(super) catalog: &'a Catalog,
    pub(crate) challenge: Challenge,
    pub(crate) protocol: Option<Protocol>,
    pub(super) exceptions: &'a Exceptions,
}

impl<'a> Rulebook<'a> {
    /// An error is for a request that the API might read otherwise than it would be judged.
    pub(crate) fn rule(self, request: &Request<'_>) -> Result<Ruling<'a>> {
        let mut judge = Judge::new(self.rules, self.catalog);
        match protocols::authorize(self.protocol, self.exceptions, &mut judge, request) {
            // A protocol's denial counts like a rule's: the token is identified first, and the attempt is recorded.
            Err(Error { kind: Kind::Forbidden(_), message, .. }) => judge.deny_content(message),
            result => result?,
        }
        if request.may_open_websocket() {
            judge.apply_rules_to_websocket(request, self.protocol)?;
        }
        Ok(judge.finish())
    }

    /// Says how much of a body must be read when a ruling asks for it. `None` means all of it.
    pub(crate) fn beginning_of_body(self, request: &Request<'_>) -> Option<Beginning> {
        protocols::beginning(self.protocol, request)
    }

    /// Returns the check for the rest of the body, once a request has been ruled on by its beginning.
    pub(crate) fn check_of_rest(self, request: &Request<'_>) -> Result<Option<Box<dyn BodyCheck>>> {
        protocols::check_of_rest(self.protocol, self.exceptions, request)
    }

    /// Whether pages of other origins may call this. It goes by method and URL alone, as a preflight has no more.
    pub(crate) fn allows_cors(self, request: &Request<'_>) -> bool {
        let path = RequestPath::with_encoded_slashes(request.path);
        path.is_ok_and(|path| self.rules.allow_cors(request, &path))
    }

    /// Whether this is a CORS preflight that needs no token.
    pub(crate) fn allows_preflight(self, request: &Request<'_>) -> bool {
        let is_preflight = request.method == "OPTIONS" && request.headers.contains_key(ORIGIN);
        let announced = is_preflight.then(|| request.headers.get(ACCESS_CONTROL_REQUEST_METHOD)?.to_str().ok());
        announced.flatten().is_some_and(|method| self.allows_cors(&request.redirected(method, request.uri)))
    }
}
