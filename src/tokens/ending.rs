//! Ending tokens inside one transaction.

use super::family::{CHUNK, Reach, makers_changed, taken_along, with_access_tokens};
use super::row::{fetch_brief, secrets_up_to, select_brief};
use super::{Token, Unread};
use crate::audit::{self, Action};
use crate::clock::Timestamp;
use crate::db::{Db, Tx, sql};
use crate::error::Result;
use crate::store::Actor;

/// A token that has ended along with another.
pub(super) struct Ended {
    pub(super) id: i64,
    pub(super) lineage: i64,
    pub(super) prefix: String,
}

impl From<Token<Unread>> for Ended {
    fn from(Token { id, lineage, prefix, .. }: Token<Unread>) -> Self {
        Self { id, lineage, prefix }
    }
}

/// Ends a token and its earlier secrets, and returns the other tokens that `reach` has ended with them.
pub(super) async fn revoke_in(tx: &mut Tx, actor: &Actor, token: &Token<Unread>, reach: Reach) -> Result<Vec<Ended>> {
    tx.outlast_leases();
    let mut doomed = fetch_brief(secrets_up_to(select_brief, token.lineage, token.id), &mut *tx).await?;
    let others = taken_along(&mut *tx, token, reach).await?;
    doomed.extend(with_access_tokens(tx, others.clone()).await?);
    if !reach.cascade && doomed.iter().any(|secret| secret.replaced_at.is_some() && secret.limits.rate_limit.is_some())
    {
        // An old secret's own rate ends with it, also for what it made.
        makers_changed(tx, token.lineage).await?;
    }
    end_secrets(tx, actor, Some(token), &doomed).await?;
    Ok(others.into_iter().map(Ended::from).collect())
}

/// Revokes those of `secrets` that are not revoked yet, as part of the revoke of `named`. With `None`, each was named.
pub(super) async fn end_secrets(
    tx: &mut Tx,
    actor: &Actor,
    named: Option<&Token<Unread>>,
    secrets: &[Token<Unread>],
) -> Result {
    let along = named.map(|named| format!("along with {}", named.prefix)).unwrap_or_default();
    for chunk in secrets.chunks(CHUNK) {
        let ids: Vec<i64> = chunk.iter().map(|each| each.id).collect();
        let update = sql("UPDATE tokens").with("SET revoked_at = ?", Timestamp::now()).among("WHERE id", &ids);
        let ended: Vec<(i64,)> = update.followed_by("AND revoked_at IS NULL RETURNING id").all(&mut *tx).await?;
        let ended: Vec<i64> = ended.into_iter().map(|(id,)| id).collect();
        if !ended.is_empty() {
            tx.tokens_changed(&ended).await?;
        }
        let events = chunk.iter().filter(|each| each.kind.is_listed() && ended.contains(&each.id)).map(|each| {
            each.event(Action::TokenRevoke).detail(if named.is_some_and(|named| named.id == each.id) {
                ""
            } else {
                &along
            })
        });
        audit::record_all(tx, actor, events.collect()).await?;
    }
    Ok(())
}

/// Records that these tokens were refused for these expiries. A token whose expiry has been changed since is left alone.
pub(crate) async fn mark_expired(db: &Db, tokens: &[(i64, Timestamp)]) -> Result {
    let mut tx = db.essential().begin().await?;
    for &(id, expiry) in tokens {
        let update = sql("UPDATE tokens SET seen_expired = TRUE WHERE id = $1 AND expires_at = $2");
        update.bind(id).bind(expiry).run(&mut tx).await?;
    }
    tx.tokens_changed(&tokens.iter().map(|(id, _)| *id).collect::<Vec<_>>()).await?;
    tx.commit().await
}
