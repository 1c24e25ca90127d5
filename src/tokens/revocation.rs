//! The revokes of one request, in steps if they reach many tokens.
//!
//! The request's own transaction ends the tokens that were named, and as much of their families as is quick. The rest is
//! noted in `unfinished_revokes` and ended in short transactions, by the request or, if that fails, by any server.

use std::collections::HashSet;
use std::time::Duration;

use super::ending::{Ended, end_secrets, revoke_in};
use super::family::{
    CHUNK, Reach, Replacements, count_reached, select_reached_ids, select_taken_along, with_access_tokens,
};
use super::row::{by_id, fetch_brief, secrets_up_to, select_brief};
use super::{Token, Unread};
use crate::clock::Timestamp;
use crate::db::{Tx, placeholders, sql};
use crate::error::{Error, Result};
use crate::store::Actor;

/// The request's transaction looks at no more tokens than this, so that it keeps no other revoke waiting.
const MAX_IN_TRANSACTION: i64 = 2000;
/// The queries for one more family take about as long as ending this many tokens.
const COST_OF_FAMILY: i64 = 40;
/// How many tokens of a large family are in memory at once.
const READ_AT_ONCE: i64 = 25_000;
/// After this long, any server helps to finish a revoke. Doing a step twice does no harm.
const HELP_AFTER: Duration = Duration::from_secs(30);

struct Unfinished {
    token: Token<Unread>,
    reach: Reach,
}

pub(super) struct Revocation<'a> {
    actor: &'a Actor,
    /// How many more tokens the transaction may look at.
    room: i64,
    unfinished: Vec<Unfinished>,
}

impl<'a> Revocation<'a> {
    pub(super) fn by(actor: &'a Actor) -> Self {
        Self { actor, room: MAX_IN_TRANSACTION + COST_OF_FAMILY, unfinished: Vec::new() }
    }

    /// Ends a token by the time of [`Self::commit`], and returns the other tokens that have ended with it so far.
    pub(super) async fn add(&mut self, tx: &mut Tx, token: &Token<Unread>, reach: Reach) -> Result<Vec<Ended>> {
        self.room -= COST_OF_FAMILY;
        if self.room > 0
            && let Some(count) = count_reached(tx, token, reach, self.room).await?
        {
            self.room -= count;
            return revoke_in(tx, self.actor, token, reach).await;
        }
        self.room = 0;
        self.unfinished.push(Unfinished { token: token.clone(), reach });
        Ok(Vec::new())
    }

    /// Commits, and then ends the rest of the families, which it returns.
    pub(super) async fn commit(self, mut tx: Tx) -> Result<Vec<Ended>> {
        if self.unfinished.is_empty() {
            return tx.commit().await.map(|()| Vec::new());
        }
        for chunk in self.unfinished.chunks(CHUNK) {
            let tokens: Vec<Token<Unread>> = chunk.iter().map(|each| each.token.clone()).collect();
            end_secrets(&mut tx, self.actor, None, &tokens).await?;
            let insert = sql(format!(
                "INSERT INTO unfinished_revokes (token_id, replacements, is_cascade, user_id, began_at) VALUES {}
                 ON CONFLICT DO NOTHING",
                placeholders(chunk.len(), 5)
            ));
            let insert = chunk.iter().fold(insert, |insert, Unfinished { token, reach }| {
                let insert = insert.bind(token.id).bind(reach.replacements.as_str()).bind(reach.cascade);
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
    let select = sql("SELECT token_id, replacements, is_cascade FROM unfinished_revokes
         WHERE began_at NOT BETWEEN $1 AND $2 ORDER BY token_id LIMIT 1000");
    let rows: Vec<(i64, String, bool)> =
        select.bind(now.minus(HELP_AFTER)).bind(now.plus(HELP_AFTER)).all(actor.db()).await?;
    let mut unfinished = Vec::new();
    for (token_id, replacements, cascade) in rows {
        let replacements = Replacements::ALL.into_iter().find(|each| each.as_str() == replacements);
        let replacements =
            replacements.ok_or_else(|| Error::internal(format!("the revoke of token {token_id} is damaged")))?;
        let token = by_id(actor.db(), token_id).await?;
        let token = token.ok_or_else(|| Error::internal(format!("the revoked token {token_id} is missing")))?;
        unfinished.push(Unfinished { token, reach: Reach { replacements, cascade } });
    }
    if unfinished.is_empty() { Ok(()) } else { finish(&actor.essential(), &unfinished).await.map(drop) }
}

async fn finish(actor: &Actor, unfinished: &[Unfinished]) -> Result<Vec<Ended>> {
    let mut ended = Vec::new();
    // Those that lie inside a family that is done, so that a long line of them is walked only once.
    let mut covered = HashSet::new();
    for Unfinished { token, reach } in unfinished {
        // Walking a family passes over a grant that is already revoked, and so over its access tokens.
        if token.has_other_secrets() || token.is_grant() || !covered.contains(&token.id) {
            while end_some_of_family(actor, token, *reach, &mut ended).await? {}
            if unfinished.len() > 1 {
                let reached = select_reached_ids(token, *reach)
                    .followed_by("WHERE id IN (SELECT token_id FROM unfinished_revokes)");
                covered.extend(reached.all::<(i64,)>(&actor.db().ordinary()).await?.into_iter().map(|(id,)| id));
            }
        }
    }
    let mut tx = actor.db().begin().await?;
    let keys: Vec<(i64, &str, i64)> = unfinished
        .iter()
        .map(|Unfinished { token, reach }| (token.id, reach.replacements.as_str(), reach.cascade.into()))
        .collect();
    let is_done = "WHERE (token_id, replacements, CAST(is_cascade AS INTEGER))
        IN (SELECT CAST(value ->> 0 AS BIGINT), value ->> 1, CAST(value ->> 2 AS INTEGER) FROM ?)";
    sql("DELETE FROM unfinished_revokes").with_rows(actor.db(), is_done, &keys)?.run(&mut tx).await?;
    // An old secret's own rate limit ends with it, also for the tokens that it created and that were spared.
    let mut owners = HashSet::new();
    for Unfinished { token, .. } in unfinished {
        if owners.insert(token.user_id) {
            tx.owners_tokens_changed(token.id).await?;
        }
    }
    tx.commit().await.map(|()| ended)
}

/// Returns false once it finds none left. Then no token of the family is alive that could create another.
async fn end_some_of_family(
    actor: &Actor,
    token: &Token<Unread>,
    reach: Reach,
    ended: &mut Vec<Ended>,
) -> Result<bool> {
    // These reads can take seconds, which the essential readers cannot spare.
    let readers = actor.db().ordinary();
    let earlier = secrets_up_to(select_brief, token.lineage, token.id).with("LIMIT ?", READ_AT_ONCE);
    let earlier = fetch_brief(earlier, &readers).await?;
    let others = fetch_brief(select_taken_along(token, reach).with("LIMIT ?", READ_AT_ONCE), &readers).await?;
    for chunk in earlier.chunks(CHUNK).chain(others.chunks(CHUNK)) {
        let mut tx = actor.db().begin().await?;
        let secrets = with_access_tokens(&mut tx, chunk.to_vec()).await?;
        end_secrets(&mut tx, actor, Some(token), &secrets).await?;
        tx.commit_step().await?;
    }
    let has_found_any = !earlier.is_empty() || !others.is_empty();
    ended.extend(others.into_iter().map(Ended::from));
    Ok(has_found_any)
}
