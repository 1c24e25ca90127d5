//! Describes scopes in plain English.

use super::{Action, Catalog, JOBS, PathPattern, Scope, ScopeSet, readable};

/// The maximum length of a list. A longer one is cut short and ends in, for example, "and 3 other places".
const LISTED: usize = 6;

/// Describes what the set allows, as the rest of a sentence that begins "This token can". Scopes with the same verb and
/// paths share a clause.
pub(crate) fn describe(set: &ScopeSet, catalog: &Catalog) -> String {
    let mut clauses: Vec<(&str, &[PathPattern], Vec<String>)> = Vec::new();
    for scope in set.scopes() {
        let (verb, nouns) = words(scope, catalog);
        match clauses.iter_mut().find(|clause| (clause.0, clause.1) == (verb, &scope.paths)) {
            Some((.., others)) => others.push(nouns),
            None => clauses.push((verb, &scope.paths, vec![nouns])),
        }
    }
    let clause = |(verb, paths, nouns): (&str, &[PathPattern], Vec<String>)| {
        let nouns = list(nouns, ", ", " and ", "other kinds");
        let place =
            |path: &PathPattern| format!("{} {}", if path.is_folder { "in" } else { "at" }, readable(&path.stem));
        match list(paths.iter().map(place).collect(), ", ", " and ", "other places") {
            places if places.is_empty() => format!("{verb} all {nouns}"),
            places => format!("{verb} {nouns} {places}"),
        }
    };
    list(clauses.into_iter().map(clause).collect(), "; ", "; and ", "other things")
}

fn words(scope: &Scope, catalog: &Catalog) -> (&'static str, String) {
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

fn list(mut items: Vec<String>, separator: &str, before_last: &str, overflow_label: &str) -> String {
    if items.len() > LISTED {
        let more = format!("{} {overflow_label}", items.len() - LISTED + 1);
        items.truncate(LISTED - 1);
        items.push(more);
    }
    match items.pop() {
        Some(last) if !items.is_empty() => format!("{}{before_last}{last}", items.join(separator)),
        last => last.unwrap_or_default(),
    }
}
