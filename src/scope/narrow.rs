//! From recorded use to the least scopes that allow it.

use std::collections::{BTreeMap, BTreeSet};

use super::path::{ancestors, is_inside};
use super::set::Atom;
use super::{Action, MAX_PATH_BYTES, MAX_SCOPES, Need, PathPattern, Scope, ScopeSet, check_path};

/// Past this many entries a log folds paths into their folders.
const LOG_ENTRIES: usize = 64;
/// A deeper path is logged as its folder at this depth, which bounds the cost of folding.
const LOG_DEPTH: usize = 12;
/// A proposal names this many things in one folder, and past that the folder.
const NAMED_PER_FOLDER: usize = 3;
/// The most paths that a proposed scope lists, where folding can make it fewer.
const READABLE_PATHS: usize = 12;
/// The path under which a log keeps a request that any scope of its domain allows. No name is spelt so.
const ANY_SCOPE: Option<(&str, bool)> = Some(("%", false));

/// The scopes that requests asked for, in bounded space. It covers all that was put in, if need be
/// by a wider entry. Each entry has at most one path.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct UseLog {
    entries: Vec<Scope>,
}

impl UseLog {
    pub(crate) fn record(&mut self, need: &Need) {
        if need.is_any_scope {
            return self.insert(Atom { path: ANY_SCOPE, ..need.atom() });
        }
        if self.has(need.atom()) {
            return;
        }
        // A URL can hold a path that no scope can spell; its nearest folder stands for it.
        let path = need.path.as_deref().and_then(|path| {
            let fits = |stem: &&str| {
                (stem.len() + 2 <= MAX_PATH_BYTES || (*stem == path && !need.is_folder))
                    && Some((*stem, false)) != ANY_SCOPE
            };
            let stem = ancestors(path).filter(fits).find(|stem| check_path(stem).is_ok())?;
            Some((stem, stem != path || need.is_folder))
        });
        self.insert(no_deeper_than(LOG_DEPTH, Atom { path, ..need.atom() }));
    }

    pub(crate) fn merge(&mut self, other: &ScopeSet) {
        // A large set is first made shallower, which is far cheaper than folding entry by entry.
        let few_at = |depth: usize| {
            let mut atoms = BTreeSet::new();
            let is_few = other.atoms().all(|atom| {
                atoms.insert(no_deeper_than(depth, atom));
                depth == 0 || atoms.len() <= 2 * LOG_ENTRIES
            });
            is_few.then_some(atoms)
        };
        (0..=LOG_DEPTH).rev().find_map(few_at).into_iter().flatten().for_each(|atom| self.insert(atom));
    }

    pub(crate) fn absorb(&mut self, other: &Self) {
        other.atoms().for_each(|atom| self.insert(atom));
    }

    /// Without the requests that any scope would have allowed.
    pub(crate) fn to_set(&self) -> ScopeSet {
        ScopeSet::simplest(self.atoms().filter(|atom| atom.path != ANY_SCOPE))
    }

    fn atoms(&self) -> impl Iterator<Item = Atom<'_>> {
        self.entries.iter().flat_map(Scope::atoms)
    }

    fn has(&self, wanted: Atom<'_>) -> bool {
        self.entries.iter().any(|entry| includes(entry.atom(0), wanted))
    }

    fn insert(&mut self, atom: Atom<'_>) {
        if !self.has(atom) {
            self.put(atom);
            while self.entries.len() > LOG_ENTRIES && self.fold_longest_list(1) {}
        }
    }

    fn put(&mut self, atom: Atom<'_>) {
        self.entries.retain(|entry| !entry.atoms().all(|old| includes(atom, old)));
        // Most logs keep one entry, and a server may hold a hundred thousand of them.
        self.entries.reserve_exact(1);
        self.entries.push(to_scope(atom));
    }

    /// How many entries each folder holds, down to `levels` below it. The whole domain is the top folder.
    fn folder_sizes(&self, levels: usize) -> BTreeMap<Atom<'_>, usize> {
        let mut sizes = BTreeMap::new();
        for atom in self.atoms() {
            let folders = atom.path.into_iter().flat_map(|(stem, _)| ancestors(stem).skip(1));
            for path in folders.map(|stem| Some((stem, true))).chain([None]).take(levels) {
                *sizes.entry(Atom { path, ..atom }).or_default() += 1;
            }
        }
        sizes
    }

    /// Shortens the action with the most paths, if it has more than `over`, by its deepest shared folder.
    /// A flood in one domain so leaves the detail of the others alone.
    fn fold_longest_list(&mut self, over: usize) -> bool {
        let sizes = self.folder_sizes(usize::MAX);
        let lists = sizes.iter().filter(|(atom, size)| atom.path.is_none() && **size > over);
        let folder = lists.max_by_key(|(_, size)| **size).and_then(|(&list, _)| {
            let shared = sizes.iter().filter(|(atom, size)| includes(list, **atom) && **size > 1);
            shared.max_by_key(|(atom, size)| (depth(**atom), **size)).map(|(&atom, _)| to_scope(atom))
        });
        self.fold(folder)
    }

    /// Folds one folder with many entries directly in it. `f/*` and `u/*` are too wide to propose for that.
    fn fold_crowded_folder(&mut self) -> bool {
        let is_root = |atom: &Atom<'_>| matches!(atom.path, None | Some(("f" | "u", _)));
        let crowded = self.folder_sizes(1).into_iter().find(|(atom, size)| *size > NAMED_PER_FOLDER && !is_root(atom));
        self.fold(crowded.map(|(atom, _)| to_scope(atom)))
    }

    fn fold(&mut self, folder: Option<Scope>) -> bool {
        folder.iter().flat_map(Scope::atoms).for_each(|atom| self.put(atom));
        folder.is_some()
    }
}

fn to_scope(atom: Atom<'_>) -> Scope {
    let path = atom.path.map(|(stem, is_folder)| PathPattern { stem: stem.to_owned(), is_folder });
    Scope { paths: Vec::from_iter(path), ..Scope::whole(atom.domain, atom.action) }
}

/// At depth 0, the whole domain.
fn no_deeper_than<'a>(depth: usize, atom: Atom<'a>) -> Atom<'a> {
    let cut = |(stem, is_folder): (&'a str, bool)| match stem.match_indices('/').nth(depth.checked_sub(1)?) {
        Some((end, _)) => Some((&stem[..end], true)),
        None => Some((stem, is_folder)),
    };
    Atom { path: atom.path.and_then(cut), ..atom }
}

fn depth(atom: Atom<'_>) -> usize {
    atom.path.map_or(0, |(stem, _)| ancestors(stem).count())
}

/// By path alone: a log keeps reads and writes apart.
fn includes(outer: Atom<'_>, inner: Atom<'_>) -> bool {
    let by_path = || match (outer.path, inner.path) {
        (None, _) => true,
        (Some((folder, true)), Some((stem, _))) => is_inside(stem, folder),
        (outer, inner) => outer == inner,
    };
    outer.action == inner.action && outer.domain == inner.domain && by_path()
}

/// The smallest readable set that allows all of `used` that `present` allows, and nothing that it does
/// not. `present` is `None` for full access. No proposal where nothing was used.
pub(crate) fn propose(used: &UseLog, present: Option<&ScopeSet>) -> Option<ScopeSet> {
    let within = |set: ScopeSet| present.map_or_else(|| set.clone(), |present| set.intersection(present));
    // Use that the token has lost since must not count towards folding a folder.
    let mut log = UseLog { entries: within(used.to_set()).atoms().map(to_scope).collect() };
    while log.fold_crowded_folder() || log.fold_longest_list(READABLE_PATHS) {}
    let mut scopes = within(log.to_set()).scopes().to_vec();
    for pinged in used.atoms().filter(|atom| atom.path == ANY_SCOPE) {
        if !scopes.iter().any(|scope| scope.domain == pinged.domain) {
            scopes.extend(least_scope_of(pinged.domain, present));
        }
    }
    (1..=MAX_SCOPES).contains(&scopes.len()).then(|| ScopeSet::new(scopes))
}

/// Enough to go on pinging: one path where there are paths, and reading in place of writing.
fn least_scope_of(domain: &str, present: Option<&ScopeSet>) -> Option<Scope> {
    let Some(present) = present else { return Some(Scope::whole(domain, Action::Read)) };
    let atoms = present.atoms().filter(|atom| atom.domain == domain);
    let lessened =
        atoms.map(|atom| if atom.action == Action::Write { Atom { action: Action::Read, ..atom } } else { atom });
    lessened.min_by_key(|atom| (atom.action, atom.path.is_none())).map(to_scope)
}

impl std::fmt::Display for UseLog {
    /// As a scope set, unsimplified.
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.entries.iter().try_for_each(|entry| write!(f, "{entry} "))
    }
}
