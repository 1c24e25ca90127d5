//! The policy: lists the domains, finds a request's token, and works out which scopes the request needs.

mod addresses;
mod ambiguity;
mod body;
mod body_check;
mod client_setup;
mod conditions;
mod credentials;
mod domain_entries;
mod evaluator;
mod exceptions;
mod explain;
mod file;
mod filter;
mod header_values;
mod hop_headers;
mod invisible;
mod json;
mod manual_request;
mod matcher;
mod media_types;
mod metering;
mod multipart_check;
mod openapi;
mod overlaps;
mod pattern;
mod policy_match;
mod protocol;
mod protocols;
mod request;
mod request_path;
mod route;
mod route_entries;
mod rulebook;
mod segment;
mod service;
mod service_entries;
mod source;
mod table;
mod template;
#[cfg(test)]
mod tests;
mod upstream_headers;

use std::path::Path;
use std::sync::LazyLock;

pub(crate) use addresses::{ANY_ORIGIN, Upstream, parse_cors_origin, parse_listen, parse_origin, parse_url};
pub(crate) use body::MAX_BODY_BYTES;
pub(crate) use body_check::BodyCheck;
pub(crate) use client_setup::{ClientEnvironment, ClientSetup};
pub(crate) use credentials::{CROSS_SITE_WRITE, PresentedToken, without_our_token};
use exceptions::Exceptions;
pub(crate) use explain::RuleExplanation;
pub(crate) use header_values::{after_scheme, basic_credentials, contains_our_token};
pub(crate) use hop_headers::{is_gateway_controlled, is_hop_by_hop, named_by_connection};
pub(crate) use manual_request::ManualRequest;
use matcher::RuleSet;
pub(crate) use media_types::{MediaTypes, content_type, is_encoded};
pub(crate) use metering::{
    Api, Bounds, Endpoint, ModelRequest, ModelTable, Prices, TokenCounts, UsageReader, UsageReport, Workarounds,
};
pub(crate) use openapi::from_openapi;
pub(crate) use policy_match::{MAIN_WORKSPACE, NO_RULE, PolicyMatch, RequiredAccess, RequiredScopes, Widening};
pub(crate) use protocol::{
    CallerScopes, ErrorFormat, Exchange, Protocol, ResponseFilter, Substitute, SubstitutionInput,
};
pub(crate) use protocols::MCP_SESSION;
pub(crate) use request::{Request, RequestVisibility, ResourceKind, can_be_token_header};
pub(crate) use request_path::{RequestPath, path_in_header, without_origin};
pub(crate) use route::RuleOrigin;
pub(crate) use rulebook::Rulebook;
pub(crate) use service::{Challenge, Forwarding, Guard, Service};
pub(crate) use service_entries::DEFAULT_GATEWAY_LISTEN;
pub(crate) use upstream_headers::{MAX_HEADER_BYTES, UpstreamHeader, ValuePiece};

use crate::error::{Error, Result, quoted};
use crate::scope::{Catalog, ScopeSet};
use crate::text::TextFile;

static BUILT_IN: LazyLock<Policy> = LazyLock::new(|| {
    let text = TextFile { name: "the default policy".to_owned(), text: include_str!("default.toml").to_owned() };
    Policy(file::parse(&text, None, &[]).expect("the default policy is valid, as a test shows"))
});

static NO_EXCEPTIONS: LazyLock<Exceptions> = LazyLock::new(Exceptions::default);

pub(crate) struct Policy(file::ParsedPolicy);

impl Policy {
    /// Returns the default policy, which governs Scopekey's own routes regardless of the operator's policy.
    pub(crate) fn built_in() -> &'static Self {
        &BUILT_IN
    }

    /// Loads the operator's policy file. Without a `path`, the policy has only the defaults and the `guards`.
    pub(crate) fn load(path: Option<&Path>, guards: &[Guard]) -> Result<Self> {
        let text = match path {
            Some(path) => TextFile::read(path, path, file::MAX_FILE_BYTES)?,
            None => TextFile { name: String::new(), text: String::new() },
        };
        Self::parse(&text, guards)
    }

    pub(crate) fn parse(text: &TextFile, guards: &[Guard]) -> Result<Self> {
        file::parse(text, Some(Self::built_in().catalog()), guards).map(Self)
    }

    pub(crate) fn catalog(&self) -> &Catalog {
        &self.0.catalog
    }

    /// Returns the scopes that every member has in addition to their own permissions.
    pub(crate) fn member_scopes(&self) -> &ScopeSet {
        &self.0.member_scopes
    }

    /// Counts the policy's rules, including those of its services and their presets.
    pub(crate) fn route_count(&self) -> usize {
        let service_tables = self.services().iter().flat_map(|service| [&service.routes, &service.preset_routes]);
        service_tables.chain([&self.0.routes]).map(|table| table.routes().count()).sum()
    }

    pub(crate) fn services(&self) -> &[Service] {
        &self.0.services
    }

    pub(crate) fn service(&self, name: &str) -> Result<&Service> {
        let unknown = || Error::not_found(format!("The policy has no service {}", quoted(name))).with_field("service");
        self.services().iter().find(|service| service.name == name).ok_or_else(unknown)
    }

    pub(crate) fn model_services(&self) -> impl Iterator<Item = &Service> {
        self.services().iter().filter(|service| service.models.is_some())
    }

    pub(crate) fn has_model_service(&self) -> bool {
        self.model_services().next().is_some()
    }

    pub(crate) fn has_prices(&self) -> bool {
        self.services().iter().flat_map(|service| &service.models).any(ModelTable::has_prices)
    }

    /// Returns whether running something in this domain runs a model.
    pub(crate) fn is_model_domain(&self, domain: &str) -> bool {
        self.model_services().any(|service| service.domains.iter().any(|own| own == domain))
    }

    /// Returns the service to assume when none is named: the only one, provided that no rules are outside it.
    pub(crate) fn only_service(&self) -> Option<&Service> {
        self.services().first().filter(|_| self.services().len() == 1 && self.0.routes.groups.is_empty())
    }

    pub(crate) fn find_token<'a>(&self, request: &Request<'a>) -> Result<PresentedToken<'a>> {
        PresentedToken::find(request, &self.0.token_headers)
    }

    pub(crate) fn is_token_header(&self, header: &http::HeaderName) -> bool {
        credentials::STANDARD_TOKEN_HEADERS.contains(header) || self.0.token_headers.contains(header)
    }

    /// Returns the rules of `service`, or the rules that name no service if it is `None`.
    pub(crate) fn rulebook<'a>(&'a self, service: Option<&'a Service>) -> Rulebook<'a> {
        let catalog = self.catalog();
        match service {
            Some(Service { routes, preset_routes, challenge, protocol, exceptions, .. }) => {
                let rules = RuleSet { operator: routes, inherited: Some(preset_routes) };
                Rulebook { rules, catalog, challenge: *challenge, protocol: *protocol, exceptions }
            }
            None => {
                let inherited = self.0.inherits.then(|| &Self::built_in().0.routes);
                let rules = RuleSet { operator: &self.0.routes, inherited };
                let challenge = self.0.challenge;
                Rulebook { rules, catalog, challenge, protocol: &protocols::PlainHttp, exceptions: &NO_EXCEPTIONS }
            }
        }
    }

    /// Applies the rules that name no service to a request that Scopekey itself serves.
    pub(crate) fn evaluate_own_request(&self, request: &Request<'_>) -> Result<PolicyMatch<'_>> {
        let internal = Request::new(request.method, request.uri, request.headers, RequestVisibility::Internal);
        self.rulebook(None).evaluate(&internal)
    }
}
