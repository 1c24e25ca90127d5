//! Authorization of requests to triggers.

use std::collections::BTreeMap;
use std::net::IpAddr;

use axum::http::{HeaderMap, HeaderName, HeaderValue};
use percent_encoding::percent_decode;

use super::editing::Triggers;
use super::settings::{Settings, is_credential, need};
use super::stored::{Trigger, find, missing};
use crate::access::{Ask, Caller, Permit, Verdict, Want};
use crate::clock::Timestamp;
use crate::error::{Error, Kind, Result};
use crate::policy::{Presented, holds_ours};
use crate::rate_left::RateLeft;
use crate::scope::Action;
use crate::secret::holds_token;
use crate::signature::Signature;
use crate::tokens::{Limits, Token};
use crate::workspace::Running;
use crate::workspace::slots::Sender;

/// A request to a trigger's URL.
pub(crate) struct Arrival<'a> {
    /// The token that the request presents. An error is reported only if the request needs a token.
    pub(crate) presented: Result<Presented<'a>>,
    pub(crate) headers: &'a HeaderMap,
    /// The body exactly as it was received, because those are the bytes that the sender signs.
    pub(crate) body: &'a [u8],
    pub(crate) address: IpAddr,
}

impl Arrival<'_> {
    fn presented(&self) -> Result<&Presented<'_>> {
        self.presented.as_ref().map_err(Error::clone)
    }
}

/// A request that has been authorized to fire a trigger.
pub(crate) struct Admitted<'a> {
    triggers: Triggers<'a>,
    settings: &'a Settings,
    permit: Permit,
}

impl<'a> Triggers<'a> {
    /// Finds the trigger at `path`. If there is none, a caller that sent a token must be authorized to get the 404.
    pub(crate) async fn addressed(self, path: &str, request: &Arrival<'_>) -> Result<Trigger> {
        if let Some(trigger) = find(&self.runner.store.db, path).await? {
            return Ok(trigger);
        }
        if request.presented()?.token.is_some() {
            let permit = self.identify(request).await?.decide_at_home(Want::Scope(need(Action::Read, path))).await?;
            return Err(missing(path).with_rate_left(permit.rate_left()));
        }
        Err(missing(path))
    }

    pub(crate) async fn admit(self, trigger: &'a Trigger, request: &Arrival<'_>) -> Result<Admitted<'a>> {
        let settings = &trigger.settings;
        let permit = match &settings.signature {
            Some(signature) => self.by_signature(trigger, signature, request).await?,
            None if settings.is_public => self.as_saver(trigger, request.address).await?,
            None => self.by_token(trigger, request).await?,
        };
        Ok(Admitted { triggers: self, settings, permit })
    }

    async fn identify(self, request: &Arrival<'_>) -> Result<Caller> {
        self.gate.identify(request.presented()?, request.address).await
    }

    async fn by_token(self, trigger: &Trigger, request: &Arrival<'_>) -> Result<Permit> {
        let access = Ask::within(&trigger.workspace_id, Want::Scope(need(Action::Read, &trigger.settings.path)));
        let permit = self.identify(request).await?.decide(access).await?;
        permit.require_of_owner(trigger.settings.target().to_run())?;
        Ok(permit)
    }

    /// Returns a permit for the user who last saved the trigger, provided that they can still run its target.
    async fn as_saver(self, trigger: &Trigger, address: IpAddr) -> Result<Permit> {
        let access = Ask::within(&trigger.workspace_id, Want::Scope(trigger.settings.target().to_run()));
        let editor = self.gate.on_behalf_of(&self.runner.store, trigger.editor_id, address).await?;
        editor.decide(access).await.map_err(|error| match error.kind {
            Kind::InvalidToken | Kind::Forbidden(_) => {
                Error::forbidden("The trigger's owner may no longer run its target")
            }
            _ => error,
        })
    }

    async fn by_signature(self, trigger: &Trigger, signature: &Signature, request: &Arrival<'_>) -> Result<Permit> {
        let claim = signature.scheme.claim(request.headers)?;
        let permit = self.as_saver(trigger, request.address).await?;
        let key = self.signing_key(&permit, signature).await.map_err(|error| match error.kind {
            Kind::Forbidden(_) => Error::forbidden("The trigger's owner may no longer read its secret"),
            // Do not reveal the variable's path to an unauthenticated caller.
            Kind::NotFound | Kind::Invalid => {
                Error::new(Kind::BadSignature, "The trigger has no secret to check the signature with").because(error)
            }
            _ => error,
        })?;
        claim.verify(&key, request.body, Timestamp::now())?;
        Ok(permit)
    }
}

impl Admitted<'_> {
    /// Applies the trigger's rate limit. Only authorized requests count, so forged ones cannot use up the limit.
    pub(crate) async fn count(&mut self) -> Result {
        let Some(limit) = self.settings.rate_limit else { return Ok(()) };
        self.permit.count_for_trigger(&self.settings.path, limit).await
    }

    pub(crate) fn rate_left(&self) -> Option<RateLeft> {
        self.permit.rate_left()
    }

    /// Returns the headers that the trigger passes to its target, by lowercase name, or `None` if it lists none.
    pub(crate) fn headers(&self, headers: &HeaderMap) -> Option<BTreeMap<String, String>> {
        let policy = self.triggers.gate.policy();
        // Check for credential headers again, because the policy may have changed since the trigger was saved.
        let names = self.settings.headers.iter().filter_map(|name| name.parse().ok());
        let forwarded = names.filter(|name| !is_credential(name, &policy)).filter_map(|name: HeaderName| {
            let values =
                headers.get_all(&name).iter().filter(|value| !holds_ours(value) && !holds_escaped_token(value));
            let values: Vec<_> = values.map(|value| String::from_utf8_lossy(value.as_bytes())).collect();
            (!values.is_empty()).then(|| (name.to_string(), values.join(", ")))
        });
        (!self.settings.headers.is_empty()).then(|| forwarded.collect())
    }

    /// Checks the target's files as [`Self::fire`] does, without running anything.
    pub(crate) async fn could_fire(&self) -> Result {
        self.triggers.runner.library.steps(&self.permit, &self.settings.target()).await.map(drop)
    }

    pub(crate) async fn fire(&self, arguments: &str) -> Result<Running> {
        let sender = match self.settings {
            Settings { signature: Some(_), .. } => Sender::Signer,
            Settings { is_public: true, .. } => Sender::Anyone,
            _ => Sender::WithToken,
        };
        self.triggers.runner.start(&self.permit, &self.settings.target(), arguments, sender).await
    }
}

/// Returns whether a header contains a percent-encoded token. Proxies copy the request's URL into headers.
fn holds_escaped_token(value: &HeaderValue) -> bool {
    holds_token(&percent_decode(value.as_bytes()).decode_utf8_lossy())
}

/// Returns the decision that [`Triggers::authorize`] would make for `token`, which is one of the caller's own tokens.
pub(in crate::workspace) async fn test(
    permit: &Permit,
    token: &Token,
    path: &str,
    address: Option<IpAddr>,
) -> Result<Verdict> {
    let Trigger { settings, workspace_id, .. } = find(permit.actor().db(), path).await?.ok_or_else(|| missing(path))?;
    if settings.signature.is_some() {
        return Ok(Verdict::without_needs(false, "The trigger needs its sender's signature: no token opens it"));
    }
    if settings.is_public {
        return Ok(Verdict::without_needs(true, "The trigger is public: it needs no token"));
    }
    let verdict = permit.test(token, &Ask::within(&workspace_id, Want::Scope(need(Action::Read, path))), address);
    // Running the target needs no scope on the token. Without scopes, only the owner's permissions and read-only apply.
    let unscoped = Token { limits: Limits { scopes: None, ..token.limits.clone() }, ..token.clone() };
    let to_run = permit.test(&unscoped, &Ask::within(&workspace_id, Want::Scope(settings.target().to_run())), address);
    Ok(if verdict.allowed && !to_run.allowed { to_run } else { verdict })
}
