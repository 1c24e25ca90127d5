//! The tokens of any user whose only scope is to call one trigger. They move when the trigger is renamed and are
//! revoked when it is deleted, so that they never run another trigger that takes its route.

use super::family::CHUNK_SIZE;
use super::old_secrets::replace_scopes;
use super::row::{fetch_summaries, select_summary};
use super::termination::{Reason, revoke_secrets};
use super::{Omitted, Token};
use crate::audit::{self, Action};
use crate::db::{Query, Tx, sql};
use crate::error::{Error, Result};
use crate::scope::Need;
use crate::store::Actor;

/// This must be spelled exactly as in the partial index `tokens_by_trigger`, or the databases will not use that index.
const IS_INDEXED: &str =
    "revoked_at IS NULL AND SUBSTR(scopes, 1, 19) = 'http_triggers:read:' AND LENGTH(scopes) <= 600";

/// The tokens whose only scope is `scope`, and which work in `workspace`.
pub(crate) struct TriggerTokens<'a> {
    pub(crate) scope: Need,
    pub(crate) workspace: &'a str,
}

impl TriggerTokens<'_> {
    fn filter(&self, query: Query) -> Query {
        let query = query.with("AND scopes = ?", self.scope.to_string());
        query.with("AND (workspace_id IS NULL OR workspace_id = ?)", self.workspace)
    }

    async fn fetch(&self, tx: &mut Tx, limit: usize) -> Result<Vec<Token<Omitted>>> {
        fetch_summaries(self.filter(select_summary(IS_INDEXED)).with("LIMIT ?", limit as i64), tx).await
    }

    pub(crate) async fn count(&self, actor: &Actor) -> Result<i64> {
        let count = self.filter(sql(format!("SELECT COUNT(*) FROM tokens WHERE {IS_INDEXED}")));
        Ok(count.one::<(i64,)>(actor.db()).await?.0)
    }

    /// Gives all of the tokens `new_scope` instead. `tx` must hold the lock on rights.
    pub(crate) async fn move_to(&self, tx: &mut Tx, actor: &Actor, new_scope: &Need) -> Result {
        // The tokens must move in the rename's own transaction, and a long one would delay revokes.
        let tokens = self.fetch(tx, CHUNK_SIZE + 1).await?;
        if tokens.len() > CHUNK_SIZE {
            let message =
                format!("A trigger with over {CHUNK_SIZE} tokens cannot be renamed. Revoke some of them first.");
            return Err(Error::conflict(message).with_field("path"));
        }
        // Another user's full quota must not keep their token on the old route.
        tx.make_essential();
        for token in &tokens {
            replace_scopes(tx, token.user_id, token.id, Some(new_scope.to_string())).await?;
        }
        let detail = format!("scopes: {new_scope} (were: {}), because the trigger was renamed", self.scope);
        let events = tokens.iter().map(|token| token.audit_event(Action::TokenEdit).detail(&detail));
        audit::record_all(tx, actor, events.collect()).await
    }

    /// Revokes a batch of the tokens, and returns whether none is left. `tx` must hold the lock on rights.
    pub(crate) async fn revoke_batch(&self, tx: &mut Tx, actor: &Actor) -> Result<bool> {
        let tokens = self.fetch(tx, CHUNK_SIZE).await?;
        revoke_secrets(tx, actor, Reason::TriggerDeleted, &tokens).await?;
        Ok(tokens.len() < CHUNK_SIZE)
    }
}
