//! The rate limits that a caller's requests count against, and how much of them is left.

use std::sync::Arc;

use smallvec::SmallVec;

use super::{Caller, Permit};
use crate::accounts::Owner;
use crate::accounts::limits::UserLimit;
use crate::clock::Timestamp;
use crate::error::Result;
use crate::tokens::{self, Limit, RateLimit, RateQuota, Token};

impl Caller {
    /// Returns whether any rate limit applies to a request.
    ///
    /// A session counts against its user's limit when it asks for a resource, or it would be a way around that limit.
    /// It can always manage the account. A public or signed trigger does not count, or a stranger could use up the
    /// limit.
    pub(super) fn is_rate_limited(&self, is_for_resource: bool) -> bool {
        let uses_owners_limit = || self.hash.is_some() && (is_for_resource || !self.token.kind.is_session());
        self.token.is_rate_limited() || (!self.owner.quotas().is_empty() && uses_owners_limit())
    }

    pub(super) fn quotas(&self) -> SmallVec<[RateQuota; 2]> {
        let mut quotas = self.token.quotas(Timestamp::now());
        quotas.extend(self.owner.quotas().iter().cloned());
        quotas
    }

    /// Returns a single rate limit that fits inside those of the token, its ancestors and its owner.
    pub(super) fn strictest_rate_limit(&self) -> Option<RateLimit> {
        self.quotas().iter().map(|quota| quota.limit).reduce(|first, second| first.intersect(&second))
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

    /// Returns the rate limit that leaves a token the fewest requests, and that number.
    pub(crate) async fn tightest_rate_limit(&self, token: &Token) -> Result<Option<(RateQuota, u32)>> {
        let owner = self.load_owner(token.user_id).await?;
        let mut quotas = tokens::load_quotas(self.actor().db(), token.id, token.lineage).await?;
        quotas.extend_from_slice(owner.quotas());
        let remaining = self.caller.authenticator.rate_limiter.remaining(&quotas).await?;
        Ok(quotas.into_iter().zip(remaining).min_by_key(|(_, remaining)| *remaining))
    }

    /// Returns the limits that apply to a user, each with the number of requests that it has left.
    pub(crate) async fn user_limits(&self, user_id: i64) -> Result<Vec<(UserLimit, u32)>> {
        let limits = self.load_owner(user_id).await?.limits.clone();
        let quotas: Vec<RateQuota> = limits.iter().map(|limit| limit.to_quota(user_id)).collect();
        let remaining = self.caller.authenticator.rate_limiter.remaining(&quotas).await?;
        Ok(limits.into_iter().zip(remaining).collect())
    }
}
