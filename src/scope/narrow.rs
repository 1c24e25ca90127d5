//! Records a token's usage, and proposes the narrowest scopes that allow it.

use std::collections::{BTreeMap, BTreeSet};

use super::path::{ancestors, is_inside};
use super::refs::{RefPattern, includes_refs};
use super::set::Atom;
use super::{Action, MAX_PATH_BYTES, MAX_SCOPES, Need, Scope, ScopeSet, check_path};

/// Above this many entries, a log collapses paths into their folders.
const MAX_LOG_ENTRIES: usize = 64;
/// A deeper path is logged as its folder at this depth, which bounds the cost of collapsing.
const MAX_LOG_DEPTH: usize = 12;
/// A proposal lists up to this many paths in one folder. With more, it lists the folder instead.
const MAX_PATHS_PER_FOLDER: usize = 3;
/// The maximum number of paths in a proposed scope, as far as collapsing can reduce them.
const MAX_PROPOSED_PATHS: usize = 12;
/// A placeholder path that records a ping: a request that any scope of its domain allows. No escaped name is just `%`.
const ANY_SCOPE: Option<(&str, bool)> = Some(("%", false));

/// The scopes that a token's requests have needed, kept in bounded space. The log covers everything that was recorded,
/// using a wider entry where necessary. Each entry has at most one path.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct UsageLog {
    entries: Vec<Scope>,
}

impl UsageLog {
    pub(crate) fn record(&mut self, need: &Need) {
        if need.is_any_scope {
            return self.insert(Atom { path: ANY_SCOPE, ..need.atom() });
        }
        if self.covers(need.atom()) {
            return;
        }
        // A URL can contain a path that no scope can express, so record its nearest valid folder instead.
        let path = need.path.as_deref().and_then(|path| {
            // A path that is recorded as a folder needs two more bytes, for its `/*`.
            let fits = |stem: &&str| {
                (stem.len() + 2 <= MAX_PATH_BYTES || (*stem == path && !need.is_folder))
                    && Some((*stem, false)) != ANY_SCOPE
            };
            let stem = ancestors(path).filter(fits).find(|stem| check_path(stem).is_ok())?;
            Some((stem, stem != path || need.is_folder))
        });
        let refs = need.atom().refs.filter(|(name, _)| RefPattern::parse(name).is_ok());
        self.insert(limit_depth(MAX_LOG_DEPTH, Atom { path, refs, ..need.atom() }));
    }

    pub(crate) fn merge(&mut self, other: &ScopeSet) {
        // Truncate the paths of a large set first, which is far cheaper than collapsing them entry by entry.
        let atoms_at_depth = |depth: usize| {
            let mut atoms = BTreeSet::new();
            let is_small = other.atoms().all(|atom| {
                atoms.insert(limit_depth(depth, atom));
                depth == 0 || atoms.len() <= 2 * MAX_LOG_ENTRIES
            });
            is_small.then_some(atoms)
        };
        (0..=MAX_LOG_DEPTH).rev().find_map(atoms_at_depth).into_iter().flatten().for_each(|atom| self.insert(atom));
    }

    pub(crate) fn merge_log(&mut self, other: &Self) {
        other.atoms().for_each(|atom| self.insert(atom));
    }

    /// Returns the log as a scope set, leaving out the requests that any scope would have allowed.
    pub(crate) fn to_set(&self) -> ScopeSet {
        ScopeSet::from_atoms(self.atoms().filter(|atom| atom.path != ANY_SCOPE))
    }

    fn atoms(&self) -> impl Iterator<Item = Atom<'_>> {
        self.entries.iter().flat_map(Scope::atoms)
    }

    fn covers(&self, atom: Atom<'_>) -> bool {
        self.entries.iter().any(|entry| includes(entry.atom(0), atom))
    }

    fn insert(&mut self, atom: Atom<'_>) {
        if !self.covers(atom) {
            self.replace_covered(atom);
            while self.entries.len() > MAX_LOG_ENTRIES && self.collapse_longest_list(1) {}
        }
    }

    fn replace_covered(&mut self, atom: Atom<'_>) {
        self.entries.retain(|entry| !entry.atoms().all(|old| includes(atom, old)));
        // Avoid spare capacity, because most logs have one entry and a server may hold a hundred thousand logs.
        self.entries.reserve_exact(1);
        self.entries.push(to_scope(atom));
    }

    /// Counts the entries in each folder, down to `levels` below it. The whole domain counts as the top folder, and a
    /// repository as the folder of its refs.
    fn folder_sizes(&self, levels: usize) -> BTreeMap<Atom<'_>, usize> {
        let mut sizes = BTreeMap::new();
        for atom in self.atoms() {
            let folders = atom.path.into_iter().flat_map(|(stem, _)| ancestors(stem).skip(1));
            let repository = atom.path.filter(|_| atom.refs.is_some());
            let parents = repository.into_iter().chain(folders.map(|stem| (stem, true)));
            for path in parents.map(Some).chain([None]).take(levels) {
                *sizes.entry(Atom { path, refs: None, ..atom }).or_default() += 1;
            }
        }
        sizes
    }

    /// Finds the domain and action with the most entries and, if it has more than `limit`, collapses its deepest shared
    /// folder. A flood of requests in one domain therefore does not cost the other domains their detail.
    fn collapse_longest_list(&mut self, limit: usize) -> bool {
        let sizes = self.folder_sizes(usize::MAX);
        let lists = sizes.iter().filter(|(atom, size)| atom.path.is_none() && **size > limit);
        let folder = lists.max_by_key(|(_, size)| **size).and_then(|(&list, _)| {
            let shared = sizes.iter().filter(|(atom, size)| includes(list, **atom) && **size > 1);
            shared.max_by_key(|(atom, size)| (depth(**atom), **size)).map(|(&atom, _)| to_scope(atom))
        });
        self.collapse(folder)
    }

    /// Collapses one folder that directly contains many entries, but never `f/*` (all folders) or `u/*` (all users).
    fn collapse_large_folder(&mut self) -> bool {
        let is_root = |atom: &Atom<'_>| matches!(atom.path, None | Some(("f" | "u", _)));
        let is_large = |(atom, size): &(Atom<'_>, usize)| *size > MAX_PATHS_PER_FOLDER && !is_root(atom);
        let folder = self.folder_sizes(1).into_iter().find(is_large).map(|(atom, _)| to_scope(atom));
        self.collapse(folder)
    }

    fn collapse(&mut self, folder: Option<Scope>) -> bool {
        folder.iter().flat_map(Scope::atoms).for_each(|atom| self.replace_covered(atom));
        folder.is_some()
    }
}

fn to_scope(atom: Atom<'_>) -> Scope {
    Scope { paths: Vec::from_iter(atom.to_pattern()), ..Scope::whole(atom.domain, atom.action) }
}

/// Replaces a path deeper than `depth` with its folder at that depth. Depth 0 is the whole domain.
fn limit_depth<'a>(depth: usize, atom: Atom<'a>) -> Atom<'a> {
    let cut = |(stem, is_folder): (&'a str, bool)| match stem.match_indices('/').nth(depth.checked_sub(1)?) {
        Some((end, _)) => Some((&stem[..end], true)),
        None => Some((stem, is_folder)),
    };
    Atom { path: atom.path.and_then(cut), refs: atom.refs.filter(|_| depth > 0), ..atom }
}

fn depth(atom: Atom<'_>) -> usize {
    atom.path.map_or(0, |(stem, _)| ancestors(stem).count())
}

/// Returns whether `outer` includes `inner`. The actions must be equal, because a log keeps reads and writes apart.
fn includes(outer: Atom<'_>, inner: Atom<'_>) -> bool {
    let includes_path = || match (outer.path, inner.path) {
        (None, _) => true,
        (Some((folder, true)), Some((stem, _))) => is_inside(stem, folder),
        (outer, inner) => outer == inner,
    };
    outer.action == inner.action
        && outer.domain == inner.domain
        && includes_path()
        && includes_refs(outer.refs, inner.refs)
}

/// Proposes the smallest readable set that allows all recorded usage that `current` allows, and nothing beyond
/// `current`, which is `None` for full access. Returns `None` if there is no usage, or it needs too many scopes.
pub(crate) fn propose(usage: &UsageLog, current: Option<&ScopeSet>) -> Option<ScopeSet> {
    let restrict = |set: ScopeSet| current.map_or_else(|| set.clone(), |current| set.intersection(current));
    // Usage that the token is no longer allowed must not count towards collapsing a folder.
    let allowed = restrict(usage.to_set());
    let entries = allowed.atoms().map(|atom| to_scope(current.map_or(atom, |current| keep_folder(atom, current))));
    let mut log = UsageLog { entries: entries.collect() };
    while log.collapse_large_folder() || log.collapse_longest_list(MAX_PROPOSED_PATHS) {}
    let mut scopes = restrict(log.to_set()).scopes().to_vec();
    for ping in usage.atoms().filter(|atom| atom.path == ANY_SCOPE) {
        if !scopes.iter().any(|scope| scope.domain == ping.domain) {
            scopes.extend(narrowest_scope(ping.domain, current));
        }
    }
    (1..=MAX_SCOPES).contains(&scopes.len()).then(|| ScopeSet::new(scopes))
}

/// Treats the use of a folder's own path, as in a check of `f/production`, as use of the folder if the token has a
/// scope for it. Narrowing to the exact path would deny everything inside.
fn keep_folder<'a>(used: Atom<'a>, current: &ScopeSet) -> Atom<'a> {
    let folder = Atom { path: used.path.map(|(stem, _)| (stem, true)), ..used };
    if current.covering(folder).any(|entry| current.atom_at(entry).path == folder.path) { folder } else { used }
}

/// Returns the narrowest scope that keeps pings working, preferring one path to a whole domain and read to write.
fn narrowest_scope(domain: &str, current: Option<&ScopeSet>) -> Option<Scope> {
    let Some(current) = current else { return Some(Scope::whole(domain, Action::Read)) };
    let atoms = current.atoms().filter(|atom| atom.domain == domain);
    let weakened = atoms.map(|atom| if atom.action == Action::Write { atom.with_action(Action::Read) } else { atom });
    weakened.min_by_key(|atom| (atom.action, atom.path.is_none())).map(to_scope)
}

impl std::fmt::Display for UsageLog {
    /// Writes the entries in the format of a scope set, without simplifying them.
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.entries.iter().try_for_each(|entry| write!(f, "{entry} "))
    }
}
