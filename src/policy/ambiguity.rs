//! Finds pairs of rules that match the same request with neither being more specific. Such a policy fails to load.
//!
//! Security does not depend on finding every pair: a request that matches two such rules must satisfy both.

use std::fmt;
use std::ops::ControlFlow;

use super::overlaps::visit_overlapping;
use super::pattern::Pattern;
use super::route::{METHODS, Route};
use super::table::{RouteGroup, RouteTable};

pub(super) struct Ambiguity<'a> {
    pub(super) earlier: &'a Route,
    pub(super) later: &'a Route,
    pub(super) method: &'static str,
    pub(super) shared: Pattern,
}

impl<'a> Ambiguity<'a> {
    fn new(a: &'a Route, b: &'a Route, method: &'static str, shared: &Pattern) -> Self {
        let (earlier, later) = if a.line <= b.line { (a, b) } else { (b, a) };
        Self { earlier, later, method, shared: shared.clone() }
    }
}

impl RouteTable {
    /// Visits each ambiguous pair. Overlapping rules are not ambiguous if a third rule has exactly their shared URLs.
    pub(super) fn visit_ambiguities<'a, B>(
        &'a self,
        mut visit: impl FnMut(Ambiguity<'a>) -> ControlFlow<B>,
    ) -> ControlFlow<B> {
        for RouteGroup { routes, .. } in &self.groups {
            let mut pairs = routes.iter().enumerate().flat_map(|(at, b)| routes[..at].iter().map(move |a| (a, b)));
            pairs.try_for_each(|(a, b)| find_tie(a, b).map_or(ControlFlow::Continue(()), &mut visit))?;
        }
        let patterns: Vec<&Pattern> = self.groups.iter().map(RouteGroup::pattern).collect();
        visit_overlapping(&patterns, &mut |a, b| {
            let pairs = self.groups[a].routes.iter().flat_map(|a| self.groups[b].routes.iter().map(move |b| (a, b)));
            match (patterns[a].covers(patterns[b]), patterns[b].covers(patterns[a])) {
                // Different patterns can match the same URLs, as `/{a}/{*b}` and `/{*a}/{b}` do.
                (true, true) => pairs.filter_map(|(a, b)| find_tie(a, b)).try_for_each(&mut visit),
                (false, false) if pairs.clone().all(|(a, b)| a.is_compatible(b)) => ControlFlow::Continue(()),
                (false, false) => patterns[a].intersect(patterns[b]).iter().try_for_each(|shared| {
                    pairs.clone().flat_map(|(a, b)| self.unresolved_overlaps(a, b, shared)).try_for_each(&mut visit)
                }),
                _ => ControlFlow::Continue(()),
            }
        })
    }

    fn unresolved_overlaps<'a>(&self, a: &'a Route, b: &'a Route, shared: &Pattern) -> Vec<Ambiguity<'a>> {
        if a.is_compatible(b) || a.conditions.excludes(&b.conditions) {
            return Vec::new();
        }
        let tiebreakers = self.with_pattern(shared);
        let is_unresolved = |method: &&str| {
            let has_method = |route: &Route| route.method_rank(method).is_some();
            has_method(a) && has_method(b) && !tiebreakers.iter().any(has_method)
        };
        METHODS.into_iter().filter(is_unresolved).map(|method| Ambiguity::new(a, b, method, shared)).collect()
    }
}

/// Returns an ambiguity if two rules for the same URLs have equivalent conditions and rank a method equally.
fn find_tie<'a>(a: &'a Route, b: &'a Route) -> Option<Ambiguity<'a>> {
    if a.is_implied || b.is_implied || !(a.conditions.implies(&b.conditions) && b.conditions.implies(&a.conditions)) {
        return None;
    }
    let is_tied = |method: &&str| a.method_rank(method).is_some_and(|rank| b.method_rank(method) == Some(rank));
    METHODS.into_iter().find(is_tied).map(|method| Ambiguity::new(a, b, method, &a.pattern))
}

impl fmt::Display for Ambiguity<'_> {
    /// Formats the error message that is reported on the later rule's line.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { earlier, later, method, shared } = self;
        let remedy = if earlier.pattern.covers(&later.pattern) {
            "Remove one, or give them different methods or conditions"
        } else {
            "Add a rule for just that URL, or narrow one of them"
        };
        let rules = format!("{} here and {} on line {}", later.url, earlier.url, earlier.line);
        write!(f, "ambiguous routes: {rules} both match {method} {shared}, and neither is more specific. {remedy}.")
    }
}
