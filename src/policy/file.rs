//! Parses and validates a policy file. Each error gives the line and the cause.

use std::collections::BTreeMap;
use std::ops::ControlFlow;

use http::HeaderName;
use serde::Deserialize;
use toml::Spanned;

use super::domain_entries::{self, DomainEntry};
use super::request::can_be_token_header;
use super::route::RuleOrigin;
use super::route_entries::{RouteEntry, RouteReader};
use super::service::{Challenge, Guard, Service};
use super::service_entries::{ServiceEntry, ServiceReader};
use super::table::RouteTable;
use crate::error::{Result, quoted};
use crate::scope::{Catalog, Scope, ScopeSet};
use crate::text::TextFile;

pub(super) const MAX_FILE_BYTES: u64 = 16 << 20;
const MAX_TOKEN_HEADERS: usize = 8;

pub(super) struct ParsedPolicy {
    pub(super) catalog: Catalog,
    pub(super) member_scopes: ScopeSet,
    /// The rules that have no `service` key.
    pub(super) routes: RouteTable,
    pub(super) services: Vec<Service>,
    /// Whether the default rules apply in addition to `routes`.
    pub(super) inherits: bool,
    pub(super) challenge: Challenge,
    pub(super) token_headers: Vec<HeaderName>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct PolicyFile {
    inherit: Option<bool>,
    cors_preflight: bool,
    challenge: Challenge,
    token_headers: Vec<Spanned<String>>,
    member_scopes: Vec<Spanned<String>>,
    domains: BTreeMap<Spanned<String>, DomainEntry>,
    services: BTreeMap<Spanned<String>, ServiceEntry>,
    routes: Vec<Spanned<RouteEntry>>,
}

/// Parses a policy. `defaults` has the default domains, or is `None` when the default policy itself is being parsed.
pub(super) fn parse(file: &TextFile, defaults: Option<&Catalog>, guards: &[Guard]) -> Result<ParsedPolicy> {
    let policy = parse_allowing_ambiguity(file, defaults, guards)?;
    let tables = [&policy.routes].into_iter().chain(policy.services.iter().map(|service| &service.routes));
    let mut ambiguities = tables.filter_map(|table| table.visit_ambiguities(ControlFlow::Break).break_value());
    // The default policy, for which `defaults` is `None`, is searched for ambiguities by a test instead.
    let first = defaults.and_then(move |_| ambiguities.next());
    match first {
        Some(ambiguity) => Err(file.error_on_line(ambiguity.later.line, ambiguity)),
        None => Ok(policy),
    }
}

pub(super) fn parse_allowing_ambiguity(
    file: &TextFile,
    defaults: Option<&Catalog>,
    guards: &[Guard],
) -> Result<ParsedPolicy> {
    let entries: PolicyFile = file.parse_toml()?;
    let inherits = defaults.is_some() && entries.inherit.unwrap_or(true);
    let mut catalog = domain_entries::build_catalog(file, entries.domains, defaults, inherits)?;
    let service_reader = ServiceReader { file, challenge: entries.challenge, allows_preflight: entries.cors_preflight };
    let mut services = service_reader.read(entries.services, guards, &mut catalog)?;
    let origin = if defaults.is_none() { RuleOrigin::Default } else { RuleOrigin::Operator };
    let reader = RouteReader::new(file, &catalog, origin);
    let member_scope = |text: &Spanned<String>| {
        Scope::parse(text.get_ref(), Some(reader.catalog_for(text.get_ref())))
            .map_err(|cause| reader.error(text, cause))
    };
    let member_scopes = ScopeSet::new(entries.member_scopes.iter().map(member_scope).collect::<Result<_>>()?);
    let token_header = |(index, text): (usize, &Spanned<String>)| {
        if index == MAX_TOKEN_HEADERS {
            return Err(reader.error(text, format!("token_headers can name at most {MAX_TOKEN_HEADERS} headers")));
        }
        let invalid =
            || reader.error(text, format!("{} is not a header that can carry a token", quoted(text.get_ref())));
        text.get_ref().trim().parse().ok().filter(can_be_token_header).ok_or_else(invalid)
    };
    let token_headers = entries.token_headers.iter().enumerate().map(token_header).collect::<Result<_>>()?;
    let mut routes = RouteTable::default();
    for entry in &entries.routes {
        let Some(name) = &entry.get_ref().service else {
            reader.add(entry, entries.cors_preflight, &mut routes)?;
            continue;
        };
        let service = services.iter_mut().find(|service| service.name == name.get_ref().trim());
        let unknown = || reader.error(name, format!("there is no service {} in [services]", quoted(name.get_ref())));
        let service = service.ok_or_else(unknown)?;
        reader.add(entry, service.allows_preflight, &mut service.routes)?;
    }
    services.iter_mut().for_each(Service::add_domains_from_rules);
    if defaults.is_some() {
        let scopes = entries.routes.iter().flat_map(|entry| entry.get_ref().scope_texts());
        domain_entries::update_from_scopes(&mut catalog, scopes);
    }
    Ok(ParsedPolicy { catalog, member_scopes, routes, services, inherits, challenge: entries.challenge, token_headers })
}
