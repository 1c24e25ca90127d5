//! Parses the `[domains]` table of a policy file.

use std::collections::BTreeMap;

use serde::Deserialize;
use toml::Spanned;

use crate::error::{Result, quoted};
use crate::scope::{Catalog, Domain, JOBS, PathKind};
use crate::text::TextFile;

pub(super) const MAX_DOMAIN_CHARS: usize = 64;
const MAX_HINT_CHARS: usize = 100;
/// The path hint for the default domains, whose paths follow Windmill's folder layout.
const DEFAULT_PATH_HINT: &str = "f/production/*";
/// The default domains that Scopekey's own routes require. They are kept even with `inherit = false`.
pub(super) const OWN_DOMAINS: [&str; 9] =
    ["users", "workspaces", "audit", "scripts", "flows", JOBS, "variables", "resources", "http_triggers"];

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct DomainEntry {
    title: Option<String>,
    #[serde(default)]
    description: String,
    group: Option<String>,
    #[serde(default)]
    paths: bool,
    #[serde(default)]
    run: bool,
    path_hint: Option<String>,
    #[serde(default)]
    path_kind: PathKind,
}

impl DomainEntry {
    pub(super) fn into_domain(self, name: String) -> Domain {
        Domain {
            title: self.title.unwrap_or_else(|| name.clone()),
            name,
            description: self.description,
            group: self.group.unwrap_or_else(|| "Your API".to_owned()),
            paths: self.paths,
            has_run: self.run,
            path_hint: self.path_hint,
            path_kind: self.path_kind,
            host: None,
            is_served: true,
        }
    }
}

/// Returns the file's own domains in file order, followed by the default domains that it inherits. `defaults` is
/// `None` when the default policy itself is being parsed.
pub(super) fn build_catalog(
    file: &TextFile,
    entries: BTreeMap<Spanned<String>, DomainEntry>,
    defaults: Option<&Catalog>,
    inherits: bool,
) -> Result<Catalog> {
    let mut inherited = defaults.cloned().unwrap_or_default();
    inherited.domains.retain(|domain| inherits || OWN_DOMAINS.contains(&domain.name.as_str()));
    let mut entries = Vec::from_iter(entries);
    entries.sort_by_key(|(name, _)| name.span().start);

    let mut domains = Vec::new();
    for (key, entry) in entries {
        let name = key.get_ref();
        check_entry(name, &entry, &inherited).map_err(|cause| file.error_at(key.span().start, cause))?;
        let mut domain = entry.into_domain(key.into_inner());
        if defaults.is_none() {
            domain.is_served = OWN_DOMAINS.contains(&domain.name.as_str());
            domain.path_kind = PathKind::WorkspaceItem;
            domain.path_hint.get_or_insert_with(|| DEFAULT_PATH_HINT.to_owned());
        }
        domains.push(domain);
    }
    domains.extend(inherited.domains);
    Ok(Catalog { domains })
}

/// Validates the name of a domain or a service. `noun` says which of the two it is, for the error message.
pub(super) fn check_name(noun: &str, name: &str) -> Result<(), String> {
    let is_plain = |character: char| matches!(character, 'a'..='z' | '0'..='9' | '_' | '-');
    if !(1..=MAX_DOMAIN_CHARS).contains(&name.len()) || !name.chars().all(is_plain) {
        let rule = format!("a {noun}'s name must have 1 to {MAX_DOMAIN_CHARS} lower-case letters, digits, _ and -");
        return Err(format!("{}: {rule}", quoted(name)));
    }
    Ok(())
}

fn check_entry(name: &str, entry: &DomainEntry, inherited: &Catalog) -> Result<(), String> {
    check_name("domain", name)?;
    if inherited.domain(name).is_some() {
        // If the operator's API shared the `users` domain, a token for that API could create Scopekey tokens.
        let advice = if OWN_DOMAINS.contains(&name) { "" } else { ", or set inherit = false" };
        return Err(format!("\"{name}\" is a default domain. Choose another name, such as \"api_{name}\"{advice}."));
    }
    let is_invalid = |hint: &String| !entry.paths || !(1..=MAX_HINT_CHARS).contains(&hint.chars().count());
    if entry.path_hint.as_ref().is_some_and(is_invalid) {
        let rule = format!("path_hint must have 1 to {MAX_HINT_CHARS} characters, and needs paths = true");
        return Err(format!("{}: {rule}", quoted(name)));
    }
    Ok(())
}

/// Sets `is_served` on each domain that the operator's `scopes` use. A domain that has no path hint derives one from
/// the first scope with a path: `repos:read:{owner}/{repo}` gives `OWNER/REPO`.
pub(super) fn update_from_scopes<'a>(catalog: &mut Catalog, scopes: impl Iterator<Item = &'a str>) {
    let mut domains: BTreeMap<String, &mut Domain> =
        catalog.domains.iter_mut().map(|domain| (domain.name.clone(), domain)).collect();
    for scope in scopes {
        let mut parts = scope.trim().splitn(3, ':');
        let Some(domain) = parts.next().and_then(|name| domains.get_mut(&name.to_ascii_lowercase())) else { continue };
        domain.is_served = true;
        if domain.path_hint.is_none() {
            let label = |placeholder: &str| {
                let without_filter = placeholder.split('|').next().unwrap_or_default();
                without_filter.rsplit(['*', '.']).next().unwrap_or_default().to_uppercase()
            };
            let piece = |(index, text): (usize, &str)| if index % 2 == 0 { text.to_owned() } else { label(text) };
            domain.path_hint = parts.nth(1).map(|path| path.split(['{', '}']).enumerate().map(piece).collect());
        }
    }
}
