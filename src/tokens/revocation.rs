//! Carries out the revokes of one request, in several steps if they affect many tokens.
//!
//! The request's transaction revokes the named tokens, and their families if those are small. Other families are
//! recorded in `unfinished_revokes` and revoked in short transactions, by the request or, if it fails, by any server.

use std::collections::HashSet;
use std::time::Duration;

use super::family::{
    CHUNK_SIZE, Replacements, RevokeExtent, count_affected, select_affected_ids, select_cascaded, with_access_tokens,
};
use super::row::{fetch_summaries, find_by_id, select_secrets, select_summary};
use super::termination::{Reason, RevokedToken, revoke_in_tx, revoke_secrets};
use super::{Omitted, Token};
use crate::clock::Timestamp;
use crate::db::{Tx, placeholders, sql};
use crate::error::{Error, Result};
use crate::store::Actor;

/// The maximum number of tokens that the request's transaction examines, so that it does not delay other revokes.
const MAX_IN_TRANSACTION: i64 = 2000;
/// Each family costs this much of the budget, because its queries take about as long as revoking this many tokens.
const COST_OF_FAMILY: i64 = 40;
/// How many tokens of a large family are in memory at once.
const READ_BATCH_SIZE: i64 = 25_000;
/// After this long, any server helps to finish a revoke. Repeating a step is harmless.
const TAKEOVER_DELAY: Duration = Duration::from_secs(30);

struct PendingRevoke {
    token: Token<Omitted>,
    extent: RevokeExtent,
}

pub(super) struct Revocation<'a> {
    actor: &'a Actor,
    /// How many more tokens the transaction may examine.
    budget: i64,
    unfinished: Vec<PendingRevoke>,
}

impl<'a> Revocation<'a> {
    pub(super) fn new(actor: &'a Actor) -> Self {
        Self { actor, budget: MAX_IN_TRANSACTION + COST_OF_FAMILY, unfinished: Vec::new() }
    }

    /// Revokes a token now or in [`Self::commit`]. Returns the other tokens that have been revoked with it so far.
    pub(super) async fn add(
        &mut self,
        tx: &mut Tx,
        token: &Token<Omitted>,
        extent: RevokeExtent,
    ) -> Result<Vec<RevokedToken>> {
        self.budget -= COST_OF_FAMILY;
        if self.budget > 0
            && let Some(count) = count_affected(tx, token.lineage, token.id, extent, self.budget).await?
        {
            self.budget -= count;
            return revoke_in_tx(tx, self.actor, token, extent).await;
        }
        self.budget = 0;
        self.unfinished.push(PendingRevoke { token: token.clone(), extent });
        Ok(Vec::new())
    }

    /// Commits the transaction, then revokes the families that were deferred and returns their tokens.
    pub(super) async fn commit(self, mut tx: Tx) -> Result<Vec<RevokedToken>> {
        if self.unfinished.is_empty() {
            return tx.commit().await.map(|()| Vec::new());
        }
        for chunk in self.unfinished.chunks(CHUNK_SIZE) {
            let tokens: Vec<Token<Omitted>> = chunk.iter().map(|pending| pending.token.clone()).collect();
            revoke_secrets(&mut tx, self.actor, Reason::Requested, &tokens).await?;
            let insert = sql(format!(
                "INSERT INTO unfinished_revokes (token_id, replacements, is_cascade, user_id, began_at) VALUES {}
                 ON CONFLICT DO NOTHING",
                placeholders(chunk.len(), 5)
            ));
            let insert = chunk.iter().fold(insert, |insert, PendingRevoke { token, extent }| {
                let insert = insert.bind(token.id).bind(extent.replacements.as_str()).bind(extent.cascade);
                insert.bind(token.user_id).bind(Timestamp::now())
            });
            insert.run(&mut tx).await?;
        }
        tx.commit_step().await?;
        finish(self.actor, &self.unfinished).await
    }
}

/// Finishes the revokes whose requests have failed, or whose servers have stopped.
pub(crate) async fn finish_interrupted(actor: &Actor) -> Result {
    let now = Timestamp::now();
    // A start far in the future came from a wrong clock, so that revoke is taken over too.
    let select = sql("SELECT token_id, replacements, is_cascade FROM unfinished_revokes
         WHERE began_at NOT BETWEEN $1 AND $2 ORDER BY token_id LIMIT 1000");
    let select = select.bind(now.minus(TAKEOVER_DELAY)).bind(now.plus(TAKEOVER_DELAY));
    let mut unfinished = Vec::new();
    for (token_id, name, cascade) in select.all::<(i64, String, bool)>(actor.db()).await? {
        let damaged = || Error::internal(format!("the revoke of token {token_id} is damaged"));
        let replacements = Replacements::ALL.into_iter().find(|kind| kind.as_str() == name).ok_or_else(damaged)?;
        let token = find_by_id(actor.db(), token_id).await?;
        let token = token.ok_or_else(|| Error::internal(format!("the revoked token {token_id} is missing")))?;
        unfinished.push(PendingRevoke { token, extent: RevokeExtent { replacements, cascade } });
    }
    if unfinished.is_empty() { Ok(()) } else { finish(&actor.essential(), &unfinished).await.map(drop) }
}

async fn finish(actor: &Actor, unfinished: &[PendingRevoke]) -> Result<Vec<RevokedToken>> {
    let mut revoked = Vec::new();
    // The tokens inside families that are already done, so that a long chain of them is walked only once.
    let mut covered = HashSet::new();
    for PendingRevoke { token, extent } in unfinished {
        // Walking a family skips a grant that is already revoked, and so would miss its access tokens.
        if token.has_other_secrets() || token.is_grant() || !covered.contains(&token.id) {
            while revoke_batch(actor, token, *extent, &mut revoked).await? {}
            if unfinished.len() > 1 {
                let reached = select_affected_ids(token, *extent);
                let reached = reached.append("WHERE id IN (SELECT token_id FROM unfinished_revokes)");
                covered.extend(reached.all::<(i64,)>(&actor.db().ordinary()).await?.into_iter().map(|(id,)| id));
            }
        }
    }
    let mut tx = actor.db().begin().await?;
    let keys: Vec<(i64, &str, i64)> = unfinished
        .iter()
        .map(|PendingRevoke { token, extent }| (token.id, extent.replacements.as_str(), extent.cascade.into()))
        .collect();
    let is_done = "WHERE (token_id, replacements, CAST(is_cascade AS INTEGER))
        IN (SELECT CAST(value ->> 0 AS BIGINT), value ->> 1, CAST(value ->> 2 AS INTEGER) FROM ?)";
    sql("DELETE FROM unfinished_revokes").with_rows(actor.db(), is_done, &keys)?.run(&mut tx).await?;
    // An old secret's own rate limit ends with it, so the cached limits of its surviving descendants are out of date.
    let mut owners = HashSet::new();
    for PendingRevoke { token, .. } in unfinished {
        if owners.insert(token.user_id) {
            tx.owners_tokens_changed(token.id).await?;
        }
    }
    tx.commit().await.map(|()| revoked)
}

/// Revokes one batch of a family. Returns false if none was left, so no live member remains that could create more.
async fn revoke_batch(
    actor: &Actor,
    token: &Token<Omitted>,
    extent: RevokeExtent,
    revoked: &mut Vec<RevokedToken>,
) -> Result<bool> {
    // These reads can take seconds, which is too long to occupy an essential reader.
    let readers = actor.db().ordinary();
    let earlier = select_secrets(select_summary, token.lineage, token.id).with("LIMIT ?", READ_BATCH_SIZE);
    let earlier = fetch_summaries(earlier, &readers).await?;
    let others = fetch_summaries(select_cascaded(token, extent).with("LIMIT ?", READ_BATCH_SIZE), &readers).await?;
    for chunk in earlier.chunks(CHUNK_SIZE).chain(others.chunks(CHUNK_SIZE)) {
        let mut tx = actor.db().begin().await?;
        let secrets = with_access_tokens(&mut tx, chunk.to_vec()).await?;
        revoke_secrets(&mut tx, actor, Reason::Cascade(token), &secrets).await?;
        tx.commit_step().await?;
    }
    let has_found_any = !earlier.is_empty() || !others.is_empty();
    revoked.extend(others.into_iter().map(RevokedToken::from));
    Ok(has_found_any)
}
