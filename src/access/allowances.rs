//! The rate limits and budgets that a caller's requests count against, and how much of them is left.

use std::sync::Arc;

use smallvec::SmallVec;

use super::{Caller, Permit};
use crate::accounts::Owner;
use crate::accounts::limits::UserLimit;
use crate::clock::Timestamp;
use crate::error::Result;
use crate::tokens::{self, Limit, Quota, RateLimit, Token};

impl Caller {
    /// Returns whether any rate limit applies to a request.
    ///
    /// A session counts against its user's limit when it asks for a resource, or it would be a way around that limit.
    /// It can always manage the account. A public or signed trigger does not count, or a stranger could use up the
    /// limit.
    pub(super) fn is_rate_limited(&self, is_for_resource: bool) -> bool {
        let uses_owners_limit = || self.hash.is_some() && (is_for_resource || !self.token.kind.is_session());
        self.token.is_rate_limited() || (!self.owner.rate_limits.is_empty() && uses_owners_limit())
    }

    pub(super) fn rate_limits(&self) -> SmallVec<[Quota; 2]> {
        let mut quotas = self.token.rate_limits(Timestamp::now());
        quotas.extend(self.owner.rate_limits.iter().cloned());
        quotas
    }

    pub(super) fn budgets(&self) -> SmallVec<[Quota; 2]> {
        let mut quotas = self.token.budgets(Timestamp::now());
        quotas.extend(self.owner.budgets.iter().cloned());
        quotas
    }

    /// Returns a single rate limit that fits inside those of the token, its ancestors and its owner.
    pub(super) fn strictest_rate_limit(&self) -> Option<RateLimit> {
        self.rate_limits()
            .iter()
            .filter_map(|quota| quota.limit.rate())
            .reduce(|first, second| first.intersect(&second))
    }
}

impl Permit {
    async fn load_owner(&self, user_id: i64) -> Result<Arc<Owner>> {
        if user_id == self.user().id {
            return Ok(self.caller.owner.clone());
        }
        let actor = self.actor();
        actor.require_admin()?;
        Owner::load(actor.db(), user_id).await.map(Arc::new)
    }

    /// Returns, for each unit, the quota that leaves a token the least, and that amount.
    pub(crate) async fn tightest_quotas(&self, token: &Token) -> Result<Vec<(Quota, i64)>> {
        let owner = self.load_owner(token.user_id).await?;
        let mut quotas = tokens::load_quotas(self.actor().db(), token.id, token.lineage).await?;
        quotas.extend(owner.rate_limits.iter().chain(&owner.budgets).cloned());
        let remaining = self.caller.authenticator.limiter.remaining(&quotas).await?;
        let mut tightest: Vec<(Quota, i64)> = quotas.into_iter().zip(remaining).collect();
        tightest.sort_by_key(|(quota, remaining)| (quota.key.unit, *remaining));
        tightest.dedup_by_key(|(quota, _)| quota.key.unit);
        Ok(tightest)
    }

    /// Returns the limits that apply to a user, each with what it has left.
    pub(crate) async fn user_limits(&self, user_id: i64) -> Result<Vec<(UserLimit, i64)>> {
        let limits = self.load_owner(user_id).await?.limits.clone();
        let quotas: Vec<Quota> = limits.iter().map(|limit| Quota::for_user(user_id, limit.limit)).collect();
        let remaining = self.caller.authenticator.limiter.remaining(&quotas).await?;
        Ok(limits.into_iter().zip(remaining).collect())
    }
}
