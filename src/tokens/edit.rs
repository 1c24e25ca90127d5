//! Changing a token's label and scopes.

use super::create::{checked_label, checked_scopes};
use super::family::note_widening;
use super::limits::scopes_text;
use super::row::{fetch, find, parent_of, secrets_up_to, select};
use super::{Limits, Token, TokenKind, usage};
use crate::audit::Action;
use crate::db::{Tx, sql};
use crate::error::{Error, Result};
use crate::scope::ScopeSet;
use crate::store::Actor;

pub(crate) async fn set_label(actor: &Actor, prefix: &str, label: Option<&str>) -> Result<Token> {
    let label = checked_label(label)?;
    let mut tx = actor.begin_as_owner().await?;
    let (token, _) = editable(&mut tx, actor, prefix).await?;
    sql("UPDATE tokens SET label = $2, label_folded = $3 WHERE id = $1")
        .bind(token.id)
        .bind(label.as_ref())
        .bind(label.as_deref().map(str::to_lowercase))
        .run(&mut tx)
        .await?;
    let detail = format!("label was {}", token.label.as_deref().unwrap_or("empty"));
    let token = Token { label, ..token };
    token.event(Action::TokenEdit).detail(&detail).record(&mut tx, actor).await?;
    tx.commit().await.map(|()| token)
}

/// `None` gives full access.
pub(crate) async fn set_scopes(actor: &Actor, prefix: &str, scopes: Option<&[String]>) -> Result<Option<ScopeSet>> {
    let scopes = checked_scopes(actor, scopes)?;
    let mut tx = actor.begin_as_owner().await?;
    let (token, caller) = editable(&mut tx, actor, prefix).await?;
    if let Some(caller) = caller {
        Limits { scopes: scopes.clone(), ..token.limits.clone() }.require_inside(&caller.limits)?;
        let keeps_inside = |before: &ScopeSet| scopes.as_ref().is_some_and(|after| after.fits_inside(before));
        if !token.limits.scopes.as_ref().is_none_or(keeps_inside) {
            note_widening(&mut tx, &caller, &token).await?;
        }
    }
    write_scopes(&mut tx, actor, &token, scopes.clone()).await?;
    tx.commit().await.map(|()| scopes)
}

/// Applies the proposal from recorded use. With `seen`, only if it is still the one that was shown.
pub(crate) async fn narrow(actor: &Actor, prefix: &str, seen: Option<&str>) -> Result<ScopeSet> {
    let history = usage::history(actor, &find(actor.db(), actor.owner_id()?, prefix).await?).await?;
    let mut tx = actor.begin_as_owner().await?;
    let (token, _) = editable(&mut tx, actor, prefix).await?;
    let proposal = history.proposal(&token);
    let proposal = proposal.ok_or_else(|| Error::conflict("No use is recorded that the token could be narrowed to"))?;
    if seen.is_some_and(|seen| seen != proposal.to_string()) {
        return Err(Error::conflict("The token or its use has changed. Look at the new proposal first."));
    }
    write_scopes(&mut tx, actor, &token, Some(proposal.clone())).await?;
    tx.commit().await?;
    Ok(proposal)
}

/// One of the actor's current tokens, and the token that it has to stay inside, if the actor is one.
pub(super) async fn editable(tx: &mut Tx, actor: &Actor, prefix: &str) -> Result<(Token, Option<Token>)> {
    let token = find(&mut *tx, actor.owner_id()?, prefix).await?;
    let caller = parent_of(tx, actor).await?;
    require_current(&token)?;
    caller.iter().try_for_each(|caller| token.limits.require_inside(&caller.limits))?;
    Ok((token, caller))
}

pub(super) fn require_current(token: &Token) -> Result {
    if token.replaced_at.is_some() {
        return Err(Error::conflict(format!("The token {} has already been rotated", token.prefix)));
    }
    if token.revoked_at.is_some() {
        return Err(Error::not_found(format!("The token {} has been revoked", token.prefix)));
    }
    Ok(())
}

async fn write_scopes(tx: &mut Tx, actor: &Actor, token: &Token, scopes: Option<ScopeSet>) -> Result {
    let before = token.limits.scopes.as_ref();
    let narrows = scopes.as_ref().zip(before).is_some_and(|(after, before)| after.fits_inside(before));
    for each in fetch(secrets_up_to(select, token.lineage, token.id), &mut *tx).await? {
        // An old secret in its grace period loses what the token loses, and gains nothing.
        let (kind, scopes) = match (&each.limits.scopes, &scopes) {
            // Once widened, a webhook token is no longer safe to share, and a leak report revokes it.
            _ if each.id == token.id => (if narrows { each.kind } else { TokenKind::Personal }, scopes.clone()),
            (Some(old), Some(new)) => (each.kind, Some(old.intersection(new))),
            (old, new) => (each.kind, old.clone().or(new.clone())),
        };
        let update = sql("UPDATE tokens SET kind = $2, scopes = $3 WHERE id = $1").bind(each.id).bind(kind.as_str());
        update.bind(scopes.map(|scopes| scopes.to_string())).run(tx).await?;
        tx.tokens_changed(&[each.id]).await?;
    }
    let detail = format!("scopes: {} (were: {})", scopes_text(scopes.as_ref()), scopes_text(before));
    token.event(Action::TokenEdit).detail(&detail).record(tx, actor).await
}
