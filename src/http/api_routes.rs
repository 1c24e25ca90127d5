//! The API's routes and their guards, without handlers. The OpenAPI document and the token tester use this table.

use super::params::PathParams;
use super::rule::{AccessRule, Guard};
use super::spec::RouteSpec;
use crate::error::Result;
use crate::policy::{Request, RequestPath};
use crate::workspace::tester::RouteAccess;

pub(crate) struct ApiRoutes {
    pub(super) routes: Vec<(RouteSpec, Guard)>,
    /// Maps a request's path to its route's URL pattern. axum's router uses the same library, so the two agree.
    matcher: matchit::Router<&'static str>,
}

impl ApiRoutes {
    pub(super) fn new(routes: Vec<(RouteSpec, Guard)>) -> Self {
        let mut matcher = matchit::Router::new();
        for (route, _) in &routes {
            // This fails only if the URL is already there, for another method.
            let _ = matcher.insert(route.url, route.url);
        }
        Self { routes, matcher }
    }

    pub(super) fn find(&self, method: &str, path: &RequestPath<'_>) -> Option<(Guard, PathParams)> {
        let path = format!("/{}", path.as_str());
        let matched = self.matcher.at(&path).ok()?;
        let method = if method == "HEAD" { "GET" } else { method };
        let mut routes = self.routes.iter().filter(|(route, _)| route.url == *matched.value);
        let (_, guard) = routes.find(|(route, _)| route.method.as_ref().is_none_or(|expected| expected == method))?;
        Some((*guard, PathParams::new(matched.params.iter())))
    }

    /// Returns what the API requires of a token for this request, or `None` if no route matches.
    pub(crate) fn find_requirement(&self, request: &Request<'_>) -> Result<Option<RouteAccess>> {
        let path = RequestPath::parse(request.path)?;
        let Some((guard, params)) = self.find(request.method, &path) else { return Ok(None) };
        Ok(match guard {
            Guard::Public => Some(RouteAccess::Public),
            Guard::CustomAuth => {
                // Of these routes, only a trigger's URL has a `route` parameter. The rest are the token checks.
                Some(params.find("route").map_or(RouteAccess::AuthCheck, |path| RouteAccess::Trigger(path.to_owned())))
            }
            Guard::Protected(AccessRule::Job) => {
                Some(RouteAccess::Job { workspace: params.get("ws").to_owned(), id: params.get("id").to_owned() })
            }
            Guard::Protected(rule) => rule.access_request(request, &params)?.map(RouteAccess::Requires),
        })
    }
}
