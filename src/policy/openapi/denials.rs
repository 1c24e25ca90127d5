//! The rules that keep what cannot be mapped from falling to a weaker neighbour.

use std::collections::{HashMap, HashSet};

use super::document::Operation;
use super::draft::Draft;
use super::rule::{Key, Rule};
use super::urls::{self, Mapped};
use crate::policy::pattern::Pattern;

#[derive(Default)]
pub(super) struct Denials<'a> {
    /// For URLs that no rule can spell: the keys of the wider rules that stand for them.
    pub(super) too_wide: HashSet<Key>,
    /// The document's paths whose methods are not all known. `None` where several have one pattern.
    with_unknown_methods: HashMap<Pattern, Option<&'a str>>,
}

impl<'a> Denials<'a> {
    /// The error is why it is denied.
    pub(super) fn map_or_deny(&mut self, draft: &mut Draft, operation: &'a Operation) -> Result<Mapped, String> {
        let (path, query) = urls::split_key(&operation.path);
        let fault = operation.fault.clone().or(query.map(|_| "its path has a query".to_owned()));
        let (patterns, is_exact, cause) = match (urls::map(operation, &path), fault) {
            (Ok(mapped), None) => return Ok(mapped),
            (Ok(mapped), Some(fault)) => {
                (mapped.urls.into_iter().map(|url| (url.pattern, url.names)).collect(), true, fault)
            }
            (Err(cause), fault) => (urls::covering(operation, &path), false, fault.unwrap_or(cause)),
        };
        for (pattern, names) in patterns {
            let key = Key { method: operation.method, pattern, when: query.map(urls::conditions).unwrap_or_default() };
            if key.method.is_none() && key.when.is_empty() {
                let only = self.with_unknown_methods.entry(key.pattern.clone()).or_insert(Some(&operation.path));
                *only = only.filter(|only| *only == operation.path);
            }
            self.too_wide.extend((!is_exact).then(|| key.clone()));
            draft.add(Rule::denying(key, names));
        }
        Err(cause)
    }

    /// A rule that names a method beats one for any. So where another path with the same URL might have this
    /// operation's method too, that method is denied by name.
    pub(super) fn deny_if_shadowed(&self, draft: &mut Draft, operation: &Operation, mapped: &Mapped) {
        for url in &mapped.urls {
            if self.with_unknown_methods.get(&url.pattern).is_some_and(|only| *only != Some(&operation.path)) {
                let key = Key { method: operation.method, pattern: url.pattern.clone(), when: Vec::new() };
                draft.add(Rule::denying(key, url.names.clone()));
            }
        }
    }
}

/// For an operation whose parameters might span segments, beside a public one that does.
pub(super) fn deny_longer_urls(draft: &mut Draft, operation: &Operation) {
    draft.notes.push(format!("{} has a parameter from another file, so its longer URLs are denied", operation.title()));
    for url in urls::if_spanning(operation, &urls::split_key(&operation.path).0) {
        draft.add(Rule::denying(Key { method: operation.method, pattern: url.pattern, when: Vec::new() }, url.names));
    }
}
