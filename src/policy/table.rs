//! Stores rules in a tree of URL segments, so that a lookup is no slower in a large policy than in a small one.

use std::collections::BTreeSet;

use foldhash::HashMap;

use super::pattern::Pattern;
use super::request_path::Segments;
use super::route::Route;
use super::segment::{ANY, Segment};

#[derive(Default)]
struct Node {
    literals: HashMap<String, Node>,
    any: Option<Box<Node>>,
    /// The children for segments that mix parameters with literal text, keyed by prefix and then by suffix.
    affixed: HashMap<String, HashMap<String, Node>>,
    /// The lengths of the prefixes and suffixes in `affixed`. A lookup has to try only these.
    affix_lengths: BTreeSet<(usize, usize)>,
    /// The subtree for what follows a `{*name}` at this node, from the last segment backwards.
    tails: Option<Box<Node>>,
    /// The patterns that end at this node, as indexes into [`RouteTable::groups`].
    ends: Vec<usize>,
}

impl Node {
    fn child(&mut self, segment: &Segment) -> &mut Self {
        match segment.affixes() {
            None => self.literals.entry(segment.as_str().to_owned()).or_default(),
            Some(_) if *segment == ANY => self.any.get_or_insert_default(),
            Some((prefix, suffix)) => {
                self.affix_lengths.insert((prefix.len(), suffix.len()));
                self.affixed.entry(prefix.to_owned()).or_default().entry(suffix.to_owned()).or_default()
            }
        }
    }

    fn visit_children(&self, text: &str, mut visit: impl FnMut(&Self)) {
        self.literals.get(text).into_iter().for_each(&mut visit);
        self.any.as_deref().filter(|_| !text.is_empty()).into_iter().for_each(&mut visit);
        for &(before, after) in self.affix_lengths.iter().filter(|(before, after)| before + after < text.len()) {
            let child = || self.affixed.get(text.get(..before)?)?.get(text.get(text.len() - after..)?);
            child().into_iter().for_each(&mut visit);
        }
    }

    fn visit_heads(&self, segments: &[&str], visit: &mut impl FnMut(&[usize])) {
        let Some((first, rest)) = segments.split_first() else { return visit(&self.ends) };
        self.visit_children(first, |child| child.visit_heads(rest, visit));
        if let Some(tails) = &self.tails {
            tails.visit_tails(segments, visit);
        }
    }

    /// Matches tails backwards. `segments` are those that `{*name}` would match if the tail began at this node.
    fn visit_tails(&self, segments: &[&str], visit: &mut impl FnMut(&[usize])) {
        let Some((last, rest)) = segments.split_last() else { return };
        if !last.is_empty() {
            visit(&self.ends);
        }
        self.visit_children(last, |child| child.visit_tails(rest, visit));
    }
}

/// The rules that share a pattern, in file order. There is always at least one.
pub(super) struct RouteGroup {
    pub(super) routes: Vec<Route>,
    /// Whether the pattern has text between two parameters. The tree ignores that, so it needs a separate check.
    has_separators: bool,
}

impl RouteGroup {
    pub(super) fn pattern(&self) -> &Pattern {
        &self.routes[0].pattern
    }
}

#[derive(Default)]
pub(super) struct RouteTable {
    pub(super) groups: Vec<RouteGroup>,
    by_pattern: HashMap<Pattern, usize>,
    root: Node,
}

impl RouteTable {
    /// Yields the rules that are written in the file, without those marked [`Route::is_implied`].
    pub(super) fn routes(&self) -> impl Iterator<Item = &Route> {
        self.groups.iter().flat_map(|group| &group.routes).filter(|route| !route.is_implied)
    }

    pub(super) fn with_pattern(&self, pattern: &Pattern) -> &[Route] {
        self.by_pattern.get(pattern).map_or(&[], |&index| &self.groups[index].routes)
    }

    /// Adds a rule, and returns how many rules a lookup of its URL must now try one by one. Those are the rules whose
    /// patterns are the same, apart from any text between two parameters.
    pub(super) fn insert(&mut self, route: Route) -> usize {
        let Pattern { head, tail } = &route.pattern;
        let mut node = head.iter().fold(&mut self.root, Node::child);
        if let Some(tail) = tail {
            node = tail.iter().rev().fold(&mut **node.tails.get_or_insert_default(), Node::child);
        }
        if let Some(&index) = self.by_pattern.get(&route.pattern) {
            self.groups[index].routes.push(route);
        } else {
            node.ends.push(self.groups.len());
            self.by_pattern.insert(route.pattern.clone(), self.groups.len());
            self.groups.push(RouteGroup { has_separators: route.pattern.has_separators(), routes: vec![route] });
        }
        node.ends.iter().map(|&index| self.groups[index].routes.len()).sum()
    }

    pub(super) fn visit_matching<'a>(&'a self, method: &str, url: &Segments<'_>, mut visit: impl FnMut(&'a Route)) {
        self.root.visit_heads(url, &mut |ends| {
            for group in ends.iter().map(|&index| &self.groups[index]) {
                if !group.has_separators || group.pattern().matches(url) {
                    group.routes.iter().filter(|route| route.method_rank(method).is_some()).for_each(&mut visit);
                }
            }
        });
    }
}
