//! Changes a token's expiry, IP addresses, rate limit, budget and read-only flag.

use super::create::{check_workspace, reject_past_expiry};
use super::edit::load_editable;
use super::family::{descendants, invalidate_descendants, record_widening};
use super::row::{fetch_summaries, find, find_summary, select_secrets, select_summary, write_limits};
use super::token_quotas::load_quotas;
use super::{Limit, LimitChanges, Limits, QuotaHolder, QuotaLimit, Token, TokenRules};
use crate::audit::Action;
use crate::clock::Timestamp;
use crate::db::Tx;
use crate::error::{Error, Result};
use crate::storage::{self, StoredBytes};
use crate::store::Actor;
use crate::version::Precondition;

pub(crate) async fn set_limits(
    actor: &Actor,
    prefix: &str,
    changes: LimitChanges,
    precondition: &Precondition,
) -> Result<Token> {
    let is_ended_ancestor = edits_ended_ancestor(actor, prefix, &changes).await?;
    let mut tx = actor.begin_as_owner().await?;
    let rules = TokenRules::load(&mut tx, actor).await?;
    if is_ended_ancestor {
        let ancestor = find(&mut tx, actor.owner_id()?, prefix).await?;
        precondition.check(|| [ancestor.version()])?;
        let limits = changed_limits(actor, rules, &ancestor, changes)?;
        write(&mut tx, &ancestor, ancestor.id, &limits).await?;
        return commit_edit(tx, actor, ancestor, limits).await;
    }
    let (token, caller) = load_editable(&mut tx, actor, prefix).await?;
    precondition.check(|| [token.limits_version(), token.version()])?;
    // An expired token is assumed to be harmless, whoever has it, so it can never be revived.
    if token.is_expired(Timestamp::now()) {
        return Err(Error::invalid(format!("The token {prefix} has expired. Create a new one.")));
    }
    let limits = changed_limits(actor, rules, &token, changes)?;
    rules.check_edit(&token.limits, &limits)?;
    if let Some(caller) = caller {
        limits.require_inside(&caller.limits)?;
        reject_raising_own_quota(&mut tx, &caller, &token, &limits).await?;
        if limits.require_inside(&token.limits).is_err() {
            record_widening(&mut tx, &caller, &token).await?;
        }
    }
    for secret in fetch_summaries(select_secrets(select_summary, token.lineage, token.id), &mut tx).await? {
        // An old secret in its grace period loses the access that the token loses, but never gains any.
        let narrowed = secret.limits.with_scopes_and_expiry(None, secret.limits.expires_at).intersect(&limits);
        write(&mut tx, &token, secret.id, if secret.id == token.id { &limits } else { &narrowed }).await?;
    }
    commit_edit(tx, actor, token, limits).await
}

/// Returns whether a session is changing only the rate limit or the budget of a revoked or expired token that has
/// descendants. That edit is allowed because these limits still apply to the descendants.
async fn edits_ended_ancestor(actor: &Actor, prefix: &str, changes: &LimitChanges) -> Result<bool> {
    let only_quotas =
        LimitChanges { rate_limit: changes.rate_limit, budget: changes.budget, ..LimitChanges::default() };
    if *changes == LimitChanges::default() || *changes != only_quotas || actor.calling_token().is_some() {
        return Ok(false);
    }
    let token = find_summary(actor.db(), actor.owner_id()?, prefix).await?;
    let has_ended = token.replaced_at.is_none() && !token.is_live(Timestamp::now());
    Ok(has_ended && !descendants(actor.db(), token.lineage).await?.is_empty())
}

/// Fails if the edit raises a quota that the caller counts against. Fitting inside the caller is not enough,
/// because an ancestor's limit may have been lowered below the caller's own.
async fn reject_raising_own_quota(tx: &mut Tx, caller: &Token, token: &Token, limits: &Limits) -> Result {
    let quotas = load_quotas(tx, caller.id, caller.lineage).await?;
    for quota in quotas.iter().filter(|quota| quota.key.holder == QuotaHolder::Lineage(token.lineage)) {
        let raised = match quota.limit {
            QuotaLimit::Rate(rate) if !limits.rate_limit.fits_inside(&Some(rate)) => "rate limit",
            QuotaLimit::Budget(budget) if !limits.budget.fits_inside(&Some(budget)) => "budget",
            _ => continue,
        };
        return Err(Error::forbidden(format!("A token cannot raise a {raised} that applies to itself")));
    }
    Ok(())
}

/// Invalidates the affected descendants, records the audit event and commits. `limits` must already be written.
async fn commit_edit(mut tx: Tx, actor: &Actor, token: Token, limits: Limits) -> Result<Token> {
    // An earlier expiry can end an old secret, and with it that secret's own quotas.
    let may_end_old_secret = token.id != token.lineage && limits.expires_at != token.limits.expires_at;
    if limits.rate_limit != token.limits.rate_limit || limits.budget != token.limits.budget || may_end_old_secret {
        invalidate_descendants(&mut tx, token.lineage).await?;
    }
    let detail = format!("limits: {} (were: {})", describe(&limits), describe(&token.limits));
    token.audit_event(Action::TokenEdit).detail(&detail).record(&mut tx, actor).await?;
    tx.commit().await.map(|()| Token { limits, ..token })
}

fn changed_limits(actor: &Actor, rules: TokenRules, token: &Token, mut changes: LimitChanges) -> Result<Limits> {
    reject_past_expiry(&changes)?;
    match changes.expires_at {
        Some(Some(expires_at)) => rules.check_expiry(expires_at, Some(token))?,
        // Asking for no expiry gives the latest one that the rules allow.
        Some(None) => changes.expires_at = Some(rules.latest_expiry(token)),
        None => {}
    }
    check_workspace(actor, &changes)?;
    changes.apply_to(token.limits.clone())
}

async fn write(tx: &mut Tx, token: &Token, secret_id: i64, limits: &Limits) -> Result {
    let bytes = write_limits(tx, secret_id, limits).await?;
    storage::add(tx, storage::Kind::Tokens, StoredBytes { user_id: token.user_id, bytes }).await
}

fn describe(limits: &Limits) -> String {
    let text = limits.describe_without_scopes().join("; ");
    if text.is_empty() { "none".to_owned() } else { text }
}
