//! Combines two people's concurrent edits of the same scopes.

use std::collections::BTreeSet;

use super::Selection;

/// The smallest part of a selection that an edit can add or remove.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
enum Entry {
    /// A row's key and one of its paths. The path is empty if the row is restricted but has no path.
    Path(String, String),
    /// The key of a row with all paths. It sorts after `Path`, so it is applied last and includes them.
    AllPaths(String),
    Pasted(String),
}

impl Selection {
    fn entries(&self) -> BTreeSet<Entry> {
        let mut entries: BTreeSet<Entry> = self.pasted_texts().into_iter().map(Entry::Pasted).collect();
        for key in self.ticked_keys() {
            match self.paths(key) {
                None => entries.extend([Entry::AllPaths(key.clone())]),
                Some(paths) if paths.is_empty() => entries.extend([Entry::Path(key.clone(), String::new())]),
                Some(paths) => entries.extend(paths.into_iter().map(|path| Entry::Path(key.clone(), path))),
            }
        }
        entries
    }

    pub(crate) fn selects_same_as(&self, other: &Self) -> bool {
        self.entries() == other.entries()
    }

    /// Applies the edit that turned `before` into this selection to `current`, which someone else has saved since.
    pub(crate) fn rebase(&self, before: &Self, current: &Self) -> Self {
        let edited = self.entries();
        let original = before.entries();
        let mut entries = current.entries();
        entries.retain(|entry| edited.contains(entry) || !original.contains(entry));
        entries.extend(edited.difference(&original).cloned());

        let mut merged = Self::default();
        for entry in entries {
            match entry {
                Entry::Path(key, path) => merged.rows.entry(key).or_insert((true, String::new())).1 += &(path + ","),
                Entry::AllPaths(key) => drop(merged.rows.insert(key, (true, String::new()))),
                Entry::Pasted(text) => merged.pasted += &(text + "\n"),
            }
        }
        // A row that this edit unticked stays unticked. So does one that the other edit unticked and this one narrowed.
        for key in before.ticked_keys() {
            if !self.is_ticked(key) || (!current.is_ticked(key) && before.paths(key).is_none()) {
                merged.tick(key, false);
            }
        }
        merged
    }
}
