//! Deny rules that keep an unmapped operation's requests from falling through to a more permissive rule.

use std::collections::{HashMap, HashSet};

use super::document::Operation;
use super::draft::Draft;
use super::rule::{Rule, RuleKey};
use super::urls::{self, MappedPath};
use crate::policy::pattern::Pattern;

#[derive(Default)]
pub(super) struct Denials<'a> {
    /// The keys of the wider deny rules that were added for URLs that no pattern can express exactly.
    pub(super) too_wide: HashSet<RuleKey>,
    /// The patterns that are denied for any method, each with the document's path that caused it, or `None` if several.
    with_unknown_methods: HashMap<Pattern, Option<&'a str>>,
}

impl<'a> Denials<'a> {
    /// Maps an operation to URL patterns. If that fails, adds deny rules for it and returns the reason.
    pub(super) fn map_or_deny(&mut self, draft: &mut Draft, operation: &'a Operation) -> Result<MappedPath, String> {
        let (path, query) = urls::split_key(&operation.path);
        let error = operation.error.clone().or(query.map(|_| "its path has a query".to_owned()));
        let (patterns, is_exact, cause) = match (urls::map(operation, &path), error) {
            (Ok(mapped), None) => return Ok(mapped),
            (Ok(mapped), Some(error)) => {
                (mapped.urls.into_iter().map(|url| (url.pattern, url.names)).collect(), true, error)
            }
            (Err(cause), error) => (urls::covering_patterns(operation, &path), false, error.unwrap_or(cause)),
        };
        for (pattern, names) in patterns {
            let key =
                RuleKey { method: operation.method, pattern, when: query.map(urls::conditions).unwrap_or_default() };
            if key.method.is_none() && key.when.is_empty() {
                let sole_path = self.with_unknown_methods.entry(key.pattern.clone()).or_insert(Some(&operation.path));
                *sole_path = sole_path.filter(|path| *path == operation.path);
            }
            self.too_wide.extend((!is_exact).then(|| key.clone()));
            draft.add(Rule::deny(key, names));
        }
        Err(cause)
    }

    /// Denies the operation's method by name if another path with the same pattern might also have that method. The
    /// other path's deny rule is for any method, so a rule that names a method would beat it.
    pub(super) fn deny_if_shadowed(&self, draft: &mut Draft, operation: &Operation, mapped: &MappedPath) {
        for url in &mapped.urls {
            if self.with_unknown_methods.get(&url.pattern).is_some_and(|path| *path != Some(&operation.path)) {
                let key = RuleKey { method: operation.method, pattern: url.pattern.clone(), when: Vec::new() };
                draft.add(Rule::deny(key, url.names.clone()));
            }
        }
    }
}

/// Denies the longer URLs of an operation whose parameters might span segments, so that no public rule matches them.
pub(super) fn deny_longer_urls(draft: &mut Draft, operation: &Operation) {
    draft.notes.push(format!("{} has a parameter from another file, so its longer URLs are denied", operation.title()));
    for url in urls::spanning_urls(operation, &urls::split_key(&operation.path).0) {
        draft.add(Rule::deny(RuleKey { method: operation.method, pattern: url.pattern, when: Vec::new() }, url.names));
    }
}
