use std::collections::BTreeMap;
use std::net::IpAddr;

use axum::http::{HeaderMap, HeaderName, HeaderValue};
use percent_encoding::percent_decode;

use super::operations::Triggers;
use super::queries::{Trigger, find, not_found};
use super::settings::{Settings, is_credential, need};
use crate::access::{AccessRequest, Caller, Permit, Requirement, Verdict, note_permitless};
use crate::clock::Timestamp;
use crate::error::{Error, Kind, Result};
use crate::policy::{PresentedToken, contains_our_token};
use crate::rate_limit_status::RateLimitStatus;
use crate::scope::Action;
use crate::secret::contains_token;
use crate::signature::Signature;
use crate::tokens::{Limits, Token};
use crate::workspace::RunningJob;
use crate::workspace::slots::Sender;

pub(crate) struct TriggerRequest<'a> {
    /// The token that the request presents. An error is reported only if the request needs a token.
    pub(crate) presented: Result<PresentedToken<'a>>,
    pub(crate) headers: &'a HeaderMap,
    /// The body exactly as it was received, because those are the bytes that the sender signs.
    pub(crate) body: &'a [u8],
    pub(crate) address: IpAddr,
}

impl TriggerRequest<'_> {
    fn presented(&self) -> Result<&PresentedToken<'_>> {
        self.presented.as_ref().map_err(Error::clone)
    }
}

/// A request that has been authorized to fire a trigger.
pub(crate) struct TriggerPermit<'a> {
    triggers: Triggers<'a>,
    settings: &'a Settings,
    permit: Permit,
}

impl<'a> Triggers<'a> {
    /// Finds the trigger at `path`. If there is none, any token that was sent is still authorized before the 404.
    pub(crate) async fn resolve(self, path: &str, request: &TriggerRequest<'_>) -> Result<Trigger> {
        if let Some(trigger) = find(&self.runner.store.db, path).await? {
            return Ok(trigger);
        }
        if request.presented()?.token.is_some() {
            let caller = self.authenticate(request).await?;
            let permit = caller.authorize_in_token_workspace(Requirement::Scope(need(Action::Read, path))).await?;
            return Err(not_found(path).with_rate_limit_status(permit.rate_limit_status()));
        }
        Err(not_found(path))
    }

    pub(crate) async fn authorize(
        self,
        trigger: &'a Trigger,
        request: &TriggerRequest<'_>,
    ) -> Result<TriggerPermit<'a>> {
        let settings = &trigger.settings;
        let permit = match &settings.signature {
            Some(signature) => self.authorize_signed(trigger, signature, request).await?,
            None if settings.is_public => self.authorize_editor(trigger, request.address).await?,
            None => self.authorize_token(trigger, request).await?,
        };
        Ok(TriggerPermit { triggers: self, settings, permit })
    }

    async fn authenticate(self, request: &TriggerRequest<'_>) -> Result<Caller> {
        self.authenticator.authenticate(request.presented()?, request.address).await
    }

    async fn authorize_token(self, trigger: &Trigger, request: &TriggerRequest<'_>) -> Result<Permit> {
        let requirement = Requirement::Scope(need(Action::Read, &trigger.settings.path));
        let access = AccessRequest::in_workspace(&trigger.workspace_id, requirement);
        let permit = self.authenticate(request).await?.authorize(access).await?;
        permit.require_owner_permission(trigger.settings.target().run_need())?;
        Ok(permit)
    }

    /// Returns a permit for the user who last saved the trigger, provided that they can still run its target.
    async fn authorize_editor(self, trigger: &Trigger, address: IpAddr) -> Result<Permit> {
        let requirement = Requirement::Scope(trigger.settings.target().run_need());
        let access = AccessRequest::in_workspace(&trigger.workspace_id, requirement);
        let editor = self.authenticator.on_behalf_of(&self.runner.store, trigger.editor_id, address).await?;
        editor.authorize(access).await.map_err(|error| match error.kind {
            Kind::InvalidToken | Kind::Forbidden(_) => {
                Error::forbidden("The person who last saved this trigger can no longer run its script or flow")
            }
            _ => error,
        })
    }

    async fn authorize_signed(
        self,
        trigger: &Trigger,
        signature: &Signature,
        request: &TriggerRequest<'_>,
    ) -> Result<Permit> {
        let claim = signature.scheme.parse_signature(request.headers)?;
        let permit = self.authorize_editor(trigger, request.address).await?;
        let key = self.signing_key(&permit, signature).await.map_err(|error| match error.kind {
            Kind::Forbidden(_) => {
                Error::forbidden("The person who last saved this trigger can no longer read its signing secret")
            }
            // Do not reveal the variable's path to an unauthenticated caller.
            Kind::NotFound | Kind::Invalid => {
                let message = "The trigger has no secret to check the signature with";
                Error::new(Kind::BadSignature, message).with_cause(error)
            }
            _ => error,
        })?;
        claim.verify(&key, request.body, Timestamp::now())?;
        Ok(permit)
    }
}

impl TriggerPermit<'_> {
    /// Applies the trigger's rate limit. Only authorized requests count, so forged ones cannot use up the limit.
    pub(crate) async fn apply_rate_limit(&mut self) -> Result {
        if let Some(limit) = self.settings.rate_limit {
            self.permit.apply_trigger_rate_limit(&self.settings.path, limit).await?;
        }
        // A token that was sent to a public or signed trigger has had no decision, and its request is now allowed.
        note_permitless();
        Ok(())
    }

    pub(crate) fn rate_limit_status(&self) -> Option<RateLimitStatus> {
        self.permit.rate_limit_status()
    }

    /// Returns the headers that the trigger passes to its target, by lowercase name, or `None` if it lists none.
    pub(crate) fn headers(&self, headers: &HeaderMap) -> Option<BTreeMap<String, String>> {
        let policy = self.triggers.authenticator.policy();
        // Check for credential headers again, because the policy may have changed since the trigger was saved.
        let names = self.settings.headers.iter().filter_map(|name| name.parse().ok());
        let forwarded = names.filter(|name| !is_credential(name, &policy)).filter_map(|name: HeaderName| {
            let is_safe = |value: &&HeaderValue| !contains_our_token(value) && !contains_encoded_token(value);
            let values = headers.get_all(&name).iter().filter(is_safe);
            let values: Vec<_> = values.map(|value| String::from_utf8_lossy(value.as_bytes())).collect();
            (!values.is_empty()).then(|| (name.to_string(), values.join(", ")))
        });
        (!self.settings.headers.is_empty()).then(|| forwarded.collect())
    }

    /// Checks the target's files as [`Self::fire`] does, without running anything.
    pub(crate) async fn dry_run(&self) -> Result {
        self.triggers.runner.library.steps(&self.permit, &self.settings.target()).await.map(drop)
    }

    pub(crate) async fn fire(&self, arguments: &str) -> Result<RunningJob> {
        let sender = match self.settings {
            Settings { signature: Some(_), .. } => Sender::Signed,
            Settings { is_public: true, .. } => Sender::Anonymous,
            _ => Sender::WithToken,
        };
        self.triggers.runner.start(&self.permit, &self.settings.target(), arguments, sender).await
    }
}

/// Returns whether a header contains a percent-encoded token, as it can when a proxy copies the URL into it.
fn contains_encoded_token(value: &HeaderValue) -> bool {
    contains_token(&percent_decode(value.as_bytes()).decode_utf8_lossy())
}

/// Returns the decision that [`Triggers::authorize`] would make for `token`, which is one of the caller's own tokens.
pub(in crate::workspace) async fn test_access(
    permit: &Permit,
    token: &Token,
    path: &str,
    address: Option<IpAddr>,
) -> Result<Verdict> {
    let trigger = find(permit.actor().db(), path).await?;
    let Trigger { settings, workspace_id, .. } = trigger.ok_or_else(|| not_found(path))?;
    if settings.signature.is_some() {
        return Ok(Verdict::without_needs(
            false,
            "The trigger requires its sender's signature, and does not accept tokens",
        ));
    }
    if settings.is_public {
        return Ok(Verdict::without_needs(true, "The trigger is public, so it needs no token"));
    }
    let access = |need| AccessRequest::in_workspace(&workspace_id, Requirement::Scope(need));
    let verdict = permit.test(token, &access(need(Action::Read, path)), address);
    // Running the target needs no scope on the token. Without scopes, only the owner's permissions and read-only apply.
    let unscoped = Token { limits: Limits { scopes: None, ..token.limits.clone() }, ..token.clone() };
    let run_verdict = permit.test(&unscoped, &access(settings.target().run_need()), address);
    Ok(if verdict.allowed && !run_verdict.allowed { run_verdict } else { verdict })
}
