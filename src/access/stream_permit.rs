//! A permit for a long-running request, such as a download. It must be renewed for each lease. A revocation waits for
//! all leases to expire, so the request has stopped by the time the revocation returns.
//!
//! This module also has the checks on a [`Caller`] that the gateway makes before it has a permit.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use smallvec::SmallVec;

use super::decision::{AccessRequest, Requirement, is_inactive};
use super::{Authenticator, Caller, Lease, Permit};
use crate::clock::Timestamp;
use crate::error::{Error, Kind, Result};
use crate::policy::{PresentedToken, RequiredScopes};
use crate::scope::{Need, ScopeSet};
use crate::tokens::Quota;

pub(crate) struct StreamPermit {
    pub(crate) permit: Permit,
    /// The token and its owner as of the last renewal.
    latest: Mutex<Option<Caller>>,
}

impl Authenticator {
    /// Authenticates and authorizes a request, and returns a permit that is valid until the returned lease expires.
    pub(crate) async fn authorize_stream(
        self: &Arc<Self>,
        presented: &PresentedToken<'_>,
        address: IpAddr,
        request: AccessRequest,
    ) -> Result<(StreamPermit, Lease)> {
        // Take the lease before reading the token, so that the token is at least as recent as the lease.
        let lease = self.cache.last_lease();
        let permit = self.authenticate(presented, address).await?.authorize(request).await?;
        let lease = lease.capped_at(permit.token().expires_at());
        Ok((StreamPermit { permit, latest: Mutex::default() }, lease))
    }
}

impl Caller {
    /// Returns whether a request that needs these scopes would be allowed, without recording usage.
    pub(crate) fn allows_all(&self, needs: &RequiredScopes) -> bool {
        self.with_input(|input| input.authorize_request(&needs.clone().into(), Some(self.address))).is_ok()
    }

    pub(crate) fn is_active(&self) -> bool {
        !is_inactive(&self.token, &self.owner, Timestamp::now())
    }

    /// Returns the scopes that both the token and its owner have in a workspace.
    pub(crate) fn scopes_in(&self, workspace: &str) -> ScopeSet {
        self.with_input(|input| input.effective_scopes(workspace))
    }

    /// Waits until the token has ended or its owner is disabled. Slow work before authorization is raced against this.
    pub(crate) async fn wait_for_revocation(&self) -> Error {
        loop {
            tokio::time::sleep(Duration::from_millis(200)).await;
            match self.reload().await {
                Ok((caller, _)) if !caller.is_active() => return caller.reject_as_inactive(),
                Err(error) if error.kind == Kind::InvalidToken => return error,
                _ => {}
            }
        }
    }

    /// Returns whether any request in these domains could be allowed. Call it before costly work. It records no usage.
    pub(crate) fn may_use_any_of(&self, domains: &[String]) -> bool {
        let workspace = self.token.limits.workspace.as_deref();
        let any_scope = |domain: &String| Requirement::Scope(Need::any_scope_of(domain));
        self.with_input(|input| {
            domains.iter().any(|domain| input.authorize(workspace, &any_scope(domain), Some(self.address)).is_ok())
        })
    }
}

impl StreamPermit {
    /// Repeats the decision with the current token and owner. This records no usage and counts against no rate limit.
    pub(crate) async fn renew(&self) -> Result<Lease> {
        let (caller, lease) = self.permit.caller.reload().await?;
        caller.with_input(|input| input.authorize_request(&self.permit.request, Some(caller.address)))?;
        let lease = lease.capped_at(caller.token.expires_at());
        *self.latest.lock() = Some(caller);
        Ok(lease)
    }

    /// Returns the budgets of the token and its owner as of the last renewal.
    pub(super) fn budgets(&self) -> SmallVec<[Quota; 2]> {
        self.latest.lock().as_ref().unwrap_or(&self.permit.caller).budgets()
    }

    /// Returns whether `need` would be allowed, without recording it as usage. This is meant for filtering a response.
    pub(crate) fn allows(&self, need: Need) -> bool {
        let workspace = self.permit.request.workspace.as_deref();
        let latest = self.latest.lock();
        let caller = latest.as_ref().unwrap_or(&self.permit.caller);
        // `None` skips the IP check, which the request has already passed.
        caller.with_input(|input| input.authorize(workspace, &Requirement::Scope(need), None)).is_ok()
    }
}
