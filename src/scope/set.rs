//! Sets of scopes, and what they allow.

use std::collections::BinaryHeap;
use std::fmt;

use super::path::ancestors;
use super::refs::prefix_lengths;
use super::{Action, PathPattern, Scope};

/// One action on one path, one folder or a whole domain. Scope sets are compared atom by atom.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Atom<'a> {
    pub(super) domain: &'a str,
    pub(super) action: Action,
    /// The path's stem and whether it is a folder, or `None` for the whole domain.
    pub(super) path: Option<(&'a str, bool)>,
    /// The name of the refs and whether it is a prefix, or `None` for all refs. Only a write can have it.
    pub(super) refs: Option<(&'a str, bool)>,
}

impl Scope {
    /// Returns the atom for the path at this index, or for the whole domain if the scope has no paths.
    pub(super) fn atom(&self, path: usize) -> Atom<'_> {
        let pattern = self.paths.get(path);
        let refs = pattern.and_then(|pattern| Some(pattern.refs.as_ref()?.parts()));
        Atom { domain: &self.domain, action: self.action, path: pattern.and_then(PathPattern::parts), refs }
    }

    pub(super) fn atoms(&self) -> impl Iterator<Item = Atom<'_>> {
        (0..self.paths.len().max(1)).map(|path| self.atom(path))
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct ScopeSet {
    scopes: Vec<Scope>,
    /// The position of every (scope, path) pair, sorted by atom, so that lookups stay fast in a large set.
    index: Vec<(usize, usize)>,
}

impl ScopeSet {
    pub(crate) fn new(mut scopes: Vec<Scope>) -> Self {
        scopes.shrink_to_fit();
        let positions = |(i, scope): (usize, &Scope)| (0..scope.paths.len().max(1)).map(move |path| (i, path));
        // A heap sort adds far less to the browser bundle than the standard library's sort does.
        let mut atoms = BinaryHeap::new();
        for (scope, path) in scopes.iter().enumerate().flat_map(positions) {
            atoms.push((scopes[scope].atom(path), (scope, path)));
        }
        let index = atoms.into_sorted_vec().iter().map(|&(_, position)| position).collect();
        Self { scopes, index }
    }

    pub(crate) fn scopes(&self) -> &[Scope] {
        &self.scopes
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.scopes.is_empty()
    }

    /// Returns whether this set allows everything that `scope` allows.
    pub(crate) fn covers(&self, scope: &Scope) -> bool {
        scope.atoms().all(|atom| self.covering(atom).next().is_some())
    }

    pub(super) fn atom_at(&self, (scope, path): (usize, usize)) -> Atom<'_> {
        self.scopes[scope].atom(path)
    }

    /// Returns the part of the index for one action in one domain.
    fn entries(&self, domain: &str, action: Action) -> &[(usize, usize)] {
        let key = |&(scope, _): &(usize, usize)| (self.scopes[scope].domain.as_str(), self.scopes[scope].action);
        let rest = &self.index[self.index.partition_point(|entry| key(entry) < (domain, action))..];
        &rest[..rest.partition_point(|entry| key(entry) == (domain, action))]
    }

    /// Returns the parts of the index whose action and path include those of `target`, whatever their refs are. Each
    /// part has one action and one path.
    fn entries_on_path(&self, target: Atom<'_>) -> impl Iterator<Item = &[(usize, usize)]> {
        let actions = target.action.granted_by().iter();
        actions.flat_map(move |&action| {
            let entries = self.entries(target.domain, action);
            let folders = target.path.into_iter().flat_map(|(stem, _)| ancestors(stem)).map(|stem| (stem, true));
            let exact = target.path.filter(|(_, is_folder)| !is_folder);
            [None].into_iter().chain(exact.into_iter().chain(folders).map(Some)).filter_map(move |path| {
                let rest = &entries[entries.partition_point(|&entry| self.atom_at(entry).path < path)..];
                let count = rest.partition_point(|&entry| self.atom_at(entry).path == path);
                (count > 0).then(|| &rest[..count])
            })
        })
    }

    /// Returns the positions of the atoms that include `target`.
    pub(super) fn covering(&self, target: Atom<'_>) -> impl Iterator<Item = (usize, usize)> {
        self.entries_on_path(target).flat_map(move |entries| {
            // The first entry is the one without a ref pattern, if there is one. A pattern does not limit reading.
            let first = entries.first().copied();
            let unlimited = first.filter(|&entry| target.action != Action::Write || self.atom_at(entry).refs.is_none());
            let (name, is_prefix) = target.refs.unwrap_or(("", true));
            let prefixes = prefix_lengths(name).filter_map(|length| Some((name.get(..length)?, true)));
            let patterns = prefixes.chain((!is_prefix).then_some((name, false))).filter_map(move |refs| {
                let found = entries.binary_search_by(|&entry| self.atom_at(entry).refs.cmp(&Some(refs)));
                found.ok().map(|position| entries[position])
            });
            unlimited.into_iter().chain(patterns)
        })
    }
}

/// The operations that only the server needs, which are left out of the browser bundle.
#[cfg(feature = "ssr")]
mod server {
    use std::collections::BTreeSet;

    use super::{Action, Atom, Scope, ScopeSet};
    use crate::scope::refs::{RefPattern, includes_refs};
    use crate::scope::{Catalog, Domain, MAX_PATHS, Need, NeededRefs, PathPattern};

    /// Up to this many atoms, a linear scan is faster than searching the index.
    const MAX_SCANNED_ATOMS: usize = 48;

    impl Need {
        pub(in crate::scope) fn atom(&self) -> Atom<'_> {
            let path = self.path.as_deref().map(|path| (path, self.is_folder));
            let refs = if let NeededRefs::One(name) = &self.refs { Some((name.as_str(), false)) } else { None };
            Atom { domain: &self.domain, action: self.action, path, refs }
        }
    }

    impl Atom<'_> {
        /// Returns the atom's path and refs, or `None` if it has all of both.
        pub(in crate::scope) fn to_pattern(self) -> Option<PathPattern> {
            let refs = self.refs.map(|(name, is_prefix)| Box::new(RefPattern { name: name.to_owned(), is_prefix }));
            match self.path {
                Some((stem, is_folder)) => Some(PathPattern { stem: stem.to_owned(), is_folder, refs }),
                None => refs.is_some().then(|| PathPattern { refs, ..PathPattern::all_paths() }),
            }
        }

        /// Returns the same path with another action, which keeps the refs only if it is a write.
        pub(in crate::scope) fn with_action(self, action: Action) -> Self {
            Self { action, refs: self.refs.filter(|_| action == Action::Write), ..self }
        }
    }

    impl Catalog {
        /// Returns a set that grants each of `actions` on all paths, in every domain that has that action.
        pub(crate) fn whole_domains(&self, actions: &[Action]) -> ScopeSet {
            let scopes = |domain: &Domain| {
                let available = domain.actions().iter().filter(|action| actions.contains(action));
                available.map(|&action| Scope::whole(&domain.name, action)).collect::<Vec<_>>()
            };
            ScopeSet::new(self.domains.iter().flat_map(scopes).collect())
        }

        /// Returns the scope set that is equivalent to full access.
        pub(crate) fn full_access(&self) -> ScopeSet {
            self.whole_domains(&[Action::Write, Action::Run])
        }
    }

    impl ScopeSet {
        /// Returns a scope that allows `need`, if there is one.
        pub(crate) fn find_allowing(&self, need: &Need) -> Option<&Scope> {
            if need.is_any_scope {
                let actions = if need.action == Action::Read { &Action::ALL[..] } else { need.action.granted_by() };
                let first = actions.iter().find_map(|&action| self.entries(&need.domain, action).first());
                return first.map(|&(scope, _)| &self.scopes[scope]);
            }
            if need.refs == NeededRefs::Any {
                return self.entries_on_path(need.atom()).flatten().next().map(|&(scope, _)| &self.scopes[scope]);
            }
            if self.index.len() > MAX_SCANNED_ATOMS {
                return self.covering(need.atom()).next().map(|(scope, _)| &self.scopes[scope]);
            }
            let matches_path = |pattern: &PathPattern| {
                let has_path = pattern.parts().is_none()
                    || (pattern.is_folder >= need.is_folder
                        && need.path.as_deref().is_some_and(|path| pattern.matches(path)));
                let has_refs = |refs: &RefPattern| includes_refs(Some(refs.parts()), need.atom().refs);
                has_path && (need.action != Action::Write || pattern.refs.as_deref().is_none_or(has_refs))
            };
            self.scopes.iter().find(|scope| {
                need.action.granted_by().contains(&scope.action)
                    && scope.domain == need.domain
                    && (scope.paths.is_empty() || scope.paths.iter().any(matches_path))
            })
        }

        pub(crate) fn allows(&self, need: &Need) -> bool {
            self.find_allowing(need).is_some()
        }

        /// Returns the ref patterns that this set has on the path of a write.
        pub(crate) fn ref_patterns(&self, need: &Need) -> impl Iterator<Item = &RefPattern> {
            let entries = self.entries_on_path(need.atom()).flatten();
            entries.filter_map(|&(scope, path)| self.scopes[scope].paths.get(path)?.refs.as_deref())
        }

        /// Returns whether `action` is allowed on at least one path of `domain`.
        pub(crate) fn allows_some(&self, domain: &str, action: Action) -> bool {
            action.granted_by().iter().any(|&action| !self.entries(domain, action).is_empty())
        }

        pub(crate) fn is_subset_of(&self, outer: &Self) -> bool {
            self.scopes.iter().all(|scope| outer.covers(scope))
        }

        /// Returns the set that allows exactly what both sets allow.
        pub(crate) fn intersection(&self, other: &Self) -> Self {
            let covered = self.atoms_covered_by(other).chain(other.atoms_covered_by(self));
            Self::from_atoms(covered.chain(self.atoms_limited_by(other)).chain(other.atoms_limited_by(self)))
        }

        pub(crate) fn union<'a>(sets: impl Iterator<Item = &'a Self>) -> Self {
            Self::from_atoms(sets.flat_map(Self::atoms))
        }

        /// Returns the entries that are in this set but not in `other`. Entries are compared as they are written, so
        /// the result says what an edit added or removed rather than which access it changed.
        pub(crate) fn without(&self, other: &Self) -> Self {
            let own: BTreeSet<Atom<'_>> = self.atoms().collect();
            Self::from_sorted_atoms(own.difference(&other.atoms().collect()).copied())
        }

        /// Describes the edit that turns `before` into this set, such as `added a:read; removed b:write`.
        pub(crate) fn describe_change_from(&self, before: &Self) -> String {
            let changes = [("added", self.without(before)), ("removed", before.without(self))];
            let changes = changes.iter().filter(|(_, set)| !set.is_empty());
            let parts: Vec<String> = changes.map(|(verb, set)| format!("{verb} {set}")).collect();
            if parts.is_empty() { "no change".to_owned() } else { parts.join("; ") }
        }

        pub(crate) fn texts(&self) -> Vec<String> {
            self.scopes.iter().map(ToString::to_string).collect()
        }

        pub(in crate::scope) fn atoms(&self) -> impl Iterator<Item = Atom<'_>> {
            self.scopes.iter().flat_map(Scope::atoms)
        }

        /// Returns the atoms that `outer` covers, out of this set's atoms and the weaker actions that they include.
        fn atoms_covered_by<'a>(&'a self, outer: &'a Self) -> impl Iterator<Item = Atom<'a>> {
            let included = |atom: Atom<'a>| {
                let actions = Action::ALL.into_iter().filter(move |action| action.granted_by().contains(&atom.action));
                actions.map(move |action| atom.with_action(action))
            };
            self.atoms().flat_map(included).filter(|&atom| outer.covering(atom).next().is_some())
        }

        /// Returns this set's writes with the narrower refs that `outer` has on a folder around them. For example,
        /// `acme/app` and `acme/*:agent/*` share `acme/app:agent/*`, although neither covers the other.
        fn atoms_limited_by<'a>(&'a self, outer: &'a Self) -> impl Iterator<Item = Atom<'a>> {
            self.atoms().filter(|atom| atom.action == Action::Write).flat_map(move |atom| {
                // An atom on the very same path is covered by this one, so it is in the intersection already.
                let is_around = move |entries: &&[(usize, usize)]| outer.atom_at(entries[0]).path != atom.path;
                let folders = outer.entries_on_path(atom).filter(is_around).flatten();
                let refs = folders.map(|&entry| outer.atom_at(entry).refs);
                refs.filter(move |&refs| includes_refs(atom.refs, refs)).map(move |refs| Atom { refs, ..atom })
            })
        }

        /// Builds the smallest set for `atoms`. It drops those that another includes, and groups the rest by action.
        pub(in crate::scope) fn from_atoms<'a>(atoms: impl Iterator<Item = Atom<'a>>) -> Self {
            let atoms: BTreeSet<Atom<'a>> = atoms.collect();
            let all = Self::from_sorted_atoms(atoms.iter().copied());
            let is_widest = |&atom: &Atom<'a>| all.covering(atom).all(|entry| all.atom_at(entry) == atom);
            Self::from_sorted_atoms(atoms.into_iter().filter(is_widest))
        }

        fn from_sorted_atoms<'a>(sorted: impl Iterator<Item = Atom<'a>>) -> Self {
            let mut scopes: Vec<Scope> = Vec::new();
            for atom @ Atom { domain, action, .. } in sorted {
                let path = atom.to_pattern();
                let has_room = |last: &&mut Scope| {
                    last.domain == domain && last.action == action && (1..MAX_PATHS).contains(&last.paths.len())
                };
                match scopes.last_mut().filter(has_room) {
                    Some(last) => last.paths.extend(path),
                    None => scopes.push(Scope { paths: Vec::from_iter(path), ..Scope::whole(domain, action) }),
                }
            }
            Self::new(scopes)
        }
    }
}

impl fmt::Display for ScopeSet {
    /// Separates the scopes with spaces, which no scope can contain.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.scopes.iter().map(ToString::to_string).collect::<Vec<_>>().join(" "))
    }
}
