//! A guarded service: its rules, and where the gateway serves it.

use std::collections::BTreeSet;
use std::net::SocketAddr;
use std::time::Duration;

use serde::Deserialize;

use super::addresses::Upstream;
use super::exceptions::Exceptions;
use super::protocol::Protocol;
use super::table::Table;
use super::upstream_headers::UpstreamHeader;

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

pub(crate) struct Service {
    pub(crate) name: String,
    pub(crate) protocol: Option<Protocol>,
    /// An origin, with no closing slash.
    pub(crate) public_url: Option<String>,
    /// `None` for a service that is for forward-auth only.
    pub(crate) forwarding: Option<Forwarding>,
    /// Those that its rules ask for, its preset's first.
    pub(crate) domains: Vec<String>,
    pub(super) challenge: Challenge,
    pub(super) allows_preflight: bool,
    /// Its `allow_fields`, or its `allow_push_options` if it speaks git.
    pub(super) exceptions: Exceptions,
    pub(super) routes: Table,
    pub(super) preset_routes: Table,
}

impl Service {
    /// Adds those that its own rules ask for.
    pub(super) fn learn_domains(&mut self) {
        let asked = self.routes.routes().flat_map(|route| route.templates()).map(|template| template.domain());
        let mut asked: BTreeSet<&str> = asked.collect();
        asked.retain(|domain| self.domains.iter().all(|known| known != domain));
        self.domains.extend(asked.into_iter().map(str::to_owned));
    }
}

#[derive(Clone)]
pub(crate) struct Forwarding {
    pub(crate) upstream: Upstream,
    pub(crate) listen: SocketAddr,
    /// Without one, it gets the requests that no other service on its listener has the host of.
    pub(crate) host: Option<String>,
    pub(crate) headers: Vec<UpstreamHeader>,
    /// How long the upstream may be silent before its answer begins.
    pub(crate) timeout: Duration,
}

/// `--guard`: a service that is named as its preset.
#[derive(Clone)]
pub(crate) struct Guard {
    pub(crate) preset: Protocol,
    pub(crate) upstream: Upstream,
    pub(crate) listen: SocketAddr,
}
