//! The policy file: reading it, and refusing it with the line and the cause.

use std::collections::BTreeMap;
use std::ops::ControlFlow;

use http::HeaderName;
use serde::Deserialize;
use toml::Spanned;

use super::domain_entries::{self, DomainEntry};
use super::request::may_carry_a_token;
use super::route_entries::{Reader, RouteEntry};
use super::table::Table;
use crate::error::{Result, quoted};
use crate::scope::{Catalog, Scope, ScopeSet};
use crate::text::TextFile;

pub(super) const MAX_FILE_BYTES: u64 = 16 << 20;
const MAX_TOKEN_HEADERS: usize = 8;

/// What a 401 from a guarded API asks for.
#[derive(Clone, Copy, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Challenge {
    #[default]
    #[serde(alias = "Bearer")]
    Bearer,
    /// git, pip and registry clients send nothing until they are asked for this.
    #[serde(alias = "Basic")]
    Basic,
}

/// What one file says.
pub(super) struct Contents {
    pub(super) catalog: Catalog,
    pub(super) member_scopes: ScopeSet,
    pub(super) routes: Table,
    /// Whether the default routes apply beside these.
    pub(super) inherits: bool,
    pub(super) challenge: Challenge,
    pub(super) token_headers: Vec<HeaderName>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct PolicyFile {
    inherit: Option<bool>,
    #[serde(default)]
    cors_preflight: bool,
    #[serde(default)]
    challenge: Challenge,
    #[serde(default)]
    token_headers: Vec<Spanned<String>>,
    #[serde(default)]
    member_scopes: Vec<Spanned<String>>,
    #[serde(default)]
    domains: BTreeMap<Spanned<String>, DomainEntry>,
    #[serde(default)]
    routes: Vec<Spanned<RouteEntry>>,
}

/// `defaults` are the default domains, and `None` while the default policy itself is read.
pub(super) fn parse(file: &TextFile, defaults: Option<&Catalog>) -> Result<Contents> {
    let policy = parse_unsettled(file, defaults)?;
    match defaults.and_then(|_| policy.routes.visit_ambiguities(ControlFlow::Break).break_value()) {
        Some(ambiguity) => Err(file.error_on_line(ambiguity.later.line, ambiguity)),
        None => Ok(policy),
    }
}

/// Leaves ambiguous rules in.
pub(super) fn parse_unsettled(file: &TextFile, defaults: Option<&Catalog>) -> Result<Contents> {
    let entries: PolicyFile = file.toml()?;
    let inherits = defaults.is_some() && entries.inherit.unwrap_or(true);
    let mut catalog = domain_entries::catalog(file, entries.domains, defaults, inherits)?;
    let reader = Reader::new(file, &catalog, defaults.is_none(), entries.cors_preflight);
    let member_scope = |text: &Spanned<String>| {
        Scope::parse(text.get_ref(), Some(reader.catalog_for(text.get_ref())))
            .map_err(|cause| reader.error(text, cause))
    };
    let member_scopes = ScopeSet::new(entries.member_scopes.iter().map(member_scope).collect::<Result<_>>()?);
    let token_header = |(at, text): (usize, &Spanned<String>)| {
        let name = text.get_ref().trim().parse().ok().filter(may_carry_a_token);
        match name {
            _ if at == MAX_TOKEN_HEADERS => {
                Err(reader.error(text, format!("token_headers can name at most {MAX_TOKEN_HEADERS} headers")))
            }
            name => name.ok_or_else(|| {
                reader.error(text, format!("{} is no header that can carry a token", quoted(text.get_ref())))
            }),
        }
    };
    let token_headers = entries.token_headers.iter().enumerate().map(token_header).collect::<Result<_>>()?;
    let mut routes = Table::default();
    entries.routes.iter().try_for_each(|entry| reader.add(entry, &mut routes))?;
    if defaults.is_some() {
        let scopes = entries.routes.iter().flat_map(|entry| entry.get_ref().scope_texts());
        domain_entries::learn_from_scopes(&mut catalog, scopes);
    }
    Ok(Contents { catalog, member_scopes, routes, inherits, challenge: entries.challenge, token_headers })
}
