//! The rules that one door judges by: a service's, or the policy's own.

use http::header::{ACCESS_CONTROL_REQUEST_METHOD, ORIGIN};

use super::matching::Rules;
use super::mcp::watches_resources;
use super::protocol::Protocol;
use super::request::Request;
use super::request_path::RequestPath;
use super::ruling::{Judge, Outcome, Ruling};
use super::service::Challenge;
use crate::error::Result;
use crate::scope::Catalog;

#[derive(Clone, Copy)]
pub(crate) struct Rulebook<'a> {
    pub(super) rules: Rules<'a>,
    pub(super) catalog: &'a Catalog,
    pub(crate) challenge: Challenge,
    pub(crate) protocol: Option<Protocol>,
}

impl<'a> Rulebook<'a> {
    /// An error is for a request that the API might read otherwise than it would be judged.
    pub(crate) fn rule(self, request: &Request<'_>) -> Result<Ruling<'a>> {
        let watches_resources = self.protocol == Some(Protocol::Mcp) && watches_resources(request)?;
        let mut ruling = Judge::rule(self.rules, self.catalog, request)?;
        if let (true, Outcome::Needs(needs)) = (watches_resources, &mut ruling.outcome) {
            // In place of any scope, `read`.
            needs.first.is_any_scope = false;
        }
        Ok(ruling)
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
