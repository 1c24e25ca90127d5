//! Maintains a token's old secrets in their grace periods, and a grant's access tokens. Both are narrowed with it.

use std::time::Duration;

use super::Token;
use super::row::{fetch_summaries, select_secrets, select_summary};
use crate::clock::Timestamp;
use crate::db::{Tx, sql};
use crate::error::{Error, Result};
use crate::scope::ScopeSet;
use crate::storage::{self, StoredBytes};

/// The maximum number of old secrets per token, which is enough to rotate twice a day with the longest grace period.
const MAX_IN_GRACE: usize = 64;
/// One transaction narrows at most this many secrets, and stops once their scopes exceed [`BYTES_PER_STEP`].
const SECRETS_PER_STEP: usize = 2 * MAX_IN_GRACE;
const BYTES_PER_STEP: usize = 1 << 20;

/// Makes room for the secret of `token` to enter a grace period, by revoking earlier ones whose grace has ended.
pub(super) async fn reserve_grace_slot(tx: &mut Tx, token: &Token) -> Result {
    let earlier = select_secrets(select_summary, token.lineage, token.id - 1);
    let earlier = earlier.with("ORDER BY expires_at LIMIT ?", 2 * MAX_IN_GRACE as i64);
    let earlier = fetch_summaries(earlier, &mut *tx).await?;
    if earlier.len() < MAX_IN_GRACE {
        return Ok(());
    }
    let now = Timestamp::now();
    let (expired, in_grace): (Vec<_>, Vec<_>) = earlier.iter().partition(|secret| secret.is_expired(now));
    if in_grace.len() >= MAX_IN_GRACE {
        let first_end = in_grace.first().and_then(|secret| secret.limits.expires_at);
        let message = format!(
            "A token can have at most {MAX_IN_GRACE} earlier secrets in their grace periods. Revoke one of them, or rotate \
             with no grace period"
        );
        let wait = first_end.map_or(Duration::ZERO, |end| end.since(now));
        return Err(Error::throttled(&message, wait).with_field("grace"));
    }
    let ids: Vec<i64> = expired.iter().map(|secret| secret.id).collect();
    sql("UPDATE tokens").with("SET revoked_at = ?", now).with_in("WHERE id", &ids).run(tx).await?;
    tx.tokens_changed(&ids).await
}

/// Removes from a token's other secrets the access that its new scopes do not allow, in transactions of bounded size.
pub(super) struct ScopeNarrower<'a> {
    scopes: &'a ScopeSet,
    last_id: i64,
    /// The last scopes that were narrowed and the result, as text. Most secrets of one token have the same scopes.
    last_result: Option<(Option<String>, String)>,
}

impl<'a> ScopeNarrower<'a> {
    pub(super) fn new(scopes: &'a ScopeSet) -> Self {
        Self { scopes, last_id: 0, last_result: None }
    }

    /// Narrows the next batch of secrets, and returns whether all of them are done.
    pub(super) async fn step(&mut self, tx: &mut Tx, token: &Token) -> Result<bool> {
        let mut bytes = 0;
        for _ in 0..SECRETS_PER_STEP {
            let select = |condition: &str| sql(format!("SELECT id, scopes FROM tokens WHERE {condition}"));
            let next = select_secrets(select, token.lineage, token.id).with("AND id <> ?", token.id);
            let next = next.with("AND id > ? ORDER BY id LIMIT 1", self.last_id);
            let Some((id, before)) = next.optional::<(i64, Option<String>)>(&mut *tx).await? else { return Ok(true) };
            let after = self.narrow(before.as_deref())?;
            if before.as_ref() != Some(&after) {
                replace_scopes(tx, token.user_id, id, Some(after)).await?;
            }
            self.last_id = id;
            bytes += before.map_or(0, |text| text.len());
            if bytes > BYTES_PER_STEP {
                break;
            }
        }
        Ok(false)
    }

    fn narrow(&mut self, before: Option<&str>) -> Result<String> {
        if let Some((_, after)) = self.last_result.as_ref().filter(|(latest, _)| latest.as_deref() == before) {
            return Ok(after.clone());
        }
        let after = match before {
            Some(text) => ScopeSet::from_stored(text)?.intersection(self.scopes).to_string(),
            None => self.scopes.to_string(),
        };
        self.last_result = Some((before.map(str::to_owned), after.clone()));
        Ok(after)
    }
}

pub(super) async fn replace_scopes(tx: &mut Tx, user_id: i64, id: i64, scopes: Option<String>) -> Result {
    let size = sql("SELECT CAST(COALESCE(OCTET_LENGTH(scopes), 0) AS BIGINT) FROM tokens WHERE id = $1").bind(id);
    let bytes = scopes.as_ref().map_or(0, String::len) as i64 - size.one::<(i64,)>(&mut *tx).await?.0;
    sql("UPDATE tokens SET scopes = $2 WHERE id = $1").bind(id).bind(scopes).run(tx).await?;
    storage::add(tx, storage::Kind::Tokens, StoredBytes { user_id, bytes }).await?;
    tx.tokens_changed(&[id]).await
}
