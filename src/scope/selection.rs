//! The state of the scope selector's form fields. The browser and the server both use it to turn them into scopes.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::escape::escape_input;
use super::parse::parse_paths;
use super::{Domain, Scope, display_path};

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Selection {
    /// The ticked checkboxes by [`Scope::key`], each with its paths as the user typed them: unescaped and separated by
    /// commas, or empty for all paths.
    pub(crate) ticked: BTreeMap<String, String>,
    pub(crate) pasted: String,
}

impl Selection {
    pub(crate) fn ticked_field(key: &str) -> String {
        format!("scopes[ticked][{key}]")
    }

    /// Returns the name of the text field for a scope's paths.
    pub(crate) fn paths_field(key: &str) -> String {
        format!("scopes[paths][{key}]")
    }

    /// Returns the name of the hidden field for the paths that are shown as badges.
    pub(crate) fn added_field(key: &str) -> String {
        format!("scopes[added][{key}]")
    }

    pub(crate) fn from_fields(fields: &[(String, String)]) -> Self {
        let mut selection = Self::default();
        let parts = fields.iter().filter_map(|(name, value)| {
            let name = name.strip_prefix("scopes[")?.strip_suffix(']')?;
            Some((name.split_once("][").unwrap_or((name, "")), value))
        });
        // Read the checkboxes first, so that a scope keeps its paths whatever order the fields are in.
        parts.clone().filter(|((kind, _), _)| *kind == "ticked").for_each(|((_, key), _)| selection.tick(key, true));
        for ((kind, key), value) in parts.filter(|(_, value)| !value.trim().is_empty()) {
            match (kind, selection.ticked.get_mut(key)) {
                ("added" | "paths", Some(paths)) => paths.extend([if paths.is_empty() { "" } else { ", " }, value]),
                ("pasted", _) => selection.pasted.clone_from(value),
                _ => {}
            }
        }
        selection
    }

    pub(crate) fn is_ticked(&self, key: &str) -> bool {
        self.ticked.contains_key(key)
    }

    pub(crate) fn count_in(&self, domain: &Domain) -> usize {
        domain.actions().iter().filter(|&&action| self.is_ticked(&Scope::whole(&domain.name, action).key())).count()
    }

    pub(crate) fn tick(&mut self, key: &str, is_ticked: bool) {
        if is_ticked {
            self.ticked.insert(key.to_owned(), self.typed_paths(key).to_owned());
        } else {
            // The map is rebuilt because calling `remove` would add a kilobyte to the browser bundle.
            for (other, paths) in std::mem::take(&mut self.ticked).into_iter().filter(|(other, _)| other != key) {
                self.ticked.insert(other, paths);
            }
        }
    }

    pub(crate) fn typed_paths(&self, key: &str) -> &str {
        self.ticked.get(key).map_or("", String::as_str)
    }

    /// Returns the typed paths, if any, without the trailing comma that is there while the next path is being typed.
    pub(crate) fn path_list(&self, key: &str) -> Option<&str> {
        let input = self.typed_paths(key).trim();
        (!input.is_empty()).then(|| input.strip_suffix(',').unwrap_or(input))
    }

    pub(crate) fn paths_error(&self, key: &str) -> Option<String> {
        parse_paths(&escape_paths(self.path_list(key)?)).err()
    }

    /// Returns the scope that one ticked checkbox represents.
    fn scope_text(&self, key: &str) -> String {
        self.path_list(key).map_or_else(|| key.to_owned(), |paths| format!("{key}:{}", escape_paths(paths)))
    }

    /// Returns the key of the ticked checkbox that represents the scope `text`.
    pub(crate) fn find_key(&self, text: &str) -> Option<String> {
        self.ticked.keys().find(|key| self.scope_text(key) == text).cloned()
    }

    /// Returns the distinct valid and invalid paths. If one is `*`, which means all paths, the valid list is empty.
    pub(crate) fn partition_paths(&self, key: &str) -> (Vec<String>, Vec<String>) {
        let mut seen = BTreeSet::new();
        let pieces = self.typed_paths(key).split(',').map(str::trim);
        let paths = pieces.filter(|path| !path.is_empty() && seen.insert(*path));
        let (valid, invalid) = paths.map(str::to_owned).partition(|path| parse_paths(&escape_input(path)).is_ok());
        (if seen.contains("*") { Vec::new() } else { valid }, invalid)
    }

    pub(crate) fn set_paths(&mut self, key: &str, paths: &[String]) {
        self.ticked.insert(key.to_owned(), paths.join(", "));
    }

    /// Ticks `scope` and adds its paths to the existing ones. Returns false, and changes nothing, if typing those paths
    /// would produce a different scope. For example, a bare `%` would become `%25`.
    pub(crate) fn add(&mut self, scope: &Scope) -> bool {
        let key = scope.key();
        let escaped = scope.paths_text();
        // Commas separate the paths, so a name that contains one stays escaped.
        let unescape = |path: &str| if path.contains("%2C") { path.to_owned() } else { display_path(path) };
        let input = escaped.split(',').map(unescape).collect::<Vec<_>>().join(", ");
        if escape_paths(&input) != escaped {
            return false;
        }
        let paths = match (self.is_ticked(&key), self.path_list(&key)) {
            _ if scope.paths.is_empty() => String::new(),
            (true, None) => String::new(),
            (true, Some(existing)) => format!("{existing}, {input}"),
            (false, _) => input,
        };
        self.ticked.insert(key, paths);
        true
    }

    /// Removes one path. If it was the last one, the scope then applies to all paths.
    pub(crate) fn remove_path(&mut self, key: &str, path: &str) {
        let paths = self.typed_paths(key).split(',').map(str::trim);
        let rest: Vec<String> = paths.filter(|other| !other.is_empty() && *other != path).map(str::to_owned).collect();
        self.set_paths(key, &rest);
    }

    /// Returns the pasted scopes, which may be separated by whitespace, commas, semicolons or JSON array punctuation.
    pub(crate) fn pasted_texts(&self) -> Vec<String> {
        let mut texts: Vec<String> = Vec::new();
        let mut after_comma = false;
        let is_separator = |character: char| character.is_whitespace() || matches!(character, ';' | ',');
        for piece in self.pasted.trim().trim_start_matches('[').trim_end_matches(']').split_inclusive(is_separator) {
            let word = piece.trim_end_matches(is_separator).trim_matches(['"', '\'']);
            match texts.last_mut() {
                _ if word.is_empty() => {}
                // After a comma, a word with no colon is another path of the previous scope.
                Some(last) if after_comma && !word.contains(':') => *last += &format!(",{word}"),
                _ => texts.push(word.to_owned()),
            }
            after_comma = piece.ends_with(',') || (after_comma && word.is_empty());
        }
        texts
    }

    pub(crate) fn texts(&self) -> Vec<String> {
        self.ticked.keys().map(|key| self.scope_text(key)).chain(self.pasted_texts()).collect()
    }

    /// Builds a selection for `set`. Scopes that no checkbox can show become pasted text, so that saving keeps them.
    #[cfg(feature = "ssr")]
    pub(crate) fn from_scopes(set: &super::ScopeSet, catalog: &super::Catalog) -> Self {
        let mut selection = Self::default();
        for scope in set.scopes() {
            let key = scope.key();
            let is_full = selection.typed_paths(&key).split(',').count() + scope.paths.len() > super::MAX_PATHS;
            let has_checkbox = |domain: &Domain| {
                domain.actions().contains(&scope.action) && (scope.paths.is_empty() || domain.takes_paths(scope.action))
            };
            let has_room = !(selection.is_ticked(&key) && is_full);
            if !(catalog.domain(&scope.domain).is_some_and(has_checkbox) && has_room && selection.add(scope)) {
                selection.pasted += &format!("{scope}\n");
            }
        }
        selection
    }
}

fn escape_paths(input: &str) -> String {
    input.split(',').map(|path| escape_input(path.trim())).collect::<Vec<_>>().join(",")
}
