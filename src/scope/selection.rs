//! The state of the scope selector's form fields. The browser and the server both use it to turn them into scopes.

use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::escape::escape_input;
use super::parse::parse_paths;
use super::{Action, Catalog, Domain, MAX_PATHS, PathKind, PathPattern, Scope, display_path, readable};

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Selection {
    /// For each [`Scope::key`], whether its checkbox is ticked, and its paths as the user typed them: unescaped and
    /// separated by commas, or empty for all paths. An unticked row keeps its paths, so ticking it again widens nothing.
    pub(crate) rows: BTreeMap<String, (bool, String)>,
    pub(crate) pasted: String,
}

impl Selection {
    /// The paths of a scope that is restricted but has no path left. Such a scope is an error, never all paths.
    pub(crate) const NO_PATHS: &str = ",";
    pub(crate) const PASTED_FIELD: &str = "scopes[pasted]";

    pub(crate) fn ticked_field(key: &str) -> String {
        format!("scopes[ticked][{key}]")
    }

    /// Returns the name of the text field for a scope's paths.
    pub(crate) fn paths_field(key: &str) -> String {
        format!("scopes[paths][{key}]")
    }

    /// Returns the name of the hidden field for the paths that are shown as badges. It is empty only for all paths.
    pub(crate) fn added_field(key: &str) -> String {
        format!("scopes[added][{key}]")
    }

    /// Returns the name of the text field for the branches or tags that a write scope's paths are limited to.
    pub(crate) fn refs_field(key: &str) -> String {
        format!("scopes[refs][{key}]")
    }

    pub(crate) fn from_fields(fields: &[(String, String)]) -> Self {
        let mut selection = Self::default();
        let mut typed = Self::default();
        let mut refs = Self::default();
        for (name, value) in fields.iter().filter(|(_, value)| !value.trim().is_empty()) {
            let part = name.strip_prefix("scopes[").and_then(|name| name.strip_suffix(']')?.split_once("]["));
            match part {
                Some(("ticked", key)) => selection.tick(key, true),
                Some(("added", key)) => selection.row(key).1.extend([value, ","]),
                Some(("paths", key)) => typed.row(key).1.extend([value, ","]),
                Some(("refs", key)) => refs.row(key).1.extend([value, ","]),
                _ if name == Self::PASTED_FIELD => selection.pasted.clone_from(value),
                _ => {}
            }
        }
        for key in refs.rows.keys() {
            // The branches apply to the paths that were typed with them, or else to those that the scope has.
            let target = if typed.rows.contains_key(key) { &mut typed } else { &mut selection };
            target.limit_to_refs(key, &refs.paths(key).unwrap_or_default());
        }
        for (key, (_, paths)) in &typed.rows {
            selection.row(key).1 += paths;
        }
        selection
    }

    /// Limits each path of a scope to `refs`, unless it has a limit of its own.
    fn limit_to_refs(&mut self, key: &str, refs: &[String]) {
        let mut limited = Vec::new();
        for path in self.paths(key).unwrap_or_else(|| vec!["*".to_owned()]) {
            let has_refs = matches!(PathKind::Repository.split_refs(&path), Ok((_, Some(_))));
            if has_refs || limited.len() > MAX_PATHS {
                limited.push(path);
            } else {
                limited.extend(refs.iter().map(|pattern| format!("{path}:{pattern}")));
            }
        }
        self.set_paths(key, &limited);
    }

    fn row(&mut self, key: &str) -> &mut (bool, String) {
        self.rows.entry(key.to_owned()).or_default()
    }

    pub(crate) fn is_ticked(&self, key: &str) -> bool {
        self.rows.get(key).is_some_and(|(is_ticked, _)| *is_ticked)
    }

    pub(super) fn ticked_keys(&self) -> impl Iterator<Item = &String> {
        self.rows.iter().filter(|(_, (is_ticked, _))| *is_ticked).map(|(key, _)| key)
    }

    pub(crate) fn count_in(&self, domain: &Domain) -> usize {
        domain.actions().iter().filter(|&&action| self.is_ticked(&Scope::whole(&domain.name, action).key())).count()
    }

    pub(crate) fn tick(&mut self, key: &str, is_ticked: bool) {
        self.row(key).0 = is_ticked;
    }

    /// Returns a scope's paths as the user typed them, or `None` if it applies to all paths.
    pub(crate) fn paths(&self, key: &str) -> Option<Vec<String>> {
        let (_, typed) = self.rows.get(key).filter(|(_, typed)| !typed.is_empty())?;
        Some(typed.split(',').map(str::trim).filter(|path| !path.is_empty()).map(str::to_owned).collect())
    }

    /// Restricts a scope to `paths`, even if there are none.
    pub(crate) fn set_paths(&mut self, key: &str, paths: &[String]) {
        self.row(key).1 = paths.join(",") + Self::NO_PATHS;
    }

    pub(crate) fn allow_all_paths(&mut self, key: &str) {
        self.row(key).1.clear();
    }

    pub(crate) fn remove_path(&mut self, key: &str, path: &str) {
        let mut paths = self.paths(key).unwrap_or_default();
        paths.retain(|other| other != path);
        self.set_paths(key, &paths);
    }

    fn escaped_paths(&self, key: &str) -> Option<String> {
        Some(self.paths(key)?.iter().map(|path| escape_input(path)).collect::<Vec<_>>().join(","))
    }

    pub(crate) fn paths_error(&self, key: &str, catalog: &Catalog) -> Option<String> {
        parse_row(key, &self.escaped_paths(key).filter(|_| self.is_ticked(key))?, catalog).err()
    }

    /// Returns the scope that one ticked checkbox represents.
    fn scope_text(&self, key: &str) -> String {
        self.escaped_paths(key).map_or_else(|| key.to_owned(), |paths| format!("{key}:{paths}"))
    }

    /// Returns the key of the ticked checkbox that represents the scope `text`.
    pub(crate) fn find_key(&self, text: &str) -> Option<String> {
        self.ticked_keys().find(|key| self.scope_text(key) == text).cloned()
    }

    /// Returns the distinct valid paths, normalized, and the invalid ones. The former are `None` for all paths.
    pub(crate) fn partition_paths(&self, key: &str, catalog: &Catalog) -> (Option<Vec<String>>, Vec<String>) {
        let Some(paths) = self.paths(key) else { return (None, Vec::new()) };
        let mut seen: BTreeSet<Cow<'_, str>> = BTreeSet::new();
        let mut valid = Vec::new();
        let mut invalid = Vec::new();
        for path in paths {
            let (list, text) = match parse_row(key, &escape_input(&path), catalog) {
                Ok(parsed) => (&mut valid, parsed.first().map_or(path, as_typed)),
                Err(_) => (&mut invalid, path),
            };
            if seen.insert(text.clone().into()) {
                list.push(text);
            }
        }
        ((!seen.contains("*")).then_some(valid), invalid)
    }

    /// Ticks `scope`, and adds its paths to those of a ticked row. A row that had all paths is narrowed to them.
    ///
    /// Returns false, and changes nothing, if the selector has no row that can show the scope, or if typing its paths
    /// would produce a different scope. For example, a bare `%` would become `%25`.
    pub(crate) fn add(&mut self, scope: &Scope, catalog: &Catalog) -> bool {
        let has_row = |domain: &Domain| {
            domain.actions().contains(&scope.action) && (scope.paths.is_empty() || domain.offers_paths(scope.action))
        };
        if !catalog.has_refs(&scope.domain) && scope.paths.iter().any(|path| path.refs.is_some()) {
            return false;
        }
        let is_typable = |path: &PathPattern| readable(&escape_input(&as_typed(path))) == readable(&path.to_string());
        if !catalog.domain(&scope.domain).is_some_and(has_row) || !scope.paths.iter().all(is_typable) {
            return false;
        }
        let (is_ticked, paths) = self.row(&scope.key());
        if !*is_ticked || scope.paths.is_empty() {
            paths.clear();
        }
        *is_ticked = true;
        scope.paths.iter().for_each(|path| paths.extend([as_typed(path).as_str(), ","]));
        true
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
                // After a comma, a word that does not start like a scope is another path of the previous scope.
                Some(last) if after_comma && split_key(word).is_none() => *last += &format!(",{word}"),
                _ => texts.push(word.to_owned()),
            }
            after_comma = piece.ends_with(',') || (after_comma && word.is_empty());
        }
        texts
    }

    /// Returns the selected scopes. As in [`Self::add`], a pasted scope with paths narrows a row that has all paths.
    pub(crate) fn texts(&self) -> Vec<String> {
        let pasted = self.pasted_texts();
        let mut narrowed: BTreeSet<Cow<'_, str>> = BTreeSet::new();
        for (key, _) in pasted.iter().filter_map(|text| split_key(text)).filter(|(_, has_paths)| *has_paths) {
            narrowed.insert(key.into());
        }
        let ticked =
            self.ticked_keys().map(|key| self.scope_text(key)).filter(|text| !narrowed.contains(text.as_str()));
        ticked.chain(pasted).collect()
    }

    /// Builds a selection for `set`. Scopes that no checkbox can show become pasted text, so that saving keeps them.
    #[cfg(feature = "ssr")]
    pub(crate) fn from_scopes(set: &super::ScopeSet, catalog: &Catalog) -> Self {
        let mut selection = Self::default();
        let whole: BTreeSet<String> =
            set.scopes().iter().filter(|scope| scope.paths.is_empty()).map(Scope::key).collect();
        for scope in set.scopes().iter().filter(|scope| scope.paths.is_empty() || !whole.contains(&scope.key())) {
            let count = selection.paths(&scope.key()).map_or(0, |paths| paths.len());
            if count + scope.paths.len() > MAX_PATHS || !selection.add(scope, catalog) {
                selection.pasted += &format!("{scope}\n");
            }
        }
        selection
    }

    /// Returns the fields that a browser submits for this selection if nothing is edited.
    #[cfg(feature = "ssr")]
    pub(crate) fn to_fields(&self) -> Vec<(String, String)> {
        let mut fields = vec![(Self::PASTED_FIELD.to_owned(), self.pasted.replace('\n', "\r\n"))];
        for key in self.ticked_keys() {
            fields.push((Self::ticked_field(key), "on".to_owned()));
            if let Some(paths) = self.paths(key) {
                fields.push((Self::added_field(key), Self::NO_PATHS.to_owned()));
                fields.push((Self::paths_field(key), paths.join(", ")));
            }
        }
        fields
    }
}

fn parse_row(key: &str, paths: &str, catalog: &Catalog) -> Result<Vec<PathPattern>, String> {
    parse_paths(paths, catalog.domain_of(key), key.ends_with(":write"))
}

/// Returns a path as a user would type it. Commas separate paths, so a name that contains one stays escaped.
fn as_typed(path: &PathPattern) -> String {
    let escaped = path.to_string();
    if escaped.contains("%2C") { escaped } else { display_path(&escaped) }
}

/// Returns the [`Scope::key`] that `text` starts with, and whether anything follows it.
fn split_key(text: &str) -> Option<(String, bool)> {
    let text = text.to_ascii_lowercase();
    let (domain, rest) = text.split_once(':')?;
    // Try `run:scripts` before `run`.
    Action::ALL.iter().rev().find_map(|&action| {
        let paths = rest.strip_prefix(action.as_str()).filter(|paths| paths.is_empty() || paths.starts_with(':'))?;
        Some((Scope::whole(domain, action).key(), !paths.is_empty()))
    })
}
