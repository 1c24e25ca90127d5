//! The authenticated [`Caller`], and the [`Permit`] that it receives once its request is authorized.

use std::borrow::Cow;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Instant;

use parking_lot::Mutex;

use super::decision::{AccessRequest, Decision, DecisionInput, Denial, Requirement, inactivity_cause};
use super::{Authenticator, Lease};
use crate::accounts::Owner;
use crate::accounts::users::{self, User};
use crate::capacity::Party;
use crate::clock::Timestamp;
use crate::db::IsAbandoned;
use crate::error::{Error, Kind, Result};
use crate::rate_limit_status::{RateLimitStatus, Subject};
use crate::scope::{Action, Need, NeededRefs, ScopeSet, UsageLog};
use crate::secret::{SecretHash, contains_token, redact};
use crate::store::{Actor, Credential};
use crate::tokens::{CompactToken, DenialCause};

/// A client whose token has been identified. It has no access to anything until it is authorized.
#[derive(Clone)]
pub(crate) struct Caller {
    pub(super) authenticator: Arc<Authenticator>,
    /// The hash of the presented secret, which is kept so that the token can be looked up again.
    pub(super) hash: Option<SecretHash>,
    pub(super) token: CompactToken,
    pub(super) owner: Arc<Owner>,
    pub(super) address: IpAddr,
    pub(super) arrived_at: Instant,
    pub(super) is_cross_site: bool,
    /// The guarded service that the token was presented to. It is set only for a token that is bound to a service.
    pub(super) service: Option<String>,
}

impl Caller {
    pub(crate) fn owner_id(&self) -> i64 {
        self.token.user_id
    }

    /// Returns the error for a token that has ended or whose owner is disabled, and notes the cause for the request
    /// log.
    pub(super) fn reject_as_inactive(&self) -> Error {
        self.note_decision(Err(inactivity_cause(&self.token, Timestamp::now())), std::iter::empty());
        Denial::InvalidToken.into()
    }

    pub(super) fn with_input<T>(&self, work: impl FnOnce(&DecisionInput<'_>) -> T) -> T {
        let policy = self.authenticator.store.policy.load();
        let Self { token, owner, is_cross_site, .. } = self;
        let now = Timestamp::now();
        let service = self.service.as_deref();
        work(&DecisionInput { token, owner, policy: &policy, now, is_cross_site: *is_cross_site, service })
    }

    /// Reads the token and its owner again, and returns the updated caller with the lease during which it is valid.
    pub(super) async fn reload(&self) -> Result<(Self, Lease)> {
        let Authenticator { cache, store, .. } = &*self.authenticator;
        let (lease, can_use_cache) = cache.lease_for_next_read();
        let (token, owner) = match self.hash {
            Some(hash) => cache.look_up(hash, can_use_cache).await?.ok_or(Denial::InvalidToken)?,
            // This caller stands for the user who saved a trigger, so there is no secret to look up.
            None => (self.token.clone(), Arc::new(Owner::load(&store.db, self.token.user_id).await?)),
        };
        Ok((Self { token, owner, ..self.clone() }, lease))
    }
}

/// The usage that a request accumulates after it is authorized, until [`Permit::record_usage`] records it.
#[derive(Default)]
struct PendingUsage {
    used: Vec<Need>,
    /// The scopes of another token that the request created or changed.
    delegated: Option<ScopeSet>,
    missing: Vec<Need>,
    denial: Option<DenialCause>,
    is_recorded: bool,
}

/// Proof that a request was allowed. It comes from [`Caller::authorize`] or another permit, and handlers have no other
/// way to get an [`Actor`]. Dropping it records the request's usage once, however many scopes the request needed.
pub(crate) struct Permit {
    pub(super) caller: Caller,
    pub(super) request: AccessRequest,
    /// The admin who sent the request, if the owner is a service account whose tokens the admin is managing.
    pub(super) admin: Option<Arc<Owner>>,
    pub(super) rate_limit_status: Option<RateLimitStatus>,
    pub(super) is_abandoned: Option<IsAbandoned>,
    pending_usage: Mutex<PendingUsage>,
}

impl Permit {
    pub(super) fn new(caller: Caller, request: AccessRequest, rate_limit_status: Option<RateLimitStatus>) -> Self {
        Self { caller, request, admin: None, rate_limit_status, is_abandoned: None, pending_usage: Mutex::default() }
    }

    pub(crate) fn token(&self) -> &CompactToken {
        &self.caller.token
    }

    /// Returns the status of the rate limit with the fewest requests left, among those the request counted against.
    pub(crate) fn rate_limit_status(&self) -> Option<RateLimitStatus> {
        self.rate_limit_status
    }

    /// Returns the user who sent the request: the admin if a service account is being managed, otherwise the owner.
    pub(crate) fn viewer(&self) -> &Owner {
        self.admin.as_ref().unwrap_or(&self.caller.owner)
    }

    pub(crate) fn viewer_workspaces(&self) -> Vec<String> {
        self.viewer().workspaces().map(|(id, _)| id.to_owned()).collect()
    }

    /// Returns a permit that lets an admin's session manage a service account's tokens as if they were the admin's own.
    /// The permit reports the service account's permissions, while the audit log names the admin.
    pub(crate) async fn for_service_account(&self, name: &str) -> Result<Self> {
        self.require(Requirement::Session { admin: true })?;
        let actor = self.actor();
        let owner = Arc::new(Owner::load(actor.db(), users::get_service_account(&actor, name).await?.id).await?);
        let caller = Caller { owner, ..self.caller.clone() };
        let mut permit = Self::new(caller, AccessRequest::global(Requirement::Authenticated), None);
        permit.admin = Some(self.caller.owner.clone());
        permit.is_abandoned.clone_from(&self.is_abandoned);
        Ok(permit)
    }

    pub(crate) fn user(&self) -> &User {
        &self.caller.owner.user
    }

    pub(crate) fn workspace(&self) -> Result<&str> {
        self.request.workspace.as_deref().ok_or_else(|| Error::invalid("This can only be done in a workspace"))
    }

    /// Returns the scope that the request required, including the path that was authorized.
    pub(crate) fn need(&self) -> Option<&Need> {
        self.request.requirement.need()
    }

    pub(crate) fn workspaces(&self) -> Vec<String> {
        let bound = self.token().limits.workspace.as_deref();
        let ids = self.caller.owner.workspaces().map(|(id, _)| id);
        ids.filter(|&id| bound.is_none_or(|bound| bound == id)).map(str::to_owned).collect()
    }

    /// Returns the party to charge for the request. For a public or signed trigger, that is the sender's IP address.
    pub(crate) fn party(&self) -> Party {
        if self.caller.hash.is_some() { self.token().party() } else { Party::address(self.caller.address) }
    }

    /// Makes a long search stop once the client has disconnected. Use this only for requests that change nothing.
    pub(crate) fn cancel_reads_when(&mut self, is_abandoned: Option<IsAbandoned>) {
        self.is_abandoned = is_abandoned;
    }

    pub(crate) fn actor(&self) -> Actor {
        let token = self.token();
        let prefix = token.prefix().to_owned();
        let user = &self.viewer().user;
        Actor {
            store: self.caller.authenticator.store.clone(),
            db: self.caller.authenticator.store.db.for_party(self.party()).cancel_when(self.is_abandoned.clone()),
            user_id: Some(user.id),
            name: user.username.clone(),
            is_admin: user.is_admin,
            service_account: self.admin.as_ref().map(|_| self.user().id),
            workspaces: self.workspaces(),
            address: Some(self.caller.address),
            credential: Some(Credential { id: token.id, prefix, is_session: token.kind.is_session() }),
        }
    }

    fn check(&self, requirement: &Requirement) -> Decision {
        self.caller.with_input(|input| input.authorize(self.request.workspace.as_deref(), requirement, None))
    }

    /// Returns whether `need` would be allowed, without recording it as usage. This is meant for filtering rows.
    pub(crate) fn allows(&self, need: Need) -> bool {
        self.check(&Requirement::Scope(need)).is_ok()
    }

    /// Authorizes something else that the request turns out to need, and records it as usage.
    pub(crate) fn require(&self, requirement: Requirement) -> Result {
        self.check(&requirement).map_err(|denial| self.deny(denial))?;
        self.pending_usage.lock().used.extend(requirement.need().cloned());
        Ok(())
    }

    /// Returns whether the owner's permissions allow `need`, ignoring the token's own limits.
    pub(crate) fn owner_allows(&self, need: &Need) -> bool {
        self.caller.with_input(|input| input.owner_allows(self.request.workspace.as_deref(), |set| set.allows(need)))
    }

    /// Authorizes an action that a token triggers without needing its scope. A read-only token is still denied.
    pub(crate) fn require_owner_permission(&self, need: Need) -> Result {
        self.caller.with_input(|input| input.check_action(&need)).map_err(|denial| self.deny(denial))?;
        if self.owner_allows(&need) { Ok(()) } else { Err(self.deny(Denial::OwnerLacks(need))) }
    }

    /// Records as usage the scopes of another token that the request created or changed. `None` means full access.
    pub(super) fn record_delegated(&self, scopes: Option<&ScopeSet>) {
        let everything = || self.caller.authenticator.policy().catalog().full_access();
        self.pending_usage.lock().delegated = Some(scopes.cloned().unwrap_or_else(everything));
    }

    /// Marks the request as denied despite its permit, and adds the rate limit status to `error`.
    pub(crate) fn reject(&self, error: Error) -> Error {
        let cause = match (&error.kind, error.rate_limit_status.map(|status| status.subject)) {
            (Kind::Throttled { .. }, Some(Subject::User)) => DenialCause::OwnerRateLimit,
            (Kind::Throttled { .. }, _) => DenialCause::RateLimit,
            _ => DenialCause::Other,
        };
        self.reject_for(cause, error)
    }

    pub(super) fn reject_for(&self, cause: DenialCause, error: Error) -> Error {
        self.pending_usage.lock().denial.get_or_insert(cause);
        self.caller.note_decision(Err(cause), std::iter::empty());
        error.with_rate_limit_status(self.rate_limit_status)
    }

    pub(super) fn deny(&self, denial: Denial) -> Error {
        let with_others = |need: &Need| {
            let others = self.caller.with_input(|input| input.denied_extra_needs(&self.request));
            others.into_iter().chain([need.clone()]).collect()
        };
        let missing: Vec<Need> = denial.need().map(with_others).unwrap_or_default();
        self.caller.note_decision(Err(denial.cause()), missing.iter());
        let mut pending = self.pending_usage.lock();
        pending.missing = missing;
        pending.denial = Some(denial.cause());
        drop(pending);
        let allowed_refs = denial.need().and_then(|need| self.describe_allowed_refs(need));
        let mut error = Error::from(denial).with_rate_limit_status(self.rate_limit_status);
        error.message.extend(allowed_refs);
        error
    }

    /// Returns the end of a denial's message, if the caller can write only to some branches or tags of the path.
    fn describe_allowed_refs(&self, need: &Need) -> Option<String> {
        const MAX_LISTED: usize = 20;
        if need.action != Action::Write || !self.caller.authenticator.policy().catalog().has_refs(&need.domain) {
            return None;
        }
        let scopes = self.scopes_in(self.request.workspace.as_deref()?);
        let mut patterns = scopes.ref_patterns(need).map(ToString::to_string);
        let listed = patterns.by_ref().take(MAX_LISTED).collect::<Vec<_>>().join(", ");
        let more = if patterns.next().is_some() { " and more" } else { "" };
        (!listed.is_empty()).then(|| format!(". The token can push only to {listed}{more}"))
    }

    /// Records the request's usage now instead of on drop, so that narrowing sees it while a long request still runs.
    pub(crate) fn record_usage(&self) {
        let Caller { authenticator, token, address, .. } = &self.caller;
        let mut pending = self.pending_usage.lock();
        if !token.kind.is_tracked() || std::mem::replace(&mut pending.is_recorded, true) {
            return;
        }
        let main_need = match &self.request.requirement {
            requirement if requirement.is_self_rotation(token) => None,
            // A write records its exact paths later. A listing names no path, so it is recorded as reading them all.
            Requirement::SomePath(need) if need.action != Action::Read => None,
            requirement => requirement.need(),
        };
        authenticator.recorder.record(token.lineage, Some(*address), |stats| {
            if let Some(cause) = pending.denial {
                stats.denied += 1;
                stats.denial_causes.insert(cause);
                // If any scope of the domain would have sufficed, record the one that `WWW-Authenticate` names.
                for need in &pending.missing {
                    record_need(&mut stats.missing, &Need { is_any_scope: false, ..need.clone() });
                }
            } else {
                stats.allowed += 1;
                let used = main_need.into_iter().chain(&self.request.extra_needs).chain(&pending.used);
                // Refs are left out, so narrowing keeps a token's patterns and does not pin it to yesterday's branches.
                used.for_each(|need| record_need(&mut stats.used, &without_refs(need)));
                pending.delegated.iter().for_each(|scopes| stats.used.merge(scopes));
            }
        });
    }
}

impl Drop for Permit {
    fn drop(&mut self) {
        self.record_usage();
    }
}

fn without_refs(need: &Need) -> Cow<'_, Need> {
    match need.refs {
        NeededRefs::One(_) => Cow::Owned(Need { refs: NeededRefs::All, ..need.clone() }),
        _ => Cow::Borrowed(need),
    }
}

/// Adds `need` to the log, without storing a token that was sent in the path by mistake. The token is cut short with a
/// `*`, which is not valid inside a scope's path, so the log records the parent folder instead.
fn record_need(log: &mut UsageLog, need: &Need) {
    if matches!(&need.refs, NeededRefs::One(name) if contains_token(name)) {
        return record_need(log, &without_refs(need));
    }
    match need.path.as_deref().filter(|path| contains_token(path)) {
        Some(path) => log.record(&Need { path: Some(redact(path).replace('…', "*")), ..need.clone() }),
        None => log.record(need),
    }
}
