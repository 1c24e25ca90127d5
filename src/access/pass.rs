//! A permit for a request that lasts, such as a download. It holds for one lease at a time, so that a revoke, which
//! outlasts every lease, ends it.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;

use super::decision::{Ask, Denial, Want, is_dead};
use super::{Caller, Gate, Lease, Permit};
use crate::clock::Timestamp;
use crate::error::{Error, Kind, Result};
use crate::policy::{Needs, Presented};
use crate::scope::Need;

pub(crate) struct Pass {
    pub(crate) permit: Permit,
    /// The token and its owner as the last renewal found them.
    latest: Mutex<Option<Caller>>,
}

impl Gate {
    /// Decides a request, and returns a pass that is good until the lease ends.
    pub(crate) async fn pass(
        self: &Arc<Self>,
        presented: &Presented<'_>,
        address: IpAddr,
        ask: Ask,
    ) -> Result<(Pass, Lease)> {
        // Before the token is read, so that what is read is at least as new.
        let lease = self.cache.last_lease();
        let permit = self.identify(presented, address).await?.decide(ask).await?;
        let lease = lease.ending_by(permit.token().expires_at());
        Ok((Pass { permit, latest: Mutex::default() }, lease))
    }
}

impl Caller {
    /// Returns whether a request with these needs would be allowed. It is not counted.
    pub(crate) fn allows_all(&self, needs: &Needs) -> bool {
        self.with_facts(|facts| facts.judge_all(&needs.clone().into(), Some(self.address))).is_ok()
    }

    /// Returns only once the token has ended or its owner is disabled. Slow work before a decision races against this.
    pub(crate) async fn revocation(&self) -> Error {
        loop {
            tokio::time::sleep(Duration::from_millis(200)).await;
            match self.as_of_now().await {
                Ok((caller, _)) if is_dead(&caller.token, &caller.owner, Timestamp::now()) => {
                    return Denial::Dead.into();
                }
                Err(error) if error.kind == Kind::InvalidToken => return error,
                _ => {}
            }
        }
    }

    /// Whether some request in these domains would be allowed. It is asked before costly work, and is not counted.
    pub(crate) fn may_use_any_of(&self, domains: &[String]) -> bool {
        let home = self.token.limits.workspace_id.as_deref();
        let some_scope = |domain: &String| Want::Scope(Need::any_scope_of(domain));
        self.with_facts(|facts| {
            domains.iter().any(|domain| facts.judge(home, &some_scope(domain), Some(self.address)).is_ok())
        })
    }
}

impl Pass {
    /// The same decision again, on the token and its owner as they are now. It is not counted, and takes no rate.
    pub(crate) async fn renew(&self) -> Result<Lease> {
        let (caller, lease) = self.permit.caller.as_of_now().await?;
        caller.with_facts(|facts| facts.judge_all(&self.permit.ask, Some(caller.address)))?;
        let lease = lease.ending_by(caller.token.expires_at());
        *self.latest.lock() = Some(caller);
        Ok(lease)
    }

    /// For filtering an answer. It is not recorded as use.
    pub(crate) fn allows(&self, need: Need) -> bool {
        let workspace = self.permit.ask.workspace.as_deref();
        let latest = self.latest.lock();
        let caller = latest.as_ref().unwrap_or(&self.permit.caller);
        caller.with_facts(|facts| facts.judge(workspace, &Want::Scope(need), None)).is_ok()
    }
}
