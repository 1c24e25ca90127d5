//! Parses the `[services]` table of a policy file, and the presets that it names.

use std::collections::BTreeMap;
use std::net::{Ipv4Addr, SocketAddr, SocketAddrV4};
use std::time::Duration;

use serde::Deserialize;
use toml::Spanned;

use super::addresses::{parse_host, parse_listen, parse_origin};
use super::domain_entries::{self, DomainEntry};
use super::exceptions::Exceptions;
use super::metering::{ModelEntry, ModelTable};
use super::protocol::{Protocol, ProtocolInfo};
use super::protocols::{PROTOCOLS, PlainHttp};
use super::route::RuleOrigin;
use super::route_entries::{RouteEntry, RouteReader};
use super::service::{Challenge, Forwarding, Guard, Service};
use super::table::RouteTable;
use super::upstream_headers;
use crate::error::{Error, Result, quoted};
use crate::scope::{Catalog, Domain};
use crate::text::TextFile;

pub(crate) const DEFAULT_GATEWAY_LISTEN: SocketAddr = SocketAddr::V4(SocketAddrV4::new(Ipv4Addr::LOCALHOST, 8080));
const MAX_SERVICES: usize = 64;
const DEFAULT_TIMEOUT_SECONDS: u64 = 60;
const MAX_TIMEOUT_SECONDS: u64 = 86_400;

type Parser<T> = fn(&str) -> Result<T, String>;

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct ServiceEntry {
    preset: Option<&'static dyn Protocol>,
    protocol: Option<&'static dyn Protocol>,
    upstream: Option<Spanned<String>>,
    listen: Option<Spanned<String>>,
    host: Option<Spanned<String>>,
    public_url: Option<Spanned<String>>,
    /// This accepts any type, because TOML's own type error would quote the value, which may be a secret.
    upstream_headers: Option<toml::Value>,
    timeout_seconds: Option<Spanned<u64>>,
    challenge: Option<Challenge>,
    cors_preflight: Option<bool>,
    allow_fields: Option<Spanned<Vec<String>>>,
    allow_push_options: Option<Spanned<Vec<String>>>,
    #[serde(default)]
    models: BTreeMap<Spanned<String>, ModelEntry>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct PresetFile {
    services: BTreeMap<String, ServiceEntry>,
    domains: BTreeMap<String, DomainEntry>,
    routes: Vec<Spanned<RouteEntry>>,
}

/// Reads a policy's services, using the file's top-level settings as their defaults.
pub(super) struct ServiceReader<'a> {
    pub(super) file: &'a TextFile,
    pub(super) challenge: Challenge,
    pub(super) allows_preflight: bool,
}

impl ServiceReader<'_> {
    /// Returns the guards, then the file's services in file order, and prepends their presets' domains to `catalog`.
    pub(super) fn read(
        &self,
        entries: BTreeMap<Spanned<String>, ServiceEntry>,
        guards: &[Guard],
        catalog: &mut Catalog,
    ) -> Result<Vec<Service>> {
        let mut services = Vec::new();
        let mut domains = Vec::new();
        let mut add = |service: Service, domain: Option<Domain>| {
            check_conflicts(&service, &services, domain.is_some().then_some(catalog))?;
            services.push(service);
            domains.extend(domain);
            Ok::<_, String>(())
        };
        for guard in guards {
            let name = guard.preset.info().name;
            let entry = ServiceEntry { preset: Some(guard.preset), ..ServiceEntry::default() };
            let (service, domain) = self.service(name, 0, entry, Some(guard))?;
            add(service, domain).map_err(|cause| Error::invalid(format!("--guard {name}: {cause}")))?;
        }
        let mut entries = Vec::from_iter(entries);
        entries.sort_by_key(|(name, _)| name.span().start);
        for (name, entry) in entries {
            let offset = name.span().start;
            let (service, domain) = self.service(name.get_ref(), offset, entry, None)?;
            add(service, domain).map_err(|cause| self.file.error_at(offset, cause))?;
        }
        catalog.domains.splice(..0, domains);
        Ok(services)
    }

    /// Builds a service and its preset's domain. `offset` is the service's position in the file, for error messages.
    fn service(
        &self,
        name: &str,
        offset: usize,
        entry: ServiceEntry,
        guard: Option<&Guard>,
    ) -> Result<(Service, Option<Domain>)> {
        domain_entries::check_name("service", name).map_err(|cause| self.file.error_at(offset, cause))?;
        let allows_preflight = entry.cors_preflight.unwrap_or(self.allows_preflight);
        let (preset_entry, domain, preset_routes) = match entry.preset {
            Some(preset) => read_preset(preset.info(), name, allows_preflight)?,
            None => Default::default(),
        };
        let seconds = entry.timeout_seconds.as_ref().or(preset_entry.timeout_seconds.as_ref());
        if let Some(invalid) = seconds.filter(|seconds| !(1..=MAX_TIMEOUT_SECONDS).contains(seconds.get_ref())) {
            let cause = format!("timeout_seconds must be from 1 to {MAX_TIMEOUT_SECONDS}");
            return Err(self.file.error_at(invalid.span().start, cause));
        }
        let headers = entry.upstream_headers.as_ref().map(upstream_headers::parse).transpose();
        let headers = headers.map_err(|cause| self.file.error_at(offset, format!("upstream_headers: {cause}")))?;
        let upstream = self.parse_key("upstream", &entry.upstream, str::parse)?;
        let listen = self.parse_key("listen", &entry.listen, parse_listen)?;
        let host = self.parse_key("host", &entry.host, parse_host)?;
        if upstream.is_none() && (listen.is_some() || host.is_some() || headers.is_some()) {
            let cause =
                format!("the service {name} has no upstream, so it cannot have listen, host or upstream_headers");
            return Err(self.file.error_at(offset, cause));
        }
        let forwarding = upstream.or(guard.map(|guard| guard.upstream.clone())).map(|upstream| Forwarding {
            upstream,
            listen: listen.or(guard.map(|guard| guard.listen)).unwrap_or(DEFAULT_GATEWAY_LISTEN),
            host,
            headers: headers.unwrap_or_default(),
            timeout: Duration::from_secs(seconds.map_or(DEFAULT_TIMEOUT_SECONDS, |seconds| *seconds.get_ref())),
        });
        let protocol = entry.protocol.or(preset_entry.protocol).unwrap_or(&PlainHttp);
        let service = Service {
            name: name.to_owned(),
            protocol,
            exceptions: self.exceptions(&entry, protocol)?,
            models: self.models(&entry, protocol)?,
            public_url: self.parse_key("public_url", &entry.public_url, parse_origin)?,
            forwarding,
            domains: domain.iter().map(|domain| domain.name.clone()).collect(),
            challenge: entry.challenge.or(preset_entry.challenge).unwrap_or(self.challenge),
            allows_preflight,
            routes: RouteTable::default(),
            preset_routes,
        };
        let public_host = service.public_url.as_deref().and_then(|url| Some(url.split_once("://")?.1.to_owned()));
        let host = public_host.or_else(|| service.forwarding.as_ref()?.host.clone());
        Ok((service, domain.map(|domain| Domain { host, ..domain })))
    }

    fn exceptions(&self, entry: &ServiceEntry, protocol: &dyn Protocol) -> Result<Exceptions> {
        let mut exceptions = Exceptions::default();
        for (key, input) in [("allow_fields", &entry.allow_fields), ("allow_push_options", &entry.allow_push_options)] {
            let Some(input) = input else { continue };
            let error = |cause: String| self.file.error_at(input.span().start, format!("{key}: {cause}"));
            if protocol.info().exceptions_key != Some(key) {
                let with_key =
                    PROTOCOLS.iter().map(|other| other.info()).filter(|info| info.exceptions_key == Some(key));
                let names: Vec<&str> = with_key.map(|info| info.name).collect();
                return Err(error(format!("it applies only to a service whose protocol is {}", names.join(" or "))));
            }
            exceptions = Exceptions::parse(input.get_ref()).map_err(error)?;
        }
        Ok(exceptions)
    }

    fn models(&self, entry: &ServiceEntry, protocol: &dyn Protocol) -> Result<Option<ModelTable>> {
        let mut table = protocol.info().model_server.map(ModelTable::new);
        for (name, model) in &entry.models {
            let error = |cause: &str| {
                self.file.error_at(name.span().start, format!("models.{}: {cause}", quoted(name.get_ref())))
            };
            let table = table
                .as_mut()
                .ok_or_else(|| error("it applies only to a service whose protocol is openai or ollama"))?;
            table.add(name.get_ref(), *model).map_err(|cause| error(&cause))?;
        }
        Ok(table)
    }

    fn parse_key<T>(&self, key: &str, input: &Option<Spanned<String>>, parse: Parser<T>) -> Result<Option<T>> {
        let Some(input) = input else { return Ok(None) };
        let error = |cause| self.file.error_at(input.span().start, format!("{key}: {cause}"));
        parse(input.get_ref()).map(Some).map_err(error)
    }
}

/// Returns a preset's service settings, its domain and its rules, with the domain renamed to the service's `name`.
fn read_preset(
    preset: &ProtocolInfo,
    name: &str,
    allows_preflight: bool,
) -> Result<(ServiceEntry, Option<Domain>, RouteTable)> {
    let file = TextFile { name: format!("the {} preset", preset.name), text: preset.preset.to_owned() };
    let PresetFile { services, domains, routes: entries } = file.parse_toml()?;
    let renamed = |entry: DomainEntry| {
        let domain = entry.into_domain(name.to_owned());
        let title = if name == preset.name { domain.title } else { format!("{} ({name})", domain.title) };
        Domain { title, ..domain }
    };
    let catalog = Catalog { domains: domains.into_values().map(renamed).collect() };
    let reader = RouteReader::new(&file, &catalog, RuleOrigin::Preset);
    let mut routes = RouteTable::default();
    for mut entry in entries {
        entry.get_mut().rename_domain(name);
        reader.add(&entry, allows_preflight, &mut routes)?;
    }
    Ok((services.into_values().next().unwrap_or_default(), catalog.domains.first().cloned(), routes))
}

/// Checks that a service does not conflict with the earlier ones. `catalog` is passed if the service adds a domain.
fn check_conflicts(service: &Service, earlier: &[Service], catalog: Option<&Catalog>) -> Result<(), String> {
    let name = &service.name;
    if earlier.len() == MAX_SERVICES {
        return Err(format!("there can be at most {MAX_SERVICES} services"));
    }
    if earlier.iter().any(|other| other.name == *name) {
        return Err(format!(
            "--guard has already created the service {name}. Declare a second one in a policy file, with another name."
        ));
    }
    if catalog.is_some_and(|catalog| catalog.domain(name).is_some()) {
        let conflict = format!("there is already a domain {}", quoted(name));
        return Err(format!(
            "the preset creates a domain with the service's name, and {conflict}. Rename one of them."
        ));
    }
    let endpoint = |service: &Service| service.forwarding.as_ref().map(|own| (own.listen, own.host.clone()));
    // Port 0 means any free port, so services that use it without a host each get their own listener.
    let own = endpoint(service).filter(|(listen, host)| listen.port() != 0 || host.is_some());
    let Some((listen, _)) = own else { return Ok(()) };
    let Some(other) = earlier.iter().find(|other| endpoint(other) == own) else { return Ok(()) };
    Err(format!("{name} and {} both listen on {listen}. Give each its own listen or host.", other.name))
}
