//! A caller, and the permit that the decision gives them.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Instant;

use parking_lot::Mutex;

use super::decision::{Ask, Denial, Facts, Want};
use super::{Gate, Lease};
use crate::accounts::Owner;
use crate::accounts::users::{self, User};
use crate::capacity::Party;
use crate::clock::Timestamp;
use crate::db::IsAbandoned;
use crate::error::{Error, Result};
use crate::rate_left::RateLeft;
use crate::scope::{Action, Need, ScopeSet, UseLog};
use crate::secret::{SecretHash, holds_token, redact};
use crate::store::{Actor, Credential};
use crate::tokens::KnownToken;

/// Someone whose token is known. It gives no access to anything yet.
#[derive(Clone)]
pub(crate) struct Caller {
    pub(super) gate: Arc<Gate>,
    /// Of the secret that was presented, to look it up again.
    pub(super) hash: Option<SecretHash>,
    pub(super) token: KnownToken,
    pub(super) owner: Arc<Owner>,
    pub(super) address: IpAddr,
    pub(super) arrived: Instant,
    pub(super) is_cross_site: bool,
    /// Where it was presented. It is kept only for a token that is bound to a service.
    pub(super) service: Option<String>,
}

impl Caller {
    pub(crate) fn owner_id(&self) -> i64 {
        self.token.user_id
    }

    pub(super) fn with_facts<T>(&self, work: impl FnOnce(&Facts<'_>) -> T) -> T {
        let policy = self.gate.store.policy.load();
        let Self { token, owner, is_cross_site, .. } = self;
        let now = Timestamp::now();
        let service = self.service.as_deref();
        work(&Facts { token, owner, policy: &policy, now, is_cross_site: *is_cross_site, service })
    }

    /// With the token and its owner read again, and until when that holds.
    pub(super) async fn as_of_now(&self) -> Result<(Self, Lease)> {
        let (lease, is_cached) = self.gate.cache.lease_for_next_read();
        let (token, owner) = match self.hash {
            Some(hash) => self.gate.cache.look_up(hash, is_cached).await?.ok_or(Denial::Dead)?,
            // A trigger's saver, who has presented nothing.
            None => (self.token.clone(), Arc::new(Owner::load(&self.gate.store.db, self.token.user_id).await?)),
        };
        Ok((Self { token, owner, ..self.clone() }, lease))
    }
}

/// What a request turned out to need after it was let in.
#[derive(Default)]
struct Later {
    used: Vec<Need>,
    delegated: Option<ScopeSet>,
    lacking: Vec<Need>,
    is_denied: bool,
    is_counted: bool,
}

/// Proof that a request was allowed. Only [`Caller::decide`] makes one, and nothing else leads to an
/// [`Actor`]. When it is dropped, the request is counted: once, however many scopes it asked for.
pub(crate) struct Permit {
    pub(super) caller: Caller,
    pub(super) ask: Ask,
    /// Who really acts, where the owner is a service account whose tokens they manage.
    pub(super) admin: Option<Arc<Owner>>,
    pub(super) rate_left: Option<RateLeft>,
    pub(super) is_abandoned: Option<IsAbandoned>,
    later: Mutex<Later>,
}

impl Permit {
    pub(super) fn new(caller: Caller, ask: Ask, rate_left: Option<RateLeft>) -> Self {
        Self { caller, ask, admin: None, rate_left, is_abandoned: None, later: Mutex::default() }
    }

    pub(crate) fn token(&self) -> &KnownToken {
        &self.caller.token
    }

    /// Of the rates that the request counted against, the one with the least left.
    pub(crate) fn rate_left(&self) -> Option<RateLeft> {
        self.rate_left
    }

    /// Whoever has sent the request.
    pub(crate) fn viewer(&self) -> &Owner {
        self.admin.as_ref().unwrap_or(&self.caller.owner)
    }

    pub(crate) fn viewers_workspaces(&self) -> Vec<String> {
        self.viewer().workspaces().map(|(id, _)| id.to_owned()).collect()
    }

    /// An admin's sign-in, for managing a service account's tokens as they would their own. The rights that it tells of
    /// are the service account's, and the audit log names the admin.
    pub(crate) async fn for_service_account(&self, name: &str) -> Result<Self> {
        self.require(Want::SignIn { admin: true })?;
        let actor = self.actor();
        let owner = Arc::new(Owner::load(actor.db(), users::service_account(&actor, name).await?.id).await?);
        let mut permit = Self::new(Caller { owner, ..self.caller.clone() }, Ask::global(Want::Entry), None);
        permit.admin = Some(self.caller.owner.clone());
        permit.is_abandoned.clone_from(&self.is_abandoned);
        Ok(permit)
    }

    pub(crate) fn user(&self) -> &User {
        &self.caller.owner.user
    }

    pub(crate) fn workspace(&self) -> Result<&str> {
        self.ask.workspace.as_deref().ok_or_else(|| Error::invalid("This can only be done in a workspace"))
    }

    /// The scope that was asked for, with the path that was judged.
    pub(crate) fn need(&self) -> Option<&Need> {
        self.ask.want.need()
    }

    /// The owner's, as far as the token works in them.
    pub(crate) fn workspaces(&self) -> Vec<String> {
        let bound = self.token().limits.workspace_id.as_deref();
        let ids = self.caller.owner.workspaces().map(|(id, _)| id);
        ids.filter(|&id| bound.is_none_or(|bound| bound == id)).map(str::to_owned).collect()
    }

    /// Returns whose shares the request takes. Those of a public or signed trigger are not its owner's.
    pub(crate) fn party(&self) -> Party {
        if self.caller.hash.is_some() { self.token().party() } else { Party::address(self.caller.address) }
    }

    /// For a request that only reads, so that its search stops when its client has gone.
    pub(crate) fn stop_reading_when(&mut self, is_abandoned: Option<IsAbandoned>) {
        self.is_abandoned = is_abandoned;
    }

    pub(crate) fn actor(&self) -> Actor {
        let token = self.token();
        let user = &self.viewer().user;
        Actor {
            store: self.caller.gate.store.clone(),
            db: self.caller.gate.store.db.for_party(self.party()).until(self.is_abandoned.clone()),
            user_id: Some(user.id),
            name: user.username.clone(),
            is_admin: user.is_admin,
            service_account: self.admin.as_ref().map(|_| self.user().id),
            workspaces: self.workspaces(),
            address: Some(self.caller.address),
            credential: Some(Credential {
                id: token.id,
                prefix: token.prefix().to_owned(),
                is_sign_in: token.kind.is_sign_in(),
            }),
        }
    }

    fn judge(&self, want: &Want) -> Result<(), Denial> {
        self.caller.with_facts(|facts| facts.judge(self.ask.workspace.as_deref(), want, None))
    }

    /// For filtering rows. It is not recorded as use.
    pub(crate) fn allows(&self, need: Need) -> bool {
        self.judge(&Want::Scope(need)).is_ok()
    }

    /// The same decision, for a further thing that the request turns out to touch.
    pub(crate) fn require(&self, want: Want) -> Result {
        self.judge(&want).map_err(|denial| self.deny(denial))?;
        self.later.lock().used.extend(want.need().cloned());
        Ok(())
    }

    /// Whatever the token's own limits say.
    pub(crate) fn owner_allows(&self, need: &Need) -> bool {
        self.caller.with_facts(|facts| facts.owner_allows(self.ask.workspace.as_deref(), |set| set.allows(need)))
    }

    /// For what a token sets off without holding the scope for it. Read-only still holds.
    pub(crate) fn require_of_owner(&self, need: Need) -> Result {
        self.caller.with_facts(|facts| facts.may_act(&need)).map_err(|denial| self.deny(denial))?;
        if self.owner_allows(&need) { Ok(()) } else { Err(self.deny(Denial::OwnerLacks(need))) }
    }

    /// The scopes of another token that the request made or changed. `None` is full access.
    pub(super) fn note_delegated(&self, scopes: Option<&ScopeSet>) {
        let everything = || self.caller.gate.policy().catalog().everything();
        self.later.lock().delegated = Some(scopes.cloned().unwrap_or_else(everything));
    }

    /// Counts the request as denied after all.
    pub(crate) fn refuse(&self, error: Error) -> Error {
        self.later.lock().is_denied = true;
        error.with_rate_left(self.rate_left)
    }

    pub(super) fn deny(&self, denial: Denial) -> Error {
        let with_others = |need: &Need| {
            let others = self.caller.with_facts(|facts| facts.also_lacking(&self.ask));
            others.into_iter().chain([need.clone()]).collect()
        };
        self.later.lock().lacking = denial.need().map(with_others).unwrap_or_default();
        self.refuse(denial.into())
    }
}

impl Drop for Permit {
    fn drop(&mut self) {
        self.count_now();
    }
}

impl Permit {
    /// For a request that may wait long after its last decision: narrowing must see its use meanwhile.
    pub(crate) fn count_now(&self) {
        let Caller { gate, token, address, .. } = &self.caller;
        let mut later = self.later.lock();
        if !token.kind.is_tracked() || std::mem::replace(&mut later.is_counted, true) {
            return;
        }
        let asked = match &self.ask.want {
            want if want.is_self_rotation(token) => None,
            // A create names its path later. A list needs all that the token has of the domain.
            Want::SomePath(need) if need.action != Action::Read => None,
            want => want.need(),
        };
        gate.recorder.record(token.lineage, Some(*address), |tally| {
            if later.is_denied {
                tally.denied += 1;
                // Where any scope would have done, the one that the challenge names stands for them.
                for need in &later.lacking {
                    record(&mut tally.lacking, &Need { is_any_scope: false, ..need.clone() });
                }
            } else {
                tally.allowed += 1;
                let used = asked.into_iter().chain(&self.ask.also).chain(&later.used);
                used.for_each(|need| record(&mut tally.used, need));
                later.delegated.iter().for_each(|scopes| tally.used.merge(scopes));
            }
        });
    }
}

/// A token that was sent in a path by mistake must not be stored. No scope can spell a `*`, so the log
/// takes the folder above it.
fn record(log: &mut UseLog, need: &Need) {
    match need.path.as_deref().filter(|path| holds_token(path)) {
        Some(path) => log.record(&Need { path: Some(redact(path).replace('…', "*")), ..need.clone() }),
        None => log.record(need),
    }
}
