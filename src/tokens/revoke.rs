//! Revoking tokens.

use std::collections::BTreeMap;

use super::family::{Reach, Replacements, live_successor};
use super::revocation::Revocation;
use super::row::find_all_brief;
use super::{Token, Unread};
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
    let actor = &actor.essential();
    // Rotations take their turn in the same lane, so none can come between the search and the commit.
    let mut tx =
        if actor.user_id == Some(owner_id) { actor.db().begin().await? } else { actor.begin_as_admin().await? };
    let named: BTreeMap<i64, Token<Unread>> = find_all_brief(&mut tx, actor.db(), owner_id, prefixes)
        .await?
        .into_iter()
        .map(|token| (token.id, token))
        .collect();
    let own_secrets = caller_and_parent(&mut tx, actor).await?;
    // Of each lineage the latest that is named, which takes the earlier ones along. The oldest lineage
    // comes first, so that a family is walked once, from its top.
    let latest: BTreeMap<i64, &Token<Unread>> = named.values().map(|token| (token.lineage, token)).collect();
    let mut along = BTreeMap::new();
    let mut revocation = Revocation::by(actor);
    for token in latest.values() {
        if token.has_other_secrets() || !along.contains_key(&token.id) {
            // Scripts revoke a token that they have replaced, and expect the new one to keep working.
            let is_tidying_up = own_secrets.iter().any(|&(lineage, id)| lineage == token.lineage && id >= token.id);
            let default = if is_tidying_up { Reach::NOTHING } else { Reach::ALL_IT_CREATED };
            let ended = revocation.add(&mut tx, token, options.reach(default)).await?;
            along.extend(ended.into_iter().map(|ended| (ended.id, ended)));
        }
    }
    along.extend(revocation.commit(tx).await?.into_iter().map(|ended| (ended.id, ended)));
    along.retain(|id, _| !named.contains_key(id));
    let mut spared = Vec::new();
    for token in latest.values() {
        let successor = live_successor(actor.db(), token).await?;
        spared.extend(successor.map(|successor| Spared { revoked: token.prefix.clone(), successor: successor.prefix }));
    }
    let created_count = along.values().filter(|token| !latest.contains_key(&token.lineage)).count();
    Ok(Revoked { along: along.into_values().map(|token| token.prefix).collect(), created_count, spared })
}

/// Returns the lineage and id of the token that the actor uses, and of its parent.
async fn caller_and_parent(tx: &mut Tx, actor: &Actor) -> Result<Vec<(i64, i64)>> {
    let Some(caller) = actor.parent_token() else { return Ok(Vec::new()) };
    let query = sql("SELECT COALESCE(kin.first_id, kin.id), kin.id
         FROM tokens caller JOIN tokens kin ON kin.id IN (caller.id, caller.parent_id) WHERE caller.id = $1");
    query.bind(caller.id).all(tx).await
}
