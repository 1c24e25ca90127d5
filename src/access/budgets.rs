//! Applies a caller's budgets. Only the gateway sees what a request uses, so only it lets such a caller run a model.

use std::time::{Duration, Instant};

use super::quotas::{Demand, RETRY_DELAY, Reservation};
use super::{Caller, Permit, StreamPermit};
use crate::error::{Error, Kind, Result, quoted};
use crate::policy::{Bounds, Endpoint, ModelRequest};
use crate::scope::{Action, Need, ScopeSet};
use crate::tokens::{DenialCause, Unit};

/// How long a request waits for a budget that other requests have reserved, most of which they usually give back.
const MAX_WAIT: Duration = Duration::from_secs(5);

impl StreamPermit {
    /// Reserves the most that a request can use, or returns `None` if no budget applies.
    pub(super) async fn reserve(&self, request: &ModelRequest<'_>) -> Result<Option<(Reservation, Bounds)>> {
        let mut budgets = self.budgets();
        if budgets.is_empty() {
            return Ok(None);
        }
        let deny = |error: Error| self.permit.reject_for(DenialCause::Budget, error);
        let bounds = request.bounds().map_err(deny)?;
        let demand = Demand::of_model(bounds, request.prices());
        let mut first_denied_at = None;
        loop {
            if request.prices().is_none() && budgets.iter().any(|quota| quota.key.unit == Unit::Cost) {
                let model = quoted(&request.model);
                let cause =
                    format!("A cost budget applies, and the model {model} has no price. An admin can state one.");
                return Err(deny(Error::forbidden(cause)));
            }
            match self.permit.caller.authenticator.limiter.reserve(&budgets, demand).await {
                Ok(reservation) => return Ok(reservation.map(|reservation| (reservation, bounds))),
                Err(Error { kind: Kind::OverBudget { is_temporary: true }, .. })
                    if first_denied_at.get_or_insert_with(Instant::now).elapsed() < MAX_WAIT => {}
                Err(error @ Error { kind: Kind::OverBudget { .. }, .. }) => return Err(deny(error)),
                Err(error) => return Err(error),
            }
            tokio::time::sleep(RETRY_DELAY).await;
            budgets = self.budgets();
        }
    }
}

impl Permit {
    /// Fails if a budget applies. `reason` says why the request's usage cannot be measured.
    pub(crate) fn require_no_budget(&self, reason: &str) -> Result {
        if self.caller.budgets().is_empty() {
            return Ok(());
        }
        let message = format!("A budget applies, and the cost of this request cannot be measured, because {reason}");
        Err(self.reject_for(DenialCause::Budget, Error::forbidden(message)))
    }

    /// Fails if a budget applies and the request may run a model. This is for the entry points that forward nothing.
    /// Without the `endpoint` of a model server, that depends on the scopes that the request needs.
    pub(crate) fn require_no_budget_for_models(&self, endpoint: Option<Endpoint>) -> Result {
        let is_model = |need: &Need| {
            need.action == Action::Run && self.caller.authenticator.policy().is_model_domain(&need.domain)
        };
        match endpoint.map_or_else(|| self.request.needs().any(is_model), Endpoint::may_run_model) {
            true => self.require_no_budget("it does not go through Scopekey's gateway"),
            false => Ok(()),
        }
    }
}

impl Caller {
    /// Removes the scopes that run models if a budget applies, for a service that could not enforce it.
    pub(super) fn without_unmetered_scopes(&self, scopes: ScopeSet) -> ScopeSet {
        if self.budgets().is_empty() {
            return scopes;
        }
        let policy = self.authenticator.policy();
        let kept = scopes
            .scopes()
            .iter()
            .filter(|scope| scope.action != Action::Run || !policy.is_model_domain(&scope.domain));
        ScopeSet::new(kept.cloned().collect())
    }
}
