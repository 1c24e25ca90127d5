//! Loads a token for editing, and changes its label and scopes.

use super::create::{MAX_SCOPES_BYTES, parse_label, parse_scopes};
use super::family::{live_replacement, record_widening};
use super::limits::{Limit, scopes_text};
use super::old_secrets::{ScopeNarrower, replace_scopes};
use super::row::{find, load_calling_token, no_such_token};
use super::{Limits, Token, TokenKind, TokenRules, usage};
use crate::audit::Action;
use crate::clock::Timestamp;
use crate::db::{Target, Tx, sql};
use crate::error::{Error, Result};
use crate::scope::ScopeSet;
use crate::storage::{self, StoredBytes};
use crate::store::Actor;
use crate::version::Precondition;

/// What precedes the prefix of a rotated token's replacement in an error. `scopekey run` looks for it.
pub(crate) const REPLACED_BY: &str = ", and replaced by ";

/// Loads one of the actor's listed tokens. A revoked token is reported as not found.
pub(crate) async fn load(actor: &Actor, prefix: &str) -> Result<Token> {
    let token = find(actor.db(), actor.owner_id()?, prefix).await?;
    match (token.revoked_at, token.replaced_at) {
        (None, _) => Ok(token),
        (Some(_), Some(_)) => Err(Error::not_found(describe_replacement(actor.db(), &token).await?)),
        (Some(_), None) => Err(no_such_token(prefix)),
    }
}

/// Loads a listed token, even if it is revoked. Only an admin can load another user's.
pub(crate) async fn load_any(actor: &Actor, owner_id: i64, prefix: &str) -> Result<Token> {
    actor.require_self_or_admin(owner_id)?;
    find(actor.db(), owner_id, prefix).await
}

pub(crate) async fn set_label(
    actor: &Actor,
    prefix: &str,
    label: Option<&str>,
    precondition: &Precondition,
) -> Result<Token> {
    let label = parse_label(label)?;
    let mut tx = actor.begin_as_owner().await?;
    let (token, _) = load_editable(&mut tx, actor, prefix).await?;
    precondition.check(|| [token.label_version(), token.version()])?;
    let update = sql("UPDATE tokens SET label = $2, label_folded = $3 WHERE id = $1").bind(token.id);
    update.bind(label.as_ref()).bind(label.as_deref().map(str::to_lowercase)).run(&mut tx).await?;
    let bytes = label.as_ref().map_or(0, String::len) as i64 - token.label.as_ref().map_or(0, String::len) as i64;
    storage::add(&mut tx, storage::Kind::Tokens, StoredBytes { user_id: token.user_id, bytes }).await?;
    let detail = format!("label was {}", token.label.as_deref().unwrap_or("empty"));
    let token = Token { label, ..token };
    token.audit_event(Action::TokenEdit).detail(&detail).record(&mut tx, actor).await?;
    tx.commit().await.map(|()| token)
}

/// Replaces a token's scopes. `None` gives the token full access.
pub(crate) async fn set_scopes(
    actor: &Actor,
    prefix: &str,
    scopes: Option<&[String]>,
    precondition: &Precondition,
) -> Result<Option<ScopeSet>> {
    // A token that predates the size limit can still be edited, as long as its scopes do not grow.
    let size = sql("SELECT CAST(OCTET_LENGTH(scopes) AS BIGINT) FROM tokens WHERE prefix = $1 AND user_id = $2");
    let size: Option<(Option<i64>,)> = size.bind(prefix).bind(actor.owner_id()?).optional(actor.db()).await?;
    let max_bytes = size.and_then(|(size,)| usize::try_from(size?).ok()).unwrap_or(0).max(MAX_SCOPES_BYTES);
    let scopes = parse_scopes(actor, scopes, max_bytes)?;
    let mut tx = actor.begin_as_owner().await?;
    let (token, caller) = load_editable(&mut tx, actor, prefix).await?;
    precondition.check(|| [token.scopes_version(), token.version()])?;
    let limits = Limits { scopes: scopes.clone(), ..token.limits.clone() };
    let rules = TokenRules::load(&mut tx, actor).await?;
    rules.check_scopes(scopes.is_some())?;
    rules.check_edit(&token.limits, &limits)?;
    if let Some(caller) = &caller {
        limits.require_inside(&caller.limits)?;
        if !scopes.fits_inside(&token.limits.scopes) {
            record_widening(&mut tx, caller, &token).await?;
        }
    }
    write_scopes(tx, actor, &token, caller.as_ref(), scopes.as_ref()).await.map(|()| scopes)
}

/// Narrows a token to the scopes proposed from its usage. Fails if `expected` is given and differs from the proposal.
pub(crate) async fn narrow(actor: &Actor, prefix: &str, expected: Option<&str>) -> Result<ScopeSet> {
    let history = usage::history(actor, &find(actor.db(), actor.owner_id()?, prefix).await?).await?;
    let mut tx = actor.begin_as_owner().await?;
    let (token, caller) = load_editable(&mut tx, actor, prefix).await?;
    let proposal = history.proposal(&token);
    let proposal = proposal
        .ok_or_else(|| Error::conflict("The token cannot be narrowed yet, because it has not used any scope"))?;
    if expected.is_some_and(|expected| expected != proposal.to_string()) {
        return Err(Error::conflict(
            "The token or its usage has changed, so nothing was saved. Review the new proposal.",
        ));
    }
    write_scopes(tx, actor, &token, caller.as_ref(), Some(&proposal)).await?;
    Ok(proposal)
}

/// Loads a token for editing, and the calling token if there is one. Fails if the token has been rotated or revoked, or
/// does not fit inside the calling token.
pub(super) async fn load_editable(tx: &mut Tx, actor: &Actor, prefix: &str) -> Result<(Token, Option<Token>)> {
    let token = find(&mut *tx, actor.owner_id()?, prefix).await?;
    let caller = load_calling_token(tx, actor).await?;
    require_current(tx, &token).await?;
    caller.iter().try_for_each(|caller| token.limits.require_inside(&caller.limits))?;
    Ok((token, caller))
}

pub(super) async fn require_current(tx: &mut Tx, token: &Token) -> Result {
    if token.replaced_at.is_some() {
        return Err(Error::conflict(describe_replacement(tx, token).await?));
    }
    if token.revoked_at.is_some() {
        return Err(Error::not_found(format!("The token {} has been revoked", token.prefix)));
    }
    Ok(())
}

/// Says when a token was rotated, and names its replacement if that still works.
async fn describe_replacement(target: impl Into<Target<'_>>, token: &Token) -> Result<String> {
    let when = token.replaced_at.map(Timestamp::format_relative).unwrap_or_default();
    let rotated = format!("The token {} was rotated {when}", token.prefix);
    Ok(match live_replacement(target, &token.to_summary()).await? {
        Some(replacement) => format!("{rotated}{REPLACED_BY}{}", replacement.prefix),
        None => rotated,
    })
}

/// Writes the scopes and commits. `token` and `caller` must be what [`load_editable`] returned in `tx`.
async fn write_scopes(
    mut tx: Tx,
    actor: &Actor,
    token: &Token,
    caller: Option<&Token>,
    scopes: Option<&ScopeSet>,
) -> Result {
    // An old secret in its grace period loses the access that the token loses, but never gains any.
    if let Some(scopes) = scopes {
        let mut narrower = ScopeNarrower::new(scopes);
        let mut is_split = false;
        // Only megabytes of old scopes need extra transactions. Each only removes access, so it is safe on its own.
        while !narrower.step(&mut tx, token).await? {
            tx.commit_step().await?;
            tx = actor.begin_as_owner().await?;
            is_split = true;
        }
        if is_split {
            let (current_token, current_caller) = load_editable(&mut tx, actor, &token.prefix).await?;
            let is_same_caller = current_caller.as_ref().map(|now| &now.limits) == caller.map(|before| &before.limits);
            if current_token.limits != token.limits || !is_same_caller {
                return Err(Error::conflict("The token was changed while it was being edited. Try again."));
            }
        }
    }
    let before = token.limits.scopes.as_ref();
    // A widened webhook or trigger token is unsafe to share. It becomes personal, so that a leak report revokes it.
    if token.kind.is_shared() && !scopes.zip(before).is_some_and(|(after, before)| after.is_subset_of(before)) {
        let update = sql("UPDATE tokens SET kind = $2 WHERE id = $1").bind(token.id);
        update.bind(TokenKind::Personal.as_str()).run(&mut tx).await?;
    }
    replace_scopes(&mut tx, token.user_id, token.id, scopes.map(ToString::to_string)).await?;
    let detail = format!("scopes: {} (were: {})", scopes_text(scopes), scopes_text(before));
    token.audit_event(Action::TokenEdit).detail(&detail).record(&mut tx, actor).await?;
    tx.commit().await
}
