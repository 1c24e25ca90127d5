//! Turns a caller's request into a permit, by making the authorization decision and then applying rate limits.

use super::decision::{Ask, Denial, Want};
use super::metrics::Outcome;
use super::{Caller, Permit};
use crate::clock::Timestamp;
use crate::error::{Error, Result};
use crate::rate_left::RateLeft;
use crate::tokens::{Holder, Rate, RateLimit};

impl Caller {
    fn judge(&self, request: &Ask) -> Result<(), Denial> {
        self.with_facts(|input| input.judge_all(request, Some(self.address)))
    }

    pub(crate) async fn decide(self, request: Ask) -> Result<Permit> {
        let decision = self.judge(&request);
        // Requests from a forbidden IP address or another site's page must not use up the real user's rate limit.
        let is_untrusted = matches!(
            decision,
            Err(Denial::Dead | Denial::Address(_) | Denial::BoundTo(_) | Denial::OnlyAt(_) | Denial::CrossSite)
        );
        if is_untrusted || !request.takes_rate || !self.token.has_rates() {
            return self.conclude(request, decision, Ok(None));
        }
        let quota = self.gate.rates.take_from_shares(&self.token.rates(Timestamp::now()));
        match quota {
            Some(quota) => self.conclude(request, decision, quota),
            None => Box::pin(self.decide_after_counting(request, decision)).await,
        }
    }

    async fn decide_after_counting(self, request: Ask, decision: Result<(), Denial>) -> Result<Permit> {
        let count_request = async {
            let status = self.gate.rates.take(&self.token.rates(Timestamp::now())).await?;
            // The token may have been revoked while this request waited for the database.
            Ok((self.as_of_now().await?.0, status))
        };
        match count_request.await {
            Ok((caller, status)) => {
                let decision = decision.and_then(|()| caller.judge(&request));
                caller.conclude(request, decision, Ok(status))
            }
            Err(error) => self.conclude(request, decision, Err(error)),
        }
    }

    fn conclude(self, request: Ask, decision: Result<(), Denial>, quota: Result<Option<RateLeft>>) -> Result<Permit> {
        if decision == Err(Denial::Dead) {
            self.gate.metrics.decided(Outcome::Unauthenticated, self.arrived);
            return Err(Denial::Dead.into());
        }
        let rate_limit_status = quota.as_ref().ok().copied().flatten();
        let permit = Permit::new(self, request, rate_limit_status);
        let result = quota.and_then(|_| decision.map_err(|denial| permit.deny(denial)));
        permit.caller.gate.metrics.decided(Outcome::of(&result), permit.caller.arrived);
        match result {
            Ok(()) => Ok(permit),
            Err(error) => Err(permit.refuse(error)),
        }
    }

    /// Fails if the token is over a rate limit, and records the denial. Call it before costly work ahead of a decision.
    pub(crate) async fn refuse_if_over_rate(&self) -> Result {
        if !self.token.has_rates() || self.gate.rates.have_room(&self.token.rates(Timestamp::now())).await? {
            return Ok(());
        }
        self.clone().decide_at_home(Want::Entry).await.map(drop)
    }

    /// Authorizes a request that names no workspace, using the workspace that the token is bound to, if any.
    pub(crate) async fn decide_at_home(self, requirement: Want) -> Result<Permit> {
        let workspace = self.token.limits.workspace_id.clone();
        self.decide(Ask::new(workspace, requirement)).await
    }

    /// Rejects a request that no policy rule matches, and records it as denied.
    pub(crate) async fn refuse(self, message: &str) -> Error {
        // Boxed, so that this rare case adds nothing to the size of every request's future.
        match Box::pin(self.decide_at_home(Want::Entry)).await {
            Ok(permit) => permit.refuse(Error::forbidden(message)),
            Err(error) => error,
        }
    }
}

impl Permit {
    /// Authorizes the same session again, for one of its user's workspaces.
    pub(crate) fn in_workspace(&self, workspace: &str) -> Result<Self> {
        let request = Ask::within(workspace, Want::SignIn { admin: false });
        let decision = self.caller.judge(&request);
        let mut permit = self.caller.clone().conclude(request, decision, Ok(None))?;
        permit.admin.clone_from(&self.admin);
        permit.is_abandoned.clone_from(&self.is_abandoned);
        Ok(permit)
    }

    /// Counts the request against a trigger's own rate limit, in addition to the token's.
    pub(crate) async fn count_for_trigger(&mut self, path: &str, limit: RateLimit) -> Result {
        let caller = &self.caller;
        let rates = [Rate::own(Holder::Trigger(path.into()), limit)];
        let count_request = async {
            if let Some(quota) = caller.gate.rates.take_from_shares(&rates) {
                return quota;
            }
            let status = caller.gate.rates.take(&rates).await?;
            // The token may have been revoked while this request waited for the database.
            caller.as_of_now().await?.0.judge(&self.ask)?;
            Ok(status)
        };
        let status = count_request.await.map_err(|error| self.refuse(error))?;
        self.rate_left = self.rate_left.into_iter().chain(status).min_by_key(|status| status.remaining);
        Ok(())
    }
}
