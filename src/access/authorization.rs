//! Turns a caller's request into a permit, by making the authorization decision and then applying rate limits.

use super::decision::{AccessRequest, Decision, Denial, Requirement};
use super::metrics::DecisionOutcome;
use super::quotas::TakeResult;
use super::{Caller, Permit, trace};
use crate::error::{Error, Result};
use crate::tokens::{DenialCause, Quota, QuotaHolder, RateLimit};

impl Caller {
    fn check(&self, request: &AccessRequest) -> Decision {
        self.with_input(|input| input.authorize_request(request, Some(self.address)))
    }

    pub(crate) async fn authorize(self, request: AccessRequest) -> Result<Permit> {
        let decision = self.check(&request);
        let is_for_resource = request.requirement.is_for_resource();
        if is_for_resource && self.token.kind.is_session() {
            trace::note_resource_use();
        }
        // A denied request counts against the rate limit, except for these denials, which a stranger could cause in
        // order to use up the owner's limit. The two binding denials are listed because they precede the IP check.
        let is_exempt_denial = matches!(
            decision,
            Err(Denial::InvalidToken
                | Denial::IpNotAllowed(_)
                | Denial::BoundToWorkspace(_)
                | Denial::BoundToService(_)
                | Denial::CrossSite)
        );
        if is_exempt_denial || !request.uses_rate_limit || !self.is_rate_limited(is_for_resource) {
            return self.into_permit(request, decision, Ok(None));
        }
        let counted_locally = self.authenticator.limiter.take_from_shares(&self.rate_limits());
        match counted_locally {
            Some(count_result) => self.into_permit(request, decision, count_result),
            None => Box::pin(self.count_in_database_and_authorize(request, decision)).await,
        }
    }

    async fn count_in_database_and_authorize(self, request: AccessRequest, decision: Decision) -> Result<Permit> {
        let count_request = async {
            let status = self.authenticator.limiter.take(&self.rate_limits()).await?;
            // The token may have been revoked while this request waited for the database.
            let (caller, _lease) = self.reload().await?;
            Ok((caller, status))
        };
        match count_request.await {
            Ok((caller, status)) => {
                let decision = decision.and_then(|()| caller.check(&request));
                caller.into_permit(request, decision, Ok(status))
            }
            Err(error) => self.into_permit(request, decision, Err(error)),
        }
    }

    fn into_permit(self, request: AccessRequest, decision: Decision, count_result: TakeResult) -> Result<Permit> {
        if decision == Err(Denial::InvalidToken) {
            self.authenticator.metrics.record_decision(DecisionOutcome::Unauthenticated, self.arrived_at);
            return Err(self.reject_as_inactive());
        }
        let permit = Permit::new(self, request, count_result.as_ref().ok().copied().flatten());
        let result = count_result.and_then(|_| decision.map_err(|denial| permit.deny(denial)));
        let Caller { authenticator, arrived_at, .. } = &permit.caller;
        authenticator.metrics.record_decision(DecisionOutcome::from_result(&result), *arrived_at);
        match result {
            Ok(()) => {
                permit.caller.note_decision(Ok(()), permit.request.needs());
                Ok(permit)
            }
            Err(error) => Err(permit.reject(error)),
        }
    }

    /// Fails if the token is over a rate limit, and records the denial. Call it before costly work ahead of a decision.
    pub(crate) async fn reject_if_rate_limited(&self) -> Result {
        let limiter = &self.authenticator.limiter;
        if !self.is_rate_limited(true) || limiter.has_room(&self.rate_limits()).await? {
            return Ok(());
        }
        // Authorizing produces the rate limit error, and records the denial as for any other request.
        self.clone().authorize_in_token_workspace(Requirement::Authenticated).await.map(drop)
    }

    /// Authorizes a request that names no workspace, using the workspace that the token is bound to, if any.
    pub(crate) async fn authorize_in_token_workspace(self, requirement: Requirement) -> Result<Permit> {
        let workspace = self.token.limits.workspace_id();
        self.authorize(AccessRequest::new(workspace, requirement)).await
    }

    /// Rejects a request that no policy rule matches, and records it as denied.
    pub(crate) async fn reject(self, message: &str) -> Error {
        trace::note_resource_use();
        // Boxed, so that this rare case adds nothing to the size of every request's future.
        match Box::pin(self.authorize_in_token_workspace(Requirement::Authenticated)).await {
            Ok(permit) => permit.reject_for(DenialCause::Policy, Error::forbidden(message)),
            Err(error) => error,
        }
    }
}

impl Permit {
    /// Authorizes the same session again, for one of its user's workspaces.
    pub(crate) fn in_workspace(&self, workspace: &str) -> Result<Self> {
        let request = AccessRequest::in_workspace(workspace, Requirement::Session { admin: false });
        let decision = self.caller.check(&request);
        let mut permit = self.caller.clone().into_permit(request, decision, Ok(None))?;
        permit.admin.clone_from(&self.admin);
        permit.is_abandoned.clone_from(&self.is_abandoned);
        Ok(permit)
    }

    /// Counts the request against a trigger's own rate limit, in addition to the token's.
    pub(crate) async fn apply_trigger_rate_limit(&mut self, path: &str, limit: RateLimit) -> Result {
        let caller = &self.caller;
        let quotas = [Quota::new(QuotaHolder::Trigger(path.into()), limit)];
        let count_request = async {
            if let Some(result) = caller.authenticator.limiter.take_from_shares(&quotas) {
                return result;
            }
            let status = caller.authenticator.limiter.take(&quotas).await?;
            // The token may have been revoked while this request waited for the database.
            let (caller, _lease) = caller.reload().await?;
            caller.check(&self.request)?;
            Ok(status)
        };
        let status = count_request.await.map_err(|error| self.reject(error))?;
        self.rate_limit_status = self.rate_limit_status.into_iter().chain(status).min_by_key(|status| status.remaining);
        Ok(())
    }
}
