//! A guarded service: its rules, and where the gateway serves it.

use std::collections::BTreeSet;
use std::net::SocketAddr;
use std::time::Duration;

use serde::Deserialize;

use super::addresses::Upstream;
use super::exceptions::Exceptions;
use super::metering::ModelTable;
use super::protocol::Protocol;
use super::table::RouteTable;
use super::upstream_headers::UpstreamHeader;

/// The authentication scheme that a guarded service's 401 response asks for.
#[derive(Clone, Copy, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Challenge {
    #[default]
    #[serde(alias = "Bearer")]
    Bearer,
    /// git, pip and registry clients send no credentials until they receive this challenge.
    #[serde(alias = "Basic")]
    Basic,
}

pub(crate) struct Service {
    pub(crate) name: String,
    pub(crate) protocol: &'static dyn Protocol,
    /// The origin that clients reach the service at, without a trailing slash.
    pub(crate) public_url: Option<String>,
    /// The gateway's settings, or `None` if the service is used only with forward-auth.
    pub(crate) forwarding: Option<Forwarding>,
    /// The domains that the service's rules require, beginning with that of its preset.
    pub(crate) domains: Vec<String>,
    /// What is known about the models of a model server, or `None` for any other service.
    pub(crate) models: Option<ModelTable>,
    pub(super) challenge: Challenge,
    pub(super) allows_preflight: bool,
    /// The service's `allow_fields`, or its `allow_push_options` if its protocol is git.
    pub(super) exceptions: Exceptions,
    pub(super) routes: RouteTable,
    pub(super) preset_routes: RouteTable,
}

impl Service {
    pub(super) fn add_domains_from_rules(&mut self) {
        let used = self.routes.routes().flat_map(|route| route.templates()).map(|template| template.domain());
        let mut used: BTreeSet<&str> = used.collect();
        used.retain(|domain| self.domains.iter().all(|known| known != domain));
        self.domains.extend(used.into_iter().map(str::to_owned));
    }
}

#[derive(Clone)]
pub(crate) struct Forwarding {
    pub(crate) upstream: Upstream,
    pub(crate) listen: SocketAddr,
    /// The `Host` to serve. Without one, the service gets the requests that match no other host on its listener.
    pub(crate) host: Option<String>,
    pub(crate) headers: Vec<UpstreamHeader>,
    /// How long the upstream may be silent before its response begins.
    pub(crate) timeout: Duration,
}

/// A service that is defined by the `--guard` flag. It has the same name as its preset.
#[derive(Clone)]
pub(crate) struct Guard {
    pub(crate) preset: &'static dyn Protocol,
    pub(crate) upstream: Upstream,
    pub(crate) listen: SocketAddr,
}
