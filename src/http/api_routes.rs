//! The API's routes and their guards, without handlers. The OpenAPI document and the token tester use this table.

use super::params::match_url;
use super::rule::{AccessRule, Guard};
use super::spec::RouteSpec;
use crate::error::Result;
use crate::policy::{Request, RequestPath};
use crate::workspace::tester::RouteAccess;

pub(crate) struct ApiRoutes(pub(super) Vec<(RouteSpec, Guard)>);

impl ApiRoutes {
    /// Returns what the API requires of a token for this request, or `None` if no route matches.
    pub(crate) fn find_requirement(&self, request: &Request<'_>) -> Result<Option<RouteAccess>> {
        let path = &RequestPath::parse(request.path)?;
        let served_as = if request.method == "HEAD" { "GET" } else { request.method };
        let mut candidates =
            self.0.iter().filter(|(route, _)| route.method.as_ref().is_none_or(|method| method == served_as));
        let Some((guard, params)) = candidates.find_map(|(route, guard)| Some((guard, match_url(route.url, path)?)))
        else {
            return Ok(None);
        };
        Ok(match guard {
            Guard::Public => Some(RouteAccess::Public),
            Guard::CustomAuth => {
                Some(params.find("route").map_or(RouteAccess::AuthCheck, |path| RouteAccess::Trigger(path.to_owned())))
            }
            Guard::Protected(AccessRule::Job) => {
                Some(RouteAccess::Job { workspace: params.get("ws").to_owned(), id: params.get("id").to_owned() })
            }
            Guard::Protected(rule) => rule.access_request(request, &params)?.map(RouteAccess::Requires),
        })
    }
}
