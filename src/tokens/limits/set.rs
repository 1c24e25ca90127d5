//! All the limits of one token.
//!
//! Code that handles every limit names each field and uses no `..`, so a new limit must be handled to compile.

use std::fmt;
use std::net::IpAddr;

use super::budget::Budget;
use super::limit::{Binding, Limit, ReadOnly, SelfRotate};
use super::networks::Networks;
use super::rate_limit::RateLimit;
use crate::clock::Timestamp;
use crate::error::{Error, Result};
use crate::scope::ScopeSet;

/// The limits on a token. The default is no limit at all.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Limits<Scopes = Option<ScopeSet>, Expiry = Option<Timestamp>> {
    pub(crate) scopes: Scopes,
    pub(crate) expires_at: Expiry,
    pub(crate) workspace: Option<Binding>,
    pub(crate) service: Option<Binding>,
    pub(crate) read_only: ReadOnly,
    pub(crate) allowed_ips: Option<Networks>,
    pub(crate) rate_limit: Option<RateLimit>,
    pub(crate) budget: Option<Budget>,
    pub(crate) self_rotate: SelfRotate,
}

/// A placeholder for a limit that was not loaded, or that is kept elsewhere.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Omitted;

impl<Scopes, Expiry> Limits<Scopes, Expiry> {
    pub(crate) fn allows_ip(&self, address: IpAddr) -> bool {
        self.allowed_ips.as_ref().is_none_or(|networks| networks.contains(address))
    }

    /// Returns whether the token has a rate limit or a budget of its own.
    pub(crate) fn has_quota(&self) -> bool {
        self.rate_limit.is_some() || self.budget.is_some()
    }

    pub(crate) fn workspace_id(&self) -> Option<String> {
        self.workspace.as_deref().map(str::to_owned)
    }

    /// Returns a copy with other scopes and another expiry, either of which may be [`Omitted`].
    pub(crate) fn with_scopes_and_expiry<S, E>(&self, scopes: S, expires_at: E) -> Limits<S, E> {
        Limits {
            scopes,
            expires_at,
            workspace: self.workspace.clone(),
            service: self.service.clone(),
            read_only: self.read_only,
            allowed_ips: self.allowed_ips.clone(),
            rate_limit: self.rate_limit,
            budget: self.budget,
            self_rotate: self.self_rotate,
        }
    }
}

impl Limits {
    /// Returns the limits of a token from an OAuth flow. No token creates it, so it inherits nothing.
    pub(in crate::tokens) fn for_grant(
        scopes: Option<ScopeSet>,
        expires_at: Option<Timestamp>,
        service: Option<String>,
    ) -> Self {
        Self {
            scopes,
            expires_at,
            workspace: None,
            service: service.map(Binding::service),
            read_only: ReadOnly(false),
            allowed_ips: None,
            rate_limit: None,
            budget: None,
            self_rotate: SelfRotate(false),
        }
    }

    /// Returns the limits that a token created by this one has unless it sets its own.
    pub(in crate::tokens) fn inherited(&self) -> Self {
        fn inherit<L: Limit + Default>(limit: &L) -> L {
            if L::IS_INHERITED { limit.clone() } else { L::default() }
        }
        Self {
            scopes: inherit(&self.scopes),
            expires_at: inherit(&self.expires_at),
            workspace: inherit(&self.workspace),
            service: inherit(&self.service),
            read_only: inherit(&self.read_only),
            allowed_ips: inherit(&self.allowed_ips),
            rate_limit: inherit(&self.rate_limit),
            budget: inherit(&self.budget),
            self_rotate: inherit(&self.self_rotate),
        }
    }

    pub(in crate::tokens) fn intersect(&self, other: &Self) -> Self {
        Self {
            scopes: self.scopes.intersect(&other.scopes),
            expires_at: self.expires_at.intersect(&other.expires_at),
            workspace: self.workspace.intersect(&other.workspace),
            service: self.service.intersect(&other.service),
            read_only: self.read_only.intersect(&other.read_only),
            allowed_ips: self.allowed_ips.intersect(&other.allowed_ips),
            rate_limit: self.rate_limit.intersect(&other.rate_limit),
            budget: self.budget.intersect(&other.budget),
            self_rotate: self.self_rotate.intersect(&other.self_rotate),
        }
    }

    /// Fails unless these limits fit inside those of the calling token. The error names the limit that does not.
    pub(in crate::tokens) fn require_inside(&self, caller: &Self) -> Result {
        let Self { scopes, expires_at, workspace, service, read_only, allowed_ips, rate_limit, budget, self_rotate } =
            self;
        let fits = [
            ("scopes", scopes.fits_inside(&caller.scopes)),
            ("expiration", expires_at.fits_inside(&caller.expires_at)),
            ("workspace_id", workspace.fits_inside(&caller.workspace)),
            ("service", service.fits_inside(&caller.service)),
            ("read_only", read_only.fits_inside(&caller.read_only)),
            ("allowed_ips", allowed_ips.fits_inside(&caller.allowed_ips)),
            ("rate_limit", rate_limit.fits_inside(&caller.rate_limit)),
            ("budget", budget.fits_inside(&caller.budget)),
            ("self_rotate", self_rotate.fits_inside(&caller.self_rotate)),
        ];
        let Some((limit, _)) = fits.into_iter().find(|(_, fits)| !fits) else { return Ok(()) };
        Err(Error::forbidden(format!(
            "A token can create, edit or rotate only tokens with no more access than its own. \
             This one's {limit} would allow more"
        )))
    }
}

impl<Scopes> Limits<Scopes> {
    pub(in crate::tokens) fn describe_without_scopes(&self) -> Vec<String> {
        let Self { scopes: _, expires_at, workspace, service, read_only, allowed_ips, rate_limit, budget, self_rotate } =
            self;
        let parts = [
            expires_at.describe(),
            workspace.describe(),
            service.describe(),
            read_only.describe(),
            allowed_ips.describe(),
            rate_limit.describe(),
            budget.describe(),
            self_rotate.describe(),
        ];
        parts.into_iter().flatten().collect()
    }
}

impl fmt::Display for Limits {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&[self.describe_without_scopes(), vec![scopes_text(self.scopes.as_ref())]].concat().join("; "))
    }
}

pub(in crate::tokens) fn scopes_text(scopes: Option<&ScopeSet>) -> String {
    scopes.and_then(Limit::describe).unwrap_or_else(|| "full access".to_owned())
}

/// The limits that a request sets. `None` leaves a limit as it is or as it is inherited, and `Some(None)` removes it.
#[derive(Default, PartialEq)]
pub(crate) struct LimitChanges {
    pub(crate) expires_at: Option<Option<Timestamp>>,
    pub(crate) workspace_id: Option<String>,
    pub(crate) read_only: Option<bool>,
    pub(crate) allowed_ips: Option<Option<Vec<String>>>,
    pub(crate) rate_limit: Option<Option<RateLimit>>,
    pub(crate) budget: Option<Option<Budget>>,
    pub(crate) self_rotate: Option<bool>,
}

impl LimitChanges {
    /// Validates and applies the changes. The caller checks the expiry and the workspace, which depend on the server.
    pub(in crate::tokens) fn apply_to(&self, base: Limits) -> Result<Limits> {
        let Self { expires_at, workspace_id, read_only, allowed_ips, rate_limit, budget, self_rotate } = self;
        let networks = allowed_ips.as_ref().map(|texts| texts.as_deref().map(Networks::parse).transpose()).transpose();
        Ok(Limits {
            scopes: base.scopes,
            expires_at: expires_at.unwrap_or(base.expires_at),
            workspace: workspace_id.clone().map(Binding::workspace).or(base.workspace),
            service: base.service,
            read_only: read_only.map_or(base.read_only, ReadOnly),
            allowed_ips: networks.map_err(|error| error.with_field("allowed_ips"))?.unwrap_or(base.allowed_ips),
            rate_limit: rate_limit.map_or(Ok(base.rate_limit), |rate| rate.map(RateLimit::validate).transpose())?,
            budget: budget.map_or(Ok(base.budget), |budget| budget.map(Budget::validate).transpose())?,
            self_rotate: self_rotate.map_or(base.self_rotate, SelfRotate),
        })
    }
}
