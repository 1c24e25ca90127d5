//! Selects the rules that apply to a request's method and URL.

use smallvec::SmallVec;

use super::conditions::ConditionMatch;
use super::request::Request;
use super::request_path::{RequestPath, Segments, path_error};
use super::route::{Access, Route};
use super::table::RouteTable;
use crate::error::Result;

#[derive(Clone, Copy)]
pub(super) struct Match<'a> {
    pub(super) route: &'a Route,
    /// Whether the request meets the rule's conditions. This is never [`ConditionMatch::No`].
    pub(super) condition_match: ConditionMatch,
    /// Whether the rule matches only once the URL's trailing slash is removed.
    pub(super) drops_slash: bool,
}

impl Match<'_> {
    pub(super) fn is_certain(&self) -> bool {
        self.condition_match == ConditionMatch::Yes
    }
}

pub(super) type Matches<'a> = SmallVec<[Match<'a>; 4]>;

/// The operator's rules, together with the rules inherited from the default policy or a preset.
#[derive(Clone, Copy)]
pub(super) struct RuleSet<'a> {
    pub(super) operator: &'a RouteTable,
    pub(super) inherited: Option<&'a RouteTable>,
}

impl<'a> RuleSet<'a> {
    /// Returns the rules that apply to `url`, which is one reading of the request's URL. There are several if none
    /// overrides the others, or if a more specific rule has a condition that cannot be decided.
    pub(super) fn matching(self, request: &Request<'_>, url: &Segments<'_>) -> Result<Matches<'a>> {
        let matches = self.with_or_without_slash(request, url)?;
        if !matches.is_empty() && url.path().contains(';') {
            // Some servers drop what follows a semicolon in a segment, and would serve another route.
            let stripped = url.iter().filter_map(|segment| segment.split(';').next()).collect::<Vec<_>>().join("/");
            let others = self.with_or_without_slash(request, &Segments::new(&stripped))?;
            let address = |matched: &Match<'_>| std::ptr::from_ref(matched.route);
            // With `{slug}-{id}`, the segment `a-1;-2` would give a different id on such a server.
            let shares_segments = matches.iter().any(|matched| matched.route.pattern.has_separators());
            if shares_segments || !matches.iter().map(address).eq(others.iter().map(address)) {
                return Err(path_error("has a semicolon that changes how it matches the rules"));
            }
        }
        Ok(matches)
    }

    /// Returns whether a rule that could apply has `cors_preflight`, under every reading of the URL.
    pub(super) fn allows_cors(self, request: &Request<'_>, path: &RequestPath<'_>) -> bool {
        let path_only = request.with_values_unseen();
        let as_written = self.matching(&path_only, &path.segments()).unwrap_or_default();
        let allows = |matched: &Match<'_>| {
            matched.route.allows_preflight && (matched.route.allows_encoded_slashes || !path.has_encoded_slash())
        };
        let allows_too = |decoded: &String| {
            let others = self.matching(&path_only, &Segments::new(decoded));
            others.is_ok_and(|others| others.is_empty() || others.iter().any(|other| other.route.allows_preflight))
        };
        as_written.iter().any(allows) && path.with_slashes_decoded().iter().all(allows_too)
    }

    /// Matches `url` as written, then without its trailing slash. After a certain match, that adds only deny rules.
    fn with_or_without_slash(self, request: &Request<'_>, url: &Segments<'_>) -> Result<Matches<'a>> {
        let mut matches = self.most_specific(request, url)?;
        let Some(shorter) = url.without_trailing_slash() else { return Ok(matches) };
        let others = if matches.iter().any(Match::is_certain) {
            // A deny rule for `/admin` also covers `/admin/` against a wider rule such as `/{page}/`.
            let mut denials = self.most_specific(&request.with_values_unseen(), &shorter)?;
            let is_as_narrow = |denial: &Route, matched: &Match<'_>| {
                matched.is_certain()
                    && matched.route.pattern.without_trailing_slash().is_none_or(|own| denial.pattern.covers(&own))
            };
            denials.retain(|other| other.route.access == Access::Denied);
            denials.retain(|denial| !matches.iter().any(|matched| is_as_narrow(denial.route, matched)));
            Self::filter_by_conditions(denials, request)?
        } else {
            self.most_specific(request, &shorter)?
        };
        matches.extend(others.into_iter().map(|other| Match { drops_slash: true, ..other }));
        Ok(matches)
    }

    fn most_specific(self, request: &Request<'_>, url: &Segments<'_>) -> Result<Matches<'a>> {
        let mut matches = Matches::new();
        for table in [self.operator].into_iter().chain(self.inherited) {
            table.visit_matching(request.method, url, |route| {
                let untested = if route.conditions.is_empty() { ConditionMatch::Yes } else { ConditionMatch::Unseen };
                matches.push(Match { route, condition_match: untested, drops_slash: false });
            });
        }
        // Do this before testing conditions too, so that an overridden rule causes no value to be read or rejected.
        drop_overridden(&mut matches, request.method);
        if matches.iter().all(Match::is_certain) { Ok(matches) } else { Self::filter_by_conditions(matches, request) }
    }

    /// Keeps the most specific of the rules whose conditions may be met.
    fn filter_by_conditions(candidates: Matches<'a>, request: &Request<'_>) -> Result<Matches<'a>> {
        let mut matches = Matches::new();
        for candidate in candidates {
            match candidate.route.conditions.evaluate(request)? {
                ConditionMatch::No => {}
                condition_match => matches.push(Match { condition_match, ..candidate }),
            }
        }
        drop_overridden(&mut matches, request.method);
        Ok(matches)
    }
}

fn drop_overridden(matches: &mut Matches<'_>, method: &str) {
    for loser in (0..matches.len()).rev() {
        let beats = |(index, other): (usize, &Match<'_>)| {
            index != loser && other.is_certain() && other.route.overrides(matches[loser].route, method)
        };
        if matches.iter().enumerate().any(beats) {
            matches.remove(loser);
        }
    }
}
