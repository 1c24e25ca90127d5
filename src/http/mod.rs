//! The HTTP API. Handlers parse a request, call an operation and render the response.

mod api;
mod api_routes;
pub(crate) mod assets;
mod context;
mod endpoint;
mod extract;
mod handler;
mod openapi;
mod params;
mod reply;
mod response_memory;
mod routes;
mod rule;
mod server;
mod spec;
mod webhook;

use std::sync::Arc;

use ipnet::IpNet;

pub(crate) use api::{CONSENT_PAGE, DEVICE_PAGE, route_table};
pub(crate) use context::RequestContext;
use endpoint::Endpoint;
pub(crate) use handler::HandlerFuture;
pub(crate) use reply::AuditCsv;
pub(crate) use response_memory::{Recipient, require_memory};
pub(crate) use routes::Routes;
pub(crate) use server::serve;

use crate::access::Authenticator;
use crate::error::{Error, Result};
use crate::gateway::Gateway;
use crate::grants::Issuer;
use crate::sso::SingleSignOn;
use crate::workspace::Runner;
use crate::workspace::triggers::{Deliveries, Triggers};

/// The state that all requests share. It has no store, so that a handler can reach data only through a permit.
pub(crate) struct App {
    pub(crate) route_table: api_routes::ApiRoutes,
    pub(crate) authenticator: Arc<Authenticator>,
    pub(crate) gateway: Gateway,
    pub(crate) issuer: Issuer,
    pub(crate) runner: Arc<Runner>,
    pub(crate) deliveries: Deliveries,
    pub(crate) sso: Option<SingleSignOn>,
    /// The server's public origin, without a trailing slash.
    pub(crate) public_url: Option<String>,
    pub(crate) serves_tls: bool,
    pub(crate) trusted_proxies: Vec<IpNet>,
    /// The origins whose pages may call every webhook and trigger.
    pub(crate) cors_origins: Vec<String>,
}

impl App {
    pub(crate) fn single_sign_on(&self) -> Result<&SingleSignOn> {
        self.sso.as_ref().ok_or_else(|| Error::not_found("This server has no single sign-on"))
    }

    pub(crate) fn triggers(&self) -> Triggers<'_> {
        Triggers { runner: &self.runner, authenticator: &self.authenticator, deliveries: &self.deliveries }
    }
}
