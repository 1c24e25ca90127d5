//! From a caller and what they ask to a permit: the decision, and then the rates.

use super::decision::{Ask, Denial, Want};
use super::metrics::Outcome;
use super::{Caller, Permit};
use crate::clock::Timestamp;
use crate::error::{Error, Result};
use crate::rate_left::RateLeft;
use crate::tokens::{Holder, Rate, RateLimit};

impl Caller {
    fn judge(&self, ask: &Ask) -> Result<(), Denial> {
        self.with_facts(|facts| facts.judge_all(ask, Some(self.address)))
    }

    pub(crate) async fn decide(self, ask: Ask) -> Result<Permit> {
        let judged = self.judge(&ask);
        // Someone at a forbidden address, or another site's page, must not use up the rate of its rightful users.
        let is_stranger = matches!(
            judged,
            Err(Denial::Dead | Denial::Address(_) | Denial::BoundTo(_) | Denial::OnlyAt(_) | Denial::CrossSite)
        );
        if is_stranger || !ask.takes_rate || !self.token.has_rates() {
            return self.conclude(ask, judged, Ok(None));
        }
        let taken = self.gate.rates.take_from_shares(&self.token.rates(Timestamp::now()));
        match taken {
            Some(taken) => self.conclude(ask, judged, taken),
            None => Box::pin(self.decide_after_counting(ask, judged)).await,
        }
    }

    async fn decide_after_counting(self, ask: Ask, judged: Result<(), Denial>) -> Result<Permit> {
        let counted = async {
            let left = self.gate.rates.take(&self.token.rates(Timestamp::now())).await?;
            // The wait for the database may have outlasted a revoke.
            Ok((self.as_of_now().await?.0, left))
        };
        match counted.await {
            Ok((caller, left)) => {
                let judged = judged.and_then(|()| caller.judge(&ask));
                caller.conclude(ask, judged, Ok(left))
            }
            Err(error) => self.conclude(ask, judged, Err(error)),
        }
    }

    fn conclude(self, ask: Ask, judged: Result<(), Denial>, taken: Result<Option<RateLeft>>) -> Result<Permit> {
        if judged == Err(Denial::Dead) {
            self.gate.metrics.decided(Outcome::Unauthenticated, self.arrived);
            return Err(Denial::Dead.into());
        }
        let rate_left = taken.as_ref().ok().copied().flatten();
        let permit = Permit::new(self, ask, rate_left);
        let result = taken.and_then(|_| judged.map_err(|denial| permit.deny(denial)));
        permit.caller.gate.metrics.decided(Outcome::of(&result), permit.caller.arrived);
        match result {
            Ok(()) => Ok(permit),
            Err(error) => Err(permit.refuse(error)),
        }
    }

    /// Call this before costly work that precedes the decision. A request that it refuses counts as denied.
    pub(crate) async fn refuse_if_over_rate(&self) -> Result {
        if !self.token.has_rates() || self.gate.rates.have_room(&self.token.rates(Timestamp::now())).await? {
            return Ok(());
        }
        self.clone().decide_at_home(Want::Entry).await.map(drop)
    }

    /// For a request that names no workspace: in the token's own, if it has one.
    pub(crate) async fn decide_at_home(self, want: Want) -> Result<Permit> {
        let workspace = self.token.limits.workspace_id.clone();
        self.decide(Ask::new(workspace, want)).await
    }

    /// For a request that no rule matches. It counts as denied.
    pub(crate) async fn refuse(self, message: &str) -> Error {
        // Boxed, so that this rare case adds nothing to the size of every request's future.
        match Box::pin(self.decide_at_home(Want::Entry)).await {
            Ok(permit) => permit.refuse(Error::forbidden(message)),
            Err(error) => error,
        }
    }
}

impl Permit {
    /// The same sign-in, decided again for one of its workspaces.
    pub(crate) fn in_workspace(&self, workspace: &str) -> Result<Self> {
        let ask = Ask::within(workspace, Want::SignIn { admin: false });
        let judged = self.caller.judge(&ask);
        let mut permit = self.caller.clone().conclude(ask, judged, Ok(None))?;
        permit.admin.clone_from(&self.admin);
        permit.is_abandoned.clone_from(&self.is_abandoned);
        Ok(permit)
    }

    /// Counts the request against a trigger's own rate too.
    pub(crate) async fn count_for_trigger(&mut self, path: &str, limit: RateLimit) -> Result {
        let caller = &self.caller;
        let rates = [Rate::own(Holder::Trigger(path.into()), limit)];
        let counted = async {
            if let Some(taken) = caller.gate.rates.take_from_shares(&rates) {
                return taken;
            }
            let left = caller.gate.rates.take(&rates).await?;
            // The wait for the database may have outlasted a revoke.
            caller.as_of_now().await?.0.judge(&self.ask)?;
            Ok(left)
        };
        let left = counted.await.map_err(|error| self.refuse(error))?;
        self.rate_left = self.rate_left.into_iter().chain(left).min_by_key(|left| left.remaining);
        Ok(())
    }
}
