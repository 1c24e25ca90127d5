//! The state that all requests share.

use std::sync::Arc;

use ipnet::IpNet;

use super::api_routes::ApiRoutes;
use crate::access::Authenticator;
use crate::error::{Error, Result};
use crate::gateway::Gateway;
use crate::grants::Issuer;
use crate::sso::SingleSignOn;
use crate::workspace::Runner;
use crate::workspace::triggers::{Deliveries, Triggers};

/// The server's services and settings. It has no store, so that a handler can reach data only through a permit.
pub(crate) struct App {
    pub(crate) route_table: ApiRoutes,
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
        self.sso.as_ref().ok_or_else(|| Error::not_found("Single sign-on is not configured on this server"))
    }

    pub(crate) fn triggers(&self) -> Triggers<'_> {
        Triggers { runner: &self.runner, authenticator: &self.authenticator, deliveries: &self.deliveries }
    }
}
