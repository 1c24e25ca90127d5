//! Describes scopes in plain English.

use super::{Action, Catalog, JOBS, PathPattern, Scope, ScopeSet, display_path};

/// The maximum length of a list. A longer one is cut short and ends in, for example, "and 3 other places".
const MAX_LISTED: usize = 6;

/// Describes what the set allows, as the rest of a sentence that begins "This token can". Scopes with the same verb and
/// paths share a clause.
pub(crate) fn describe(set: &ScopeSet, catalog: &Catalog) -> String {
    let mut clauses: Vec<(&str, &[PathPattern], Vec<String>)> = Vec::new();
    for scope in set.scopes() {
        let (verb, nouns) = verb_and_noun(scope, catalog);
        match clauses.iter_mut().find(|clause| (clause.0, clause.1) == (verb, &scope.paths)) {
            Some((.., others)) => others.push(nouns),
            None => clauses.push((verb, &scope.paths, vec![nouns])),
        }
    }
    let clause = |(verb, paths, nouns): (&str, &[PathPattern], Vec<String>)| {
        let nouns = join_list(nouns, ", ", " and ", "other kinds");
        let place =
            |path: &PathPattern| format!("{} {}", if path.is_folder { "in" } else { "at" }, display_path(&path.stem));
        match join_list(paths.iter().map(place).collect(), ", ", " and ", "other places") {
            places if places.is_empty() => format!("{verb} all {nouns}"),
            places => format!("{verb} {nouns} {places}"),
        }
    };
    join_list(clauses.into_iter().map(clause).collect(), "; ", "; and ", "other things")
}

fn verb_and_noun(scope: &Scope, catalog: &Catalog) -> (&'static str, String) {
    let title = catalog.domain(&scope.domain).map_or(&scope.domain, |domain| &domain.title);
    // A title that starts with an acronym, such as "HTTP triggers", keeps its capitals.
    let is_acronym = title.chars().nth(1).is_some_and(char::is_uppercase);
    let nouns = if is_acronym { title.clone() } else { title.to_ascii_lowercase() };
    match scope.action {
        Action::Read => ("read", nouns),
        Action::Write => ("read and change", nouns),
        Action::Run if scope.domain == JOBS => ("run", "scripts and flows".to_owned()),
        Action::Run => ("run", nouns),
        Action::RunScripts => ("run", "scripts".to_owned()),
        Action::RunFlows => ("run", "flows".to_owned()),
    }
}

fn join_list(mut items: Vec<String>, separator: &str, before_last: &str, overflow_label: &str) -> String {
    if items.len() > MAX_LISTED {
        let more = format!("{} {overflow_label}", items.len() - MAX_LISTED + 1);
        items.truncate(MAX_LISTED - 1);
        items.push(more);
    }
    match items.pop() {
        Some(last) if !items.is_empty() => format!("{}{before_last}{last}", items.join(separator)),
        last => last.unwrap_or_default(),
    }
}
