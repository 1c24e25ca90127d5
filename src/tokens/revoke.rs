use std::collections::BTreeMap;

use super::family::{Replacements, RevokeExtent, live_replacement};
use super::revocation::Revocation;
use super::row::find_many;
use super::{Omitted, Token};
use crate::db::{Tx, sql};
use crate::error::{Error, Result};
use crate::paging::MAX_ROWS;
use crate::store::Actor;

/// The caller's choice of what to revoke besides the token. `None` selects the default.
#[derive(Clone, Copy, Default)]
pub(crate) struct RevokeOptions {
    /// Whether to revoke all of the token's replacements or none. By default, only those it created itself are revoked.
    pub(crate) replacements: Option<bool>,
    /// Whether to revoke the tokens that the revoked secrets created. By default, they are revoked.
    pub(crate) cascade: Option<bool>,
}

impl RevokeOptions {
    fn to_extent(self, default: RevokeExtent) -> RevokeExtent {
        let chosen = self.replacements.map(|all| if all { Replacements::All } else { Replacements::None });
        let cascade = self.cascade.unwrap_or(default.cascade);
        RevokeExtent { replacements: chosen.unwrap_or(default.replacements), cascade }
    }
}

pub(crate) struct RevokeSummary {
    /// The prefixes of the other tokens that were revoked along with the named ones.
    pub(crate) cascaded: Vec<String>,
    /// How many of the `cascaded` tokens are separate tokens, rather than replacements of a named one.
    pub(crate) descendant_count: usize,
    pub(crate) survivors: Vec<LiveReplacement>,
}

/// The prefixes of a revoked token and of its replacement, which still works.
pub(crate) struct LiveReplacement {
    pub(crate) revoked: String,
    pub(crate) replacement: String,
}

/// Revokes the actor's tokens with these prefixes. If any prefix is not found, nothing is revoked.
pub(crate) async fn revoke(actor: &Actor, prefixes: &[String], options: RevokeOptions) -> Result<RevokeSummary> {
    revoke_for(actor, actor.owner_id()?, prefixes, options).await
}

pub(crate) async fn revoke_for(
    actor: &Actor,
    owner_id: i64,
    prefixes: &[String],
    options: RevokeOptions,
) -> Result<RevokeSummary> {
    if !(1..=MAX_ROWS as usize).contains(&prefixes.len()) {
        return Err(Error::invalid(format!("Name 1 to {MAX_ROWS} tokens to revoke")));
    }
    let actor = &actor.essential();
    // Rotations take the same write lock, so none can happen between the lookup and the commit.
    let is_owner = actor.user_id == Some(owner_id);
    let mut tx = if is_owner { actor.db().begin().await? } else { actor.begin_as_admin().await? };
    let found = find_many(&mut tx, actor.db(), owner_id, prefixes).await?;
    let named: BTreeMap<i64, Token<Omitted>> = found.into_iter().map(|token| (token.id, token)).collect();
    let own_secrets = caller_and_parent(&mut tx, actor).await?;
    // Keep the latest named secret of each lineage, because revoking it also revokes the earlier ones. The oldest
    // lineage comes first, so that each family is walked once, from its root.
    let latest: BTreeMap<i64, &Token<Omitted>> = named.values().map(|token| (token.lineage, token)).collect();
    let mut cascaded = BTreeMap::new();
    let mut revocation = Revocation::new(actor);
    for token in latest.values() {
        // Skip a token that an earlier cascade revoked, unless it has other secrets, which that one may have missed.
        if token.has_other_secrets() || !cascaded.contains_key(&token.id) {
            // A token that revokes itself, its parent or an earlier secret of either is usually a script that has just
            // created a new token, and expects it to keep working.
            let is_cleanup = own_secrets.iter().any(|&(lineage, id)| lineage == token.lineage && id >= token.id);
            let default = if is_cleanup { RevokeExtent::TOKEN_ONLY } else { RevokeExtent::DERIVED };
            let revoked = revocation.add(&mut tx, token, options.to_extent(default)).await?;
            cascaded.extend(revoked.into_iter().map(|revoked| (revoked.id, revoked)));
        }
    }
    cascaded.extend(revocation.commit(tx).await?.into_iter().map(|revoked| (revoked.id, revoked)));
    cascaded.retain(|id, _| !named.contains_key(id));
    let mut survivors = Vec::new();
    for token in latest.values() {
        let Some(newest) = live_replacement(actor.db(), token).await? else { continue };
        survivors.push(LiveReplacement { revoked: token.prefix.clone(), replacement: newest.prefix });
    }
    let descendant_count = cascaded.values().filter(|token| !latest.contains_key(&token.lineage)).count();
    let cascaded = cascaded.into_values().map(|token| token.prefix).collect();
    Ok(RevokeSummary { cascaded, descendant_count, survivors })
}

/// Returns the lineage and id of the token that the actor uses, and of its parent.
async fn caller_and_parent(tx: &mut Tx, actor: &Actor) -> Result<Vec<(i64, i64)>> {
    let Some(caller) = actor.calling_token() else { return Ok(Vec::new()) };
    let query = sql("SELECT COALESCE(kin.first_id, kin.id), kin.id
         FROM tokens caller JOIN tokens kin ON kin.id IN (caller.id, caller.parent_id) WHERE caller.id = $1");
    query.bind(caller.id).all(tx).await
}
