//! The authenticated [`Caller`], and the [`Permit`] that it receives once its request is authorized.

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

/// A client whose token has been identified. It has no access to anything until it is authorized.
#[derive(Clone)]
pub(crate) struct Caller {
    pub(super) gate: Arc<Gate>,
    /// The hash of the presented secret, which is kept so that the token can be looked up again.
    pub(super) hash: Option<SecretHash>,
    pub(super) token: KnownToken,
    pub(super) owner: Arc<Owner>,
    pub(super) address: IpAddr,
    pub(super) arrived: Instant,
    pub(super) is_cross_site: bool,
    /// The guarded service that the token was presented to. It is set only for a token that is bound to a service.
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

    /// Reads the token and its owner again, and returns the updated caller with the lease during which it is valid.
    pub(super) async fn as_of_now(&self) -> Result<(Self, Lease)> {
        let (lease, can_use_cache) = self.gate.cache.lease_for_next_read();
        let (token, owner) = match self.hash {
            Some(hash) => self.gate.cache.look_up(hash, can_use_cache).await?.ok_or(Denial::Dead)?,
            // This caller stands for the user who saved a trigger, so there is no secret to look up.
            None => (self.token.clone(), Arc::new(Owner::load(&self.gate.store.db, self.token.user_id).await?)),
        };
        Ok((Self { token, owner, ..self.clone() }, lease))
    }
}

/// The usage that a request accumulates after it is authorized. It is recorded when the permit is counted.
#[derive(Default)]
struct Later {
    used: Vec<Need>,
    delegated: Option<ScopeSet>,
    lacking: Vec<Need>,
    is_denied: bool,
    is_counted: bool,
}

/// Proof that a request was allowed. Only [`Caller::authorize`] creates one, and handlers have no other way to get an
/// [`Actor`]. Dropping it records the request's usage once, however many scopes the request needed.
pub(crate) struct Permit {
    pub(super) caller: Caller,
    pub(super) ask: Ask,
    /// The admin who sent the request, if the owner is a service account whose tokens the admin is managing.
    pub(super) admin: Option<Arc<Owner>>,
    pub(super) rate_left: Option<RateLeft>,
    pub(super) is_abandoned: Option<IsAbandoned>,
    later: Mutex<Later>,
}

impl Permit {
    pub(super) fn new(caller: Caller, request: Ask, rate_limit_status: Option<RateLeft>) -> Self {
        Self {
            caller,
            ask: request,
            admin: None,
            rate_left: rate_limit_status,
            is_abandoned: None,
            later: Mutex::default(),
        }
    }

    pub(crate) fn token(&self) -> &KnownToken {
        &self.caller.token
    }

    /// Returns the status of the rate limit with the fewest requests left, among those the request counted against.
    pub(crate) fn rate_left(&self) -> Option<RateLeft> {
        self.rate_left
    }

    /// Returns the user who sent the request: the admin if a service account is being managed, otherwise the owner.
    pub(crate) fn viewer(&self) -> &Owner {
        self.admin.as_ref().unwrap_or(&self.caller.owner)
    }

    pub(crate) fn viewers_workspaces(&self) -> Vec<String> {
        self.viewer().workspaces().map(|(id, _)| id.to_owned()).collect()
    }

    /// Returns a permit that lets an admin's session manage a service account's tokens as if they were the admin's own.
    /// The permit reports the service account's permissions, while the audit log names the admin.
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

    /// Returns the scope that the request required, including the path that was authorized.
    pub(crate) fn need(&self) -> Option<&Need> {
        self.ask.want.need()
    }

    /// Returns the owner's workspaces in which the token can be used.
    pub(crate) fn workspaces(&self) -> Vec<String> {
        let bound = self.token().limits.workspace_id.as_deref();
        let ids = self.caller.owner.workspaces().map(|(id, _)| id);
        ids.filter(|&id| bound.is_none_or(|bound| bound == id)).map(str::to_owned).collect()
    }

    /// Returns the party to charge for the request. For a public or signed trigger, that is the sender's IP address.
    pub(crate) fn party(&self) -> Party {
        if self.caller.hash.is_some() { self.token().party() } else { Party::address(self.caller.address) }
    }

    /// Makes a long search stop once the client has disconnected. Use this only for requests that change nothing.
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

    fn judge(&self, requirement: &Want) -> Result<(), Denial> {
        self.caller.with_facts(|input| input.judge(self.ask.workspace.as_deref(), requirement, None))
    }

    /// Returns whether `need` would be allowed, without recording it as usage. This is meant for filtering rows.
    pub(crate) fn allows(&self, need: Need) -> bool {
        self.judge(&Want::Scope(need)).is_ok()
    }

    /// Authorizes something else that the request turns out to need, and records it as usage.
    pub(crate) fn require(&self, requirement: Want) -> Result {
        self.judge(&requirement).map_err(|denial| self.deny(denial))?;
        self.later.lock().used.extend(requirement.need().cloned());
        Ok(())
    }

    /// Returns whether the owner's permissions allow `need`, ignoring the token's own limits.
    pub(crate) fn owner_allows(&self, need: &Need) -> bool {
        self.caller.with_facts(|input| input.owner_allows(self.ask.workspace.as_deref(), |set| set.allows(need)))
    }

    /// Authorizes an action that a token triggers without needing its scope. A read-only token is still denied.
    pub(crate) fn require_of_owner(&self, need: Need) -> Result {
        self.caller.with_facts(|input| input.may_act(&need)).map_err(|denial| self.deny(denial))?;
        if self.owner_allows(&need) { Ok(()) } else { Err(self.deny(Denial::OwnerLacks(need))) }
    }

    /// Records as usage the scopes of another token that the request created or changed. `None` means full access.
    pub(super) fn note_delegated(&self, scopes: Option<&ScopeSet>) {
        let everything = || self.caller.gate.policy().catalog().everything();
        self.later.lock().delegated = Some(scopes.cloned().unwrap_or_else(everything));
    }

    /// Marks the request as denied despite its permit, and adds the rate limit status to `error`.
    pub(crate) fn refuse(&self, error: Error) -> Error {
        self.later.lock().is_denied = true;
        error.with_rate_left(self.rate_left)
    }

    pub(super) fn deny(&self, denial: Denial) -> Error {
        let with_others = |need: &Need| {
            let others = self.caller.with_facts(|input| input.also_lacking(&self.ask));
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
    /// Records the request's usage now instead of on drop, so that narrowing sees it while a long request still runs.
    pub(crate) fn count_now(&self) {
        let Caller { gate: authenticator, token, address, .. } = &self.caller;
        let mut pending = self.later.lock();
        if !token.kind.is_tracked() || std::mem::replace(&mut pending.is_counted, true) {
            return;
        }
        let main_need = match &self.ask.want {
            requirement if requirement.is_self_rotation(token) => None,
            // A write records its exact path later. A listing is recorded as using the token's whole read access.
            Want::SomePath(need) if need.action != Action::Read => None,
            requirement => requirement.need(),
        };
        authenticator.recorder.record(token.lineage, Some(*address), |tally| {
            if pending.is_denied {
                tally.denied += 1;
                // If any scope of the domain would have sufficed, record the one that `WWW-Authenticate` names.
                for need in &pending.lacking {
                    record(&mut tally.lacking, &Need { is_any_scope: false, ..need.clone() });
                }
            } else {
                tally.allowed += 1;
                let used = main_need.into_iter().chain(&self.ask.also).chain(&pending.used);
                used.for_each(|need| record(&mut tally.used, need));
                pending.delegated.iter().for_each(|scopes| tally.used.merge(scopes));
            }
        });
    }
}

/// Adds `need` to the log, without storing a token that was sent in the path by mistake. The token is cut short with a
/// `*`, which is not valid inside a scope's path, so the log records the parent folder instead.
fn record(log: &mut UseLog, need: &Need) {
    match need.path.as_deref().filter(|path| holds_token(path)) {
        Some(path) => log.record(&Need { path: Some(redact(path).replace('…', "*")), ..need.clone() }),
        None => log.record(need),
    }
}
