//! Which rules apply to a request's method and URL.

use smallvec::SmallVec;

use super::conditions::Holds;
use super::request::Request;
use super::request_path::{RequestPath, Segments, refusal};
use super::route::{Access, Route};
use super::table::Table;
use crate::error::Result;

#[derive(Clone, Copy)]
pub(super) struct Match<'a> {
    pub(super) route: &'a Route,
    /// Of its conditions. Never [`Holds::No`].
    pub(super) holds: Holds,
    /// Whether it matches the URL only without its closing slash.
    pub(super) drops_slash: bool,
}

impl Match<'_> {
    pub(super) fn is_sure(&self) -> bool {
        self.holds == Holds::Yes
    }
}

pub(super) type Matches<'a> = SmallVec<[Match<'a>; 4]>;

/// The operator's rules, and the default ones or a preset's.
#[derive(Clone, Copy)]
pub(super) struct Rules<'a> {
    pub(super) own: &'a Table,
    pub(super) inherited: Option<&'a Table>,
}

impl<'a> Rules<'a> {
    /// The most specific rule, and all that might be more specific still. `url` is one reading of the request's.
    pub(super) fn matching(self, request: &Request<'_>, url: &Segments<'_>) -> Result<Matches<'a>> {
        let found = self.with_or_without_slash(request, url)?;
        if !found.is_empty() && url.path().contains(';') {
            // Some servers drop what follows a semicolon in a segment, and would serve another route.
            let cut = url.iter().filter_map(|segment| segment.split(';').next()).collect::<Vec<_>>().join("/");
            let others = self.with_or_without_slash(request, &Segments::of(&cut))?;
            let address = |found: &Match<'_>| std::ptr::from_ref(found.route);
            // `{slug}-{id}` would take another id from `a-1;-2`.
            let shares_segments = found.iter().any(|found| found.route.pattern.has_separators());
            if shares_segments || !found.iter().map(address).eq(others.iter().map(address)) {
                return Err(refusal("has a semicolon that changes how it matches the rules"));
            }
        }
        Ok(found)
    }

    /// Whether, however the URL is read, a rule that could apply has `cors_preflight`.
    pub(super) fn allow_cors(self, request: &Request<'_>, path: &RequestPath<'_>) -> bool {
        let blind = request.with_values_unseen();
        let as_written = self.matching(&blind, &path.segments()).unwrap_or_default();
        let allows = |found: &Match<'_>| {
            found.route.allows_preflight && (found.route.allows_encoded_slashes || !path.has_encoded_slash())
        };
        let allows_too = |decoded: &String| {
            let others = self.matching(&blind, &Segments::of(decoded));
            others.is_ok_and(|others| others.is_empty() || others.iter().any(|other| other.route.allows_preflight))
        };
        as_written.iter().any(allows) && path.with_slashes_decoded().iter().all(allows_too)
    }

    fn with_or_without_slash(self, request: &Request<'_>, url: &Segments<'_>) -> Result<Matches<'a>> {
        let mut found = self.most_specific(request, url)?;
        let Some(shorter) = url.without_closing_slash() else { return Ok(found) };
        let others = if found.iter().any(Match::is_sure) {
            // A deny rule for `/admin` also covers `/admin/` against a wider rule such as `/{page}/`.
            let mut denials = self.most_specific(&request.with_values_unseen(), &shorter)?;
            let is_as_narrow = |denial: &Route, sure: &Match<'_>| {
                sure.is_sure()
                    && sure.route.pattern.without_closing_slash().is_none_or(|own| denial.pattern.covers(&own))
            };
            denials.retain(|other| other.route.access == Access::Denied);
            denials.retain(|denial| !found.iter().any(|sure| is_as_narrow(denial.route, sure)));
            Self::holding(denials, request)?
        } else {
            self.most_specific(request, &shorter)?
        };
        found.extend(others.into_iter().map(|other| Match { drops_slash: true, ..other }));
        Ok(found)
    }

    fn most_specific(self, request: &Request<'_>, url: &Segments<'_>) -> Result<Matches<'a>> {
        let mut found = Matches::new();
        for table in [self.own].into_iter().chain(self.inherited) {
            table.visit_matching(request.method, url, |route| {
                let holds = if route.conditions.is_empty() { Holds::Yes } else { Holds::Unseen };
                found.push(Match { route, holds, drops_slash: false });
            });
        }
        // Before the conditions too, so that a rule which cannot apply has no value read or refused.
        drop_beaten(&mut found, request.method);
        if found.iter().all(Match::is_sure) { Ok(found) } else { Self::holding(found, request) }
    }

    /// Keeps the most specific of the rules whose conditions may hold.
    fn holding(found: Matches<'a>, request: &Request<'_>) -> Result<Matches<'a>> {
        let mut holding = Matches::new();
        for found in found {
            match found.route.conditions.hold_for(request)? {
                Holds::No => {}
                holds => holding.push(Match { holds, ..found }),
            }
        }
        drop_beaten(&mut holding, request.method);
        Ok(holding)
    }
}

fn drop_beaten(found: &mut Matches<'_>, method: &str) {
    let mut at = found.len();
    while let Some(loser) = at.checked_sub(1) {
        let beats = |(at, other): (usize, &Match<'_>)| {
            at != loser && other.is_sure() && other.route.beats(found[loser].route, method)
        };
        if found.iter().enumerate().any(beats) {
            found.remove(loser);
        }
        at = loser;
    }
}
