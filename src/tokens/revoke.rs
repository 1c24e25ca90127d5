//! Revoking tokens.

use std::collections::{BTreeMap, BTreeSet};

use super::family::{CHUNK, Reach, Replacements, live_successor, makers_changed, taken_along, with_access_tokens};
use super::row::{fetch_brief, find_brief, secrets_up_to, select_brief};
use super::{Token, Unread};
use crate::audit::{self, Action};
use crate::clock::Timestamp;
use crate::db::{Tx, sql};
use crate::error::{Error, Result};
use crate::paging::MAX_ROWS;
use crate::store::Actor;

/// What the caller has asked a revoke to end besides the token. `None` takes the default.
#[derive(Clone, Copy, Default)]
pub(crate) struct RevokeOptions {
    /// Whether to end all of the token's replacements, or none. By default, those that the token itself created end.
    pub(crate) successors: Option<bool>,
    /// Whether to end the tokens that the revoked secrets created. By default they end.
    pub(crate) cascade: Option<bool>,
}

impl RevokeOptions {
    fn reach(self, default: Reach) -> Reach {
        let chosen = self.successors.map(|all| if all { Replacements::All } else { Replacements::None });
        Reach { replacements: chosen.unwrap_or(default.replacements), cascade: self.cascade.unwrap_or(default.cascade) }
    }
}

pub(crate) struct Revoked {
    /// The prefixes of the other tokens that have ended with the named ones.
    pub(crate) along: Vec<String>,
    /// How many of those are tokens of their own, and not replacements of a named one.
    pub(crate) created_count: usize,
    pub(crate) spared: Vec<Spared>,
}

/// A successor that works on after a revoke. Both are prefixes.
pub(crate) struct Spared {
    pub(crate) revoked: String,
    pub(crate) successor: String,
}

/// Revokes some of the actor's own tokens: all of them, or none.
pub(crate) async fn revoke(actor: &Actor, prefixes: &[String], options: RevokeOptions) -> Result<Revoked> {
    revoke_for(actor, actor.owner_id()?, prefixes, options).await
}

pub(crate) async fn revoke_for(
    actor: &Actor,
    owner_id: i64,
    prefixes: &[String],
    options: RevokeOptions,
) -> Result<Revoked> {
    if !(1..=MAX_ROWS as usize).contains(&prefixes.len()) {
        return Err(Error::invalid(format!("Name 1 to {MAX_ROWS} tokens to revoke")));
    }
    // Rotations take their turn in the same lane, so none can come between the search and the commit.
    let mut tx =
        if actor.user_id == Some(owner_id) { actor.db().begin().await? } else { actor.begin_as_admin().await? };
    let mut named = BTreeMap::new();
    for prefix in BTreeSet::from_iter(prefixes) {
        let token = find_brief(&mut tx, owner_id, prefix).await?;
        named.insert(token.id, token);
    }
    // Of each lineage the latest that is named, which takes the earlier ones along. The oldest lineage
    // comes first, so that a family is walked once, from its top.
    let latest: BTreeMap<i64, &Token<Unread>> = named.values().map(|token| (token.lineage, token)).collect();
    let mut along = BTreeMap::new();
    for token in latest.values() {
        let has_other_secrets = token.lineage != token.id || token.replaced_at.is_some();
        if has_other_secrets || !along.contains_key(&token.id) {
            let default =
                if is_tidying_up(&mut tx, actor, token).await? { Reach::NOTHING } else { Reach::ALL_IT_CREATED };
            let ended = revoke_in(&mut tx, actor, token, options.reach(default)).await?;
            along.extend(ended.into_iter().map(|ended| (ended.id, ended)));
        }
    }
    along.retain(|id, _| !named.contains_key(id));
    let mut spared = Vec::new();
    for token in latest.values() {
        let successor = live_successor(&mut tx, token).await?;
        spared.extend(successor.map(|successor| Spared { revoked: token.prefix.clone(), successor: successor.prefix }));
    }
    tx.commit().await?;
    let created_count = along.values().filter(|token| !latest.contains_key(&token.lineage)).count();
    Ok(Revoked { along: along.into_values().map(|token| token.prefix).collect(), created_count, spared })
}

/// Returns whether a token is revoking itself or its parent, or an earlier secret of either.
/// Scripts do that when they have replaced a token, and expect the new one to keep working.
async fn is_tidying_up(tx: &mut Tx, actor: &Actor, token: &Token<Unread>) -> Result<bool> {
    let Some(caller) = actor.parent_token() else { return Ok(false) };
    let query = sql("SELECT 1 FROM tokens caller JOIN tokens kin ON kin.id IN (caller.id, caller.parent_id)
         WHERE caller.id = $1 AND COALESCE(kin.first_id, kin.id) = $2 AND kin.id >= $3");
    query.bind(caller.id).bind(token.lineage).bind(token.id).exists(tx).await
}

/// Ends a token and its earlier secrets, and returns the other tokens that `reach` has ended with them.
pub(super) async fn revoke_in(
    tx: &mut Tx,
    actor: &Actor,
    token: &Token<Unread>,
    reach: Reach,
) -> Result<Vec<Token<Unread>>> {
    tx.outlast_leases();
    let mut doomed = fetch_brief(secrets_up_to(select_brief, token.lineage, token.id), &mut *tx).await?;
    let others = taken_along(&mut *tx, token, reach).await?;
    doomed.extend(with_access_tokens(tx, others.clone()).await?);
    if !reach.cascade && doomed.iter().any(|secret| secret.replaced_at.is_some() && secret.limits.rate_limit.is_some())
    {
        // An old secret's own rate ends with it, also for what it made.
        makers_changed(tx, token.lineage).await?;
    }
    let along = format!("along with {}", token.prefix);
    for chunk in doomed.chunks(CHUNK) {
        let ids: Vec<i64> = chunk.iter().map(|each| each.id).collect();
        sql("UPDATE tokens").with("SET revoked_at = ?", Timestamp::now()).among("WHERE id", &ids).run(tx).await?;
        tx.tokens_changed(&ids).await?;
        let events = chunk
            .iter()
            .filter(|each| each.kind.is_listed())
            .map(|each| each.event(Action::TokenRevoke).detail(if each.id == token.id { "" } else { &along }));
        audit::record_all(tx, actor, events.collect()).await?;
    }
    Ok(others)
}
