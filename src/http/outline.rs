//! The API's routes and their guards, without handlers. The OpenAPI document and the token tester use this table.

use super::draft::Draft;
use super::params::match_url;
use super::rule::{Guard, Rule};
use crate::error::Result;
use crate::policy::{Request, RequestPath};
use crate::workspace::tester::Demand;

pub(crate) struct Outline(pub(super) Vec<(Draft, Guard)>);

impl Outline {
    /// Returns what the API requires of a token for this request, or `None` if no route matches.
    pub(crate) fn demand(&self, request: &Request<'_>) -> Result<Option<Demand>> {
        let path = &RequestPath::parse(request.path)?;
        let served_as = if request.method == "HEAD" { "GET" } else { request.method };
        let mut candidates =
            self.0.iter().filter(|(route, _)| route.method.as_ref().is_none_or(|method| method == served_as));
        let Some((guard, params)) = candidates.find_map(|(route, guard)| Some((guard, match_url(route.url, path)?)))
        else {
            return Ok(None);
        };
        Ok(match guard {
            Guard::Open => Some(Demand::Public),
            Guard::Asking => Some(params.find("route").map_or(Demand::Judge, |path| Demand::Trigger(path.to_owned()))),
            Guard::Ruled(Rule::ByJob) => {
                Some(Demand::Job { workspace: params.get("ws").to_owned(), id: params.get("id").to_owned() })
            }
            Guard::Ruled(rule) => rule.ask(request, &params)?.map(Demand::Asks),
        })
    }
}
