//! The policy file: reading it, and refusing it with the line and the cause.

use std::collections::BTreeMap;

use serde::Deserialize;
use toml::Spanned;

use super::pattern::{Pattern, Segment};
use super::route::{METHODS, Route, Template};
use super::table::{Ambiguity, Table};
use crate::error::{Error, Result, quoted};
use crate::scope::{Catalog, Domain, Scope, ScopeSet, nearest};
use crate::text::TextFile;

pub(super) const MAX_DOMAIN_CHARS: usize = 64;
const MAX_HINT_CHARS: usize = 100;
/// For the default domains, whose paths are in Windmill's folders.
const DEFAULT_PATH_HINT: &str = "f/production/*";
/// The default domains that Scopekey's own routes ask for. No policy hides them.
pub(super) const OWN_DOMAINS: [&str; 9] =
    ["users", "workspaces", "audit", "scripts", "flows", "jobs", "variables", "resources", "http_triggers"];

/// What one file says.
pub(super) struct Contents {
    pub(super) catalog: Catalog,
    pub(super) member_scopes: ScopeSet,
    pub(super) routes: Table,
    /// Whether the default routes apply beside these.
    pub(super) inherits: bool,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct PolicyFile {
    inherit: Option<bool>,
    #[serde(default)]
    cors_preflight: bool,
    #[serde(default)]
    member_scopes: Vec<Spanned<String>>,
    #[serde(default)]
    domains: BTreeMap<Spanned<String>, DomainEntry>,
    #[serde(default)]
    routes: Vec<Spanned<RouteEntry>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct DomainEntry {
    title: Option<String>,
    #[serde(default)]
    description: String,
    group: Option<String>,
    #[serde(default)]
    paths: bool,
    path_hint: Option<String>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct RouteEntry {
    methods: Option<Spanned<Vec<Spanned<String>>>>,
    url: Option<Spanned<String>>,
    #[serde(default)]
    urls: Vec<Spanned<String>>,
    scope: Option<Spanned<String>>,
    #[serde(default)]
    public: bool,
    cors_preflight: Option<bool>,
}

struct Reader<'a> {
    file: &'a TextFile,
    line_starts: Vec<usize>,
    /// The default domains. `None` while the default policy itself is read.
    defaults: Option<&'a Catalog>,
}

pub(super) fn parse(file: &TextFile, defaults: Option<&Catalog>) -> Result<Contents> {
    let policy = parse_unsettled(file, defaults)?;
    if let Some(ambiguity) = defaults.and_then(|_| policy.routes.ambiguities().next()) {
        return Err(file.error_on_line(ambiguity.later.line, explain(&ambiguity)));
    }
    Ok(policy)
}

/// Leaves ambiguous rules in.
pub(super) fn parse_unsettled(file: &TextFile, defaults: Option<&Catalog>) -> Result<Contents> {
    let entries: PolicyFile = file.toml()?;
    let reader = Reader { file, line_starts: file.line_starts(), defaults };
    let inherits = defaults.is_some() && entries.inherit.unwrap_or(true);
    let mut catalog = reader.catalog(entries.domains, inherits)?;
    let member_scope = |text: &Spanned<String>| {
        Scope::parse(text.get_ref(), Some(&catalog)).map_err(|cause| reader.error(text, cause))
    };
    let member_scopes = ScopeSet::new(entries.member_scopes.iter().map(member_scope).collect::<Result<_>>()?);
    let mut routes = Table::default();
    for entry in &entries.routes {
        reader.routes(entry, &catalog, entries.cors_preflight)?.into_iter().for_each(|route| routes.insert(route));
    }
    if defaults.is_some() {
        learn_from_routes(&mut catalog, &entries.routes);
    }
    Ok(Contents { catalog, member_scopes, routes, inherits })
}

/// A domain that one of the operator's routes asks for is served. Without a hint of its own, it takes the shape of
/// the first path that is asked for: `repos:read:{owner}/{repo}` gives `OWNER/REPO`.
fn learn_from_routes(catalog: &mut Catalog, routes: &[Spanned<RouteEntry>]) {
    let mut domains: BTreeMap<String, &mut Domain> =
        catalog.domains.iter_mut().map(|domain| (domain.name.clone(), domain)).collect();
    for scope in routes.iter().filter_map(|route| route.get_ref().scope.as_ref()) {
        let mut parts = scope.get_ref().trim().splitn(3, ':');
        let Some(domain) = parts.next().and_then(|name| domains.get_mut(&name.to_ascii_lowercase())) else { continue };
        domain.is_served = true;
        if domain.path_hint.is_none() {
            let piece = |(at, piece): (usize, &str)| {
                if at % 2 == 1 { piece.trim_start_matches('*').to_uppercase() } else { piece.to_owned() }
            };
            domain.path_hint = parts.nth(1).map(|path| path.split(['{', '}']).enumerate().map(piece).collect());
        }
    }
}

fn explain(Ambiguity { earlier, later, method, shared }: &Ambiguity<'_>) -> String {
    let remedy = if earlier.pattern == later.pattern {
        "Remove one, or give them different methods"
    } else {
        "Add a rule for just that URL, or narrow one of them"
    };
    format!(
        "ambiguous routes: {} here and {} on line {} both match {method} {shared}, and neither is more specific. {remedy}.",
        later.url, earlier.url, earlier.line
    )
}

impl Reader<'_> {
    fn line<T>(&self, at: &Spanned<T>) -> usize {
        self.line_starts.partition_point(|&start| start <= at.span().start)
    }

    fn error<T>(&self, at: &Spanned<T>, cause: impl std::fmt::Display) -> Error {
        self.file.error_on_line(self.line(at), cause)
    }

    /// The file's own domains in its order, then the default ones that it keeps.
    fn catalog(&self, entries: BTreeMap<Spanned<String>, DomainEntry>, inherits: bool) -> Result<Catalog> {
        let mut kept = self.defaults.cloned().unwrap_or_default();
        kept.domains.retain(|domain| inherits || OWN_DOMAINS.contains(&domain.name.as_str()));
        let mut entries = Vec::from_iter(entries);
        entries.sort_by_key(|(name, _)| name.span().start);

        let mut domains = Vec::new();
        for (key, entry) in entries {
            let name = key.get_ref();
            let is_plain = |character: char| matches!(character, 'a'..='z' | '0'..='9' | '_' | '-');
            if !(1..=MAX_DOMAIN_CHARS).contains(&name.len()) || !name.chars().all(is_plain) {
                let rule = format!("a domain's name has 1 to {MAX_DOMAIN_CHARS} lower-case letters, digits, _ and -");
                return Err(self.error(&key, format!("{}: {rule}", quoted(name))));
            }
            if kept.domain(name).is_some() {
                // Sharing `users` would let a token for the operator's API make tokens.
                let way_out = if OWN_DOMAINS.contains(&name.as_str()) { "" } else { ", or set inherit = false" };
                let cause =
                    format!("\"{name}\" is a default domain. Choose another name, such as \"api_{name}\"{way_out}.");
                return Err(self.error(&key, cause));
            }
            if entry
                .path_hint
                .as_ref()
                .is_some_and(|hint| !entry.paths || !(1..=MAX_HINT_CHARS).contains(&hint.chars().count()))
            {
                let rule = format!("path_hint has 1 to {MAX_HINT_CHARS} characters, and needs paths = true");
                return Err(self.error(&key, format!("{}: {rule}", quoted(name))));
            }
            let is_default = self.defaults.is_none();
            let is_served = !is_default || OWN_DOMAINS.contains(&name.as_str());
            domains.push(Domain {
                title: entry.title.unwrap_or_else(|| name.clone()),
                name: key.into_inner(),
                description: entry.description,
                group: entry.group.unwrap_or_else(|| "Your API".to_owned()),
                paths: entry.paths,
                path_hint: entry.path_hint.or_else(|| is_default.then(|| DEFAULT_PATH_HINT.to_owned())),
                is_served,
            });
        }
        domains.extend(kept.domains);
        Ok(Catalog { domains })
    }

    fn methods(&self, typed: &Spanned<Vec<Spanned<String>>>) -> Result<Vec<&'static str>> {
        if typed.get_ref().is_empty() {
            return Err(self.error(typed, "methods is empty. Leave it out to match every method."));
        }
        let known = |typed: &Spanned<String>| {
            let method = typed.get_ref().trim().to_ascii_uppercase();
            METHODS.into_iter().find(|known| *known == method).ok_or_else(|| {
                let hint = nearest(&method, METHODS.into_iter()).map(|near| format!(". Did you mean \"{near}\"?"));
                self.error(typed, format!("unknown method {}{}", quoted(typed.get_ref()), hint.unwrap_or_default()))
            })
        };
        typed.get_ref().iter().map(known).collect()
    }

    /// One for each of the entry's URLs.
    fn routes(&self, spanned: &Spanned<RouteEntry>, catalog: &Catalog, preflight: bool) -> Result<Vec<Route>> {
        let entry = spanned.get_ref();
        if entry.url.is_none() && entry.urls.is_empty() {
            return Err(self.error(spanned, "the route has no url"));
        }
        if entry.public == entry.scope.is_some() {
            return Err(self.error(spanned, "a route needs either a scope or public = true, and not both"));
        }
        let methods = entry.methods.as_ref().map(|typed| self.methods(typed)).transpose()?.unwrap_or_default();
        let route = |url: &Spanned<String>| {
            let text = url.get_ref().trim();
            let (pattern, names) = Pattern::parse(text).map_err(|cause| self.error(url, cause))?;
            let workspace_at = names.iter().find(|(name, _)| name == "ws").map(|(_, at)| *at);
            if workspace_at.is_some_and(|at| pattern.0[at] == Segment::Rest) {
                return Err(self.error(url, "{ws} is the workspace, which is one segment"));
            }
            let template = |scope: &Spanned<String>| {
                Template::parse(scope.get_ref(), &names, catalog).map_err(|cause| self.error(scope, cause))
            };
            Ok(Route {
                url: text.to_owned(),
                line: self.line(url),
                is_default: self.defaults.is_none(),
                methods: methods.clone(),
                allows_preflight: entry.cors_preflight.unwrap_or(preflight),
                scope: entry.scope.as_ref().map(template).transpose()?,
                pattern,
                workspace_at,
            })
        };
        entry.url.iter().chain(&entry.urls).map(route).collect()
    }
}
