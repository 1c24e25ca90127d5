//! Marks tokens as revoked or expired within a single transaction.

use super::family::{CHUNK_SIZE, RevokeExtent, invalidate_descendants, select_cascaded, with_access_tokens};
use super::row::{fetch_summaries, select_secrets, select_summary};
use super::{Omitted, Token};
use crate::audit::{self, Action};
use crate::clock::Timestamp;
use crate::db::{Db, Tx, sql};
use crate::error::Result;
use crate::store::Actor;

/// A token that was revoked along with another.
pub(super) struct RevokedToken {
    pub(super) id: i64,
    pub(super) lineage: i64,
    pub(super) prefix: String,
}

impl From<Token<Omitted>> for RevokedToken {
    fn from(Token { id, lineage, prefix, .. }: Token<Omitted>) -> Self {
        Self { id, lineage, prefix }
    }
}

/// Revokes a token, its earlier secrets and the other tokens that `extent` covers. Returns those other tokens.
pub(super) async fn revoke_in_tx(
    tx: &mut Tx,
    actor: &Actor,
    token: &Token<Omitted>,
    extent: RevokeExtent,
) -> Result<Vec<RevokedToken>> {
    tx.require_lease_wait();
    let mut secrets = fetch_summaries(select_secrets(select_summary, token.lineage, token.id), &mut *tx).await?;
    let others = fetch_summaries(select_cascaded(token, extent), &mut *tx).await?;
    secrets.extend(with_access_tokens(tx, others.clone()).await?);
    let has_own_quota = |old: &Token<Omitted>| old.replaced_at.is_some() && old.limits.has_quota();
    if !extent.cascade && secrets.iter().any(has_own_quota) {
        // An old secret's own quotas end with it, including for the tokens that it created.
        invalidate_descendants(tx, token.lineage).await?;
    }
    revoke_secrets(tx, actor, Reason::Cascade(token), &secrets).await?;
    Ok(others.into_iter().map(RevokedToken::from).collect())
}

/// Why secrets are revoked, as their audit events record it.
#[derive(Clone, Copy)]
pub(super) enum Reason<'a> {
    /// The request named all of them.
    Requested,
    /// The request named this token, and the others are revoked along with it.
    Cascade(&'a Token<Omitted>),
    TriggerDeleted,
    AllOfUser,
}

/// Revokes the `secrets` that are not yet revoked.
pub(super) async fn revoke_secrets(
    tx: &mut Tx,
    actor: &Actor,
    reason: Reason<'_>,
    secrets: &[Token<Omitted>],
) -> Result {
    let detail = match reason {
        Reason::Requested => String::new(),
        Reason::Cascade(named) => format!("along with {}", named.prefix),
        Reason::TriggerDeleted => "because its trigger was deleted".to_owned(),
        Reason::AllOfUser => "along with all of its owner's tokens".to_owned(),
    };
    for chunk in secrets.chunks(CHUNK_SIZE) {
        let ids: Vec<i64> = chunk.iter().map(|token| token.id).collect();
        let update = sql("UPDATE tokens").with("SET revoked_at = ?", Timestamp::now()).with_in("WHERE id", &ids);
        let revoked: Vec<(i64,)> = update.append("AND revoked_at IS NULL RETURNING id").all(&mut *tx).await?;
        let revoked: Vec<i64> = revoked.into_iter().map(|(id,)| id).collect();
        if !revoked.is_empty() {
            tx.tokens_changed(&revoked).await?;
        }
        let events = chunk.iter().filter(|token| token.kind.is_listed() && revoked.contains(&token.id)).map(|token| {
            let is_named = matches!(reason, Reason::Cascade(named) if named.id == token.id);
            token.audit_event(Action::TokenRevoke).detail(if is_named { "" } else { &detail })
        });
        audit::record_all(tx, actor, events.collect()).await?;
    }
    Ok(())
}

/// Records that tokens were rejected as expired, given their ids and expiries. Skips any whose expiry has changed.
pub(crate) async fn mark_expired(db: &Db, tokens: &[(i64, Timestamp)]) -> Result {
    let mut tx = db.essential().begin().await?;
    for &(id, expiry) in tokens {
        let update = sql("UPDATE tokens SET seen_expired = TRUE WHERE id = $1 AND expires_at = $2");
        update.bind(id).bind(expiry).run(&mut tx).await?;
    }
    tx.tokens_changed(&tokens.iter().map(|(id, _)| *id).collect::<Vec<_>>()).await?;
    tx.commit().await
}
