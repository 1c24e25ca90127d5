//! Describes scopes in plain English.

use super::{Action, Catalog, JOBS, PathKind, PathPattern, Scope, ScopeSet, display_path, readable};

/// The maximum length of a list. A longer one is cut short and ends in, for example, "and 3 more".
const MAX_LISTED: usize = 6;

/// Describes what the set allows, as the rest of a sentence that begins "This token can".
pub(crate) fn describe(set: &ScopeSet, catalog: &Catalog) -> String {
    // Scopes with the same verb and paths share a clause. The clause of a service's scope is complete in itself.
    let mut clauses: Vec<(String, &[PathPattern], Vec<String>)> = Vec::new();
    for scope in set.scopes() {
        if let Some(clause) = describe_service_scope(scope, catalog) {
            clauses.push((clause, &[], Vec::new()));
            continue;
        }
        let (verb, nouns) = verb_and_noun(scope, catalog);
        match clauses.iter_mut().find(|clause| clause.0 == verb && clause.1 == scope.paths) {
            Some((.., others)) => others.push(nouns),
            None => clauses.push((verb.to_owned(), &scope.paths, vec![nouns])),
        }
    }
    let clause = |(verb, paths, nouns): (String, &[PathPattern], Vec<String>)| match (join_list(nouns), paths) {
        (nouns, _) if nouns.is_empty() => verb,
        (nouns, []) => format!("{verb} all {nouns}"),
        (nouns, _) => format!("{verb} {nouns} {}", list_paths(paths, "at the path ", "in the folder ")),
    };
    let clauses: Vec<String> = clauses.into_iter().map(clause).collect();
    let separator = if clauses.iter().any(|clause| clause.contains(", ")) { "; " } else { ", " };
    join_with(clauses, separator, &format!("{separator}and "))
}

/// Describes a scope in its service's own terms, or returns `None` if its domain has none.
fn describe_service_scope(scope: &Scope, catalog: &Catalog) -> Option<String> {
    let kind = catalog.domain(&scope.domain)?.path_kind;
    let verb = |read: &'static str, write: &'static str| if scope.action == Action::Read { read } else { write };
    // Each entry is the verb, the words before one name, and the plural noun.
    let (verb, singular, plural) = match (kind, scope.action) {
        (PathKind::Model | PathKind::OllamaModel, Action::Run) => ("use", "the model ", "models"),
        (PathKind::Tool, Action::Run) => ("call", "the tool ", "tools"),
        (PathKind::Other | PathKind::WorkspaceItem, _) | (_, Action::Run) => return None,
        (PathKind::Repository, _) => (verb("clone", "clone and push to"), "", "repositories"),
        (PathKind::Image, _) => (verb("pull", "pull, push and delete"), "the image ", "container images"),
        (PathKind::NpmPackage, _) => (verb("install", "install and publish"), "the npm package ", "npm packages"),
        (PathKind::PythonPackage, _) => {
            (verb("install", "install and upload"), "the Python package ", "Python packages")
        }
        (PathKind::File, _) => (verb("read", "read and change"), "the file ", "files"),
        (PathKind::MetricsJob, _) if scope.paths.is_empty() => (verb("query", "query and push"), "", "metrics"),
        (PathKind::MetricsJob, _) => ("push metrics for", "the job ", "jobs"),
        (PathKind::Model | PathKind::OllamaModel, Action::Read) => ("list", "the model ", "models"),
        (PathKind::Model, _) => ("list and delete models, and manage", "", "stored files and conversations"),
        (PathKind::OllamaModel, _) => ("pull, push, create and delete", "the model ", "models"),
        (PathKind::Tool, Action::Read) => ("read", "", "MCP resources and prompts"),
        (PathKind::Tool, _) => ("use", "", "MCP methods except tool calls"),
    };
    let clause = match scope.paths.as_slice() {
        [] => format!("{verb} all {plural}"),
        // Only an operator's own rule can give these paths a meaning.
        _ if !kind.has_paths_for(scope.action) => {
            return Some(format!("use the scope {}", readable(&scope.to_string())));
        }
        paths => {
            let unlimited: Vec<PathPattern> = paths.iter().filter(|path| path.refs.is_none()).cloned().collect();
            let before_folder = format!("all {plural} in ");
            let whole =
                (!unlimited.is_empty()).then(|| format!("{verb} {}", list_paths(&unlimited, singular, &before_folder)));
            let limited = paths.iter().filter_map(|path| {
                let refs = display_path(&path.refs.as_ref()?.to_string());
                let name = match path.parts() {
                    Some(_) => list_paths(std::slice::from_ref(path), singular, &before_folder),
                    None => format!("all {plural}"),
                };
                Some(match kind {
                    PathKind::Image => format!("pull {name} and push only the tag {refs}"),
                    _ => format!("clone {name} and push only to {refs}"),
                })
            });
            join_with(whole.into_iter().chain(limited).collect(), ", ", ", ")
        }
    };
    let has_similar_service = catalog.domains.iter().filter(|domain| domain.path_kind == kind).count() > 1;
    Some(if has_similar_service { format!("{clause} on {}", scope.domain) } else { clause })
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

fn list_paths(paths: &[PathPattern], before_name: &str, before_folder: &str) -> String {
    let item = |path: &PathPattern| {
        format!("{}{}", if path.is_folder { before_folder } else { before_name }, display_path(&path.stem))
    };
    join_list(paths.iter().map(item).collect())
}

fn join_list(items: Vec<String>) -> String {
    join_with(items, ", ", " and ")
}

fn join_with(mut items: Vec<String>, separator: &str, before_last: &str) -> String {
    if items.len() > MAX_LISTED {
        let more = format!("{} more", items.len() - MAX_LISTED + 1);
        items.truncate(MAX_LISTED - 1);
        items.push(more);
    }
    match items.pop() {
        Some(last) if !items.is_empty() => format!("{}{before_last}{last}", items.join(separator)),
        last => last.unwrap_or_default(),
    }
}
