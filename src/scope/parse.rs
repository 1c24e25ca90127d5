//! Parses scopes, with errors that suggest what to type instead.

use std::borrow::Cow;
use std::collections::BTreeSet;
use std::fmt;

use super::escape::readable;
#[cfg(feature = "ssr")]
use super::escape::{ESCAPED_COLON, escape_stem};
use super::path::{self, PathPattern};
use super::refs::RefPattern;
use super::{Action, Catalog, Domain, JOBS, MAX_FOLDER_REF_PATTERNS, MAX_PATHS, MAX_SCOPES, Scope, ScopeSet};

const MAX_QUOTED_CHARS: usize = 120;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct ScopeError(String);

impl ScopeError {
    fn invalid(scope: &str, cause: &str) -> Self {
        Self(format!("Invalid scope \"{}\": {cause}", shorten(scope)))
    }
}

impl fmt::Display for ScopeError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

fn shorten(text: &str) -> String {
    let printable = |character: char| if character.is_control() { '\u{fffd}' } else { character };
    let mut short: String = text.chars().take(MAX_QUOTED_CHARS).map(printable).collect();
    if text.chars().nth(MAX_QUOTED_CHARS).is_some() {
        short.push('…');
    }
    short
}

/// Returns the candidate that `input` is most likely a misspelling of.
pub(crate) fn nearest<'a>(input: &str, candidates: impl Iterator<Item = &'a str>) -> Option<&'a str> {
    if input.len() > 64 {
        return None;
    }
    candidates
        .map(|candidate| (strsim::osa_distance(input, candidate), candidate))
        .filter(|(distance, candidate)| *distance <= candidate.len().div_ceil(3).min(3))
        .min_by_key(|(distance, _)| *distance)
        .map(|(_, candidate)| candidate)
}

fn with_hint(cause: String, hint: Option<String>) -> String {
    match hint {
        Some(hint) => format!("{cause}. Did you mean \"{}\"?", shorten(&hint)),
        None => cause,
    }
}

fn split_colon(text: &str) -> (&str, Option<&str>) {
    text.split_once(':').map_or((text, None), |(head, rest)| (head, Some(rest)))
}

fn join_colon(head: &str, rest: Option<&str>) -> String {
    rest.map_or_else(|| head.to_owned(), |rest| format!("{head}:{rest}"))
}

/// Parses a comma-separated list of paths, and normalizes them if their domain is known. The result is empty if one of
/// them is `*`, the whole domain.
pub(super) fn parse_paths(text: &str, domain: Option<&Domain>, is_write: bool) -> Result<Vec<PathPattern>, String> {
    if text.trim().is_empty() {
        return Err("add a path, or enter * to allow all paths".to_owned());
    }
    let mut paths = Vec::new();
    let mut seen = BTreeSet::new();
    for input in text.split(',').map(str::trim) {
        let path = parse_path(input, domain, is_write)?;
        if seen.insert(Cow::from(path.to_string())) {
            paths.push(path);
        }
        if seen.len() > MAX_PATHS {
            return Err(format!("a scope can have at most {MAX_PATHS} paths"));
        }
    }
    Ok(if seen.contains("*") { Vec::new() } else { paths })
}

fn parse_path(input: &str, domain: Option<&Domain>, is_write: bool) -> Result<PathPattern, String> {
    let kind = domain.map(|domain| domain.path_kind).filter(|kind| kind.refs_noun().is_some());
    // The scope selector escapes every colon, and none can be in the name of a repository or an image.
    let input = if is_write && kind.is_some() { readable(input) } else { input.to_owned() };
    let (path, refs) = match kind {
        Some(kind) if is_write => kind.split_refs(&input)?,
        Some(kind) => kind.split_refs(&input).unwrap_or((&input, None)),
        None if is_write && domain.is_none() => split_colon(&input),
        None => (input.as_str(), None),
    };
    if refs.is_some() && !is_write {
        return Err("only a write scope can be limited to branches or tags".to_owned());
    }
    let refs = refs.map(RefPattern::parse).transpose()?.map(Box::new);
    let path = normalize(path, domain)?;
    if path == "*" {
        return Ok(PathPattern { refs, ..PathPattern::all_paths() });
    }
    let hint = || path::suggest_path(&path).filter(|hint| refs.is_none() && normalize(hint, domain) == Ok(hint.into()));
    let pattern = PathPattern::parse(&path).map_err(|cause| with_hint(cause, hint()))?;
    Ok(PathPattern { refs, ..pattern })
}

fn normalize<'a>(path: &'a str, domain: Option<&Domain>) -> Result<Cow<'a, str>, &'static str> {
    let Some(domain) = domain.filter(|_| path != "*") else { return Ok(path.into()) };
    match domain.path_kind.normalize(path, domain.host.as_deref())? {
        // Normalizing must never widen a path, as it would a URL that ends in `/*.git`.
        name if name.ends_with('*') && !path.ends_with("/*") => Ok(path.into()),
        name => Ok(name.into()),
    }
}

/// Parses the action at the start of `text`, and returns it with the text of the paths that follow.
fn parse_action<'a>(domain: &str, has_run: bool, text: &'a str) -> Result<(Action, Option<&'a str>), String> {
    let (verb, rest) = split_colon(text);
    let equals = |word: &str, expected: &str| word.eq_ignore_ascii_case(expected);
    if equals(verb, "read") {
        return Ok((Action::Read, rest));
    }
    if equals(verb, "write") {
        return Ok((Action::Write, rest));
    }
    if !equals(verb, "run") {
        let verbs: &[&str] = if has_run { &["read", "write", "run"] } else { &["read", "write"] };
        let hint = nearest(&verb.to_ascii_lowercase(), verbs.iter().copied());
        let cause = format!("unknown action \"{}\" (use {})", shorten(verb), verbs.join(" or "));
        return Err(with_hint(cause, hint.map(|verb| join_colon(&format!("{domain}:{verb}"), rest))));
    }
    if !has_run {
        let hint = matches!(domain, "scripts" | "flows").then(|| join_colon(&format!("jobs:run:{domain}"), rest));
        let advice = if hint.is_none() { " (a policy file adds it with run = true)" } else { "" };
        return Err(with_hint(format!("this domain has no action \"run\"{advice}"), hint));
    }
    if domain != JOBS {
        return Ok((Action::Run, rest));
    }
    match rest.map(split_colon) {
        None => Ok((Action::Run, None)),
        Some((kind, paths)) if equals(kind, "scripts") => Ok((Action::RunScripts, paths)),
        Some((kind, paths)) if equals(kind, "flows") => Ok((Action::RunFlows, paths)),
        Some((kind, paths)) => {
            let hint = match nearest(&kind.to_ascii_lowercase(), ["scripts", "flows"].into_iter()) {
                Some(kind) => join_colon(&format!("jobs:run:{kind}"), paths),
                None => join_colon("jobs:run:scripts", rest.filter(|rest| !rest.is_empty())),
            };
            Err(with_hint("\"scripts\" or \"flows\" must follow jobs:run".to_owned(), Some(hint)))
        }
    }
}

/// Parses the domain and action, and returns them with the unparsed paths. The domain must be in `catalog`, if given.
fn parse_key<'a>(text: &'a str, catalog: Option<&Catalog>) -> Result<(Scope, Option<&'a str>), String> {
    let (domain_input, rest) = split_colon(text.trim());
    let domain = domain_input.to_ascii_lowercase();
    let known = catalog.and_then(|catalog| catalog.domain(&domain));
    if let (Some(catalog), None) = (catalog, known) {
        let hint = nearest(&domain, catalog.domains.iter().map(|known| known.name.as_str()));
        let hint = hint.map(|name| join_colon(name, rest.or(Some("read"))));
        return Err(with_hint(format!("unknown domain \"{}\"", shorten(domain_input)), hint));
    }
    let missing = || with_hint("the action is missing".to_owned(), Some(format!("{domain}:read")));
    let has_run = known.is_none_or(|known| known.has_run);
    let (action, paths) = parse_action(&domain, has_run, rest.ok_or_else(missing)?)?;
    let scope = Scope { domain, action, paths: Vec::new() };
    if paths.is_some_and(|paths| paths.trim() != "*") && known.is_some_and(|known| !known.takes_paths(action)) {
        return Err(with_hint(format!("{} cannot be restricted to paths", scope.key()), Some(scope.key())));
    }
    Ok((scope, paths))
}

impl Scope {
    /// Parses one scope. Without a catalog only the syntax is checked, because stored scopes can outlive their domains.
    pub(crate) fn parse(text: &str, catalog: Option<&Catalog>) -> Result<Self, ScopeError> {
        let parse = || -> Result<Self, String> {
            let (scope, paths) = parse_key(text, catalog)?;
            let domain = catalog.and_then(|catalog| catalog.domain(&scope.domain));
            let paths = paths.map(|paths| parse_paths(paths, domain, scope.action == Action::Write)).transpose()?;
            Ok(Self { paths: paths.unwrap_or_default(), ..scope })
        };
        parse().map_err(|cause| ScopeError::invalid(text, &cause))
    }
}

impl ScopeSet {
    pub(crate) fn parse<'a>(
        texts: impl IntoIterator<Item = &'a str>,
        catalog: Option<&Catalog>,
    ) -> Result<Self, ScopeError> {
        let mut scopes = Vec::new();
        let mut seen = BTreeSet::new();
        for text in texts {
            let scope = Scope::parse(text, catalog)?;
            if seen.insert(Cow::from(scope.to_string())) {
                scopes.push(scope);
            }
            // Stored scopes are parsed without a catalog, and must load however many there are.
            if scopes.len() > MAX_SCOPES && catalog.is_some() {
                return Err(ScopeError(format!("Too many scopes: the limit is {MAX_SCOPES}")));
            }
        }
        let folder_patterns =
            scopes.iter().flat_map(|scope| &scope.paths).filter(|path| path.is_folder && path.refs.is_some());
        if catalog.is_some() && folder_patterns.count() > MAX_FOLDER_REF_PATTERNS {
            let limit = format!("the limit is {MAX_FOLDER_REF_PATTERNS}");
            return Err(ScopeError(format!("Too many paths that end in * and have a branch or a tag: {limit}")));
        }
        Ok(Self::new(scopes))
    }
}

#[cfg(feature = "ssr")]
impl super::Need {
    /// Parses a single concrete scope, which has no wildcard and no list of paths.
    pub(crate) fn parse(text: &str, catalog: &Catalog) -> Result<Self, ScopeError> {
        const NOT_CONCRETE: &str = "ask for one concrete path, with no wildcard or comma";
        let parse = || -> Result<Self, String> {
            let (scope, path) = parse_key(text, Some(catalog))?;
            let kind = catalog.domain(&scope.domain).map(|domain| domain.path_kind);
            let takes_refs = scope.action == Action::Write && catalog.has_refs(&scope.domain);
            let (path, refs) = match path.and_then(|path| path.split_once(':')).filter(|_| takes_refs) {
                Some((_, name)) if name.contains(['*', ',']) => return Err(NOT_CONCRETE.to_owned()),
                Some((path, name)) => (Some(path), super::NeededRefs::One(RefPattern::parse(name)?.name)),
                None => (path, super::NeededRefs::All),
            };
            let path = path.map(|path| match kind {
                Some(super::PathKind::Model) => path.replace(':', ESCAPED_COLON),
                Some(super::PathKind::OllamaModel) => {
                    super::normalize_ollama_model(&path.replace(ESCAPED_COLON, ":")).replace(':', ESCAPED_COLON)
                }
                _ => path.to_owned(),
            });
            if let Some(path) = &path {
                let checked = match path.contains(['*', ',']) {
                    true => Err(NOT_CONCRETE.to_owned()),
                    false => path::check_path(path),
                };
                let hint = || Some(escape_stem(path)).filter(|escaped| path::check_path(escaped).is_ok());
                checked.map_err(|cause| with_hint(cause, hint().filter(|_| !path.ends_with('*'))))?;
            }
            Ok(Self { domain: scope.domain, action: scope.action, path, refs, is_folder: false, is_any_scope: false })
        };
        parse().map_err(|cause| ScopeError::invalid(text, &cause))
    }
}
