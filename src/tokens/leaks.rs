//! Handles reports of leaked tokens.

use super::family::{RevokeExtent, descendants, live_replacement};
use super::revocation::Revocation;
use super::row::{fetch_summaries, select_summary};
use super::{Omitted, Token, grants, sessions};
use crate::audit::Action;
use crate::clock::Timestamp;
use crate::db::{Db, sql};
use crate::error::Result;
use crate::notifications::TokenEvent;
use crate::store::Actor;

/// Reports a token as leaked. Knowing the secret is the only authorization needed. An unknown secret also succeeds.
pub(crate) async fn report_leak(reporter: &Actor, secret: &str) -> Result {
    let Some(token) = grants::find_by_secret(reporter.db(), secret.trim()).await? else { return Ok(()) };

    let mut tx = reporter.db().begin().await?;
    // Reload the token. While this request waited for the lock, an edit may have widened a webhook or trigger token,
    // which makes it a personal token that must be revoked.
    let Some(token) = grants::find_by_id(&mut tx, token.id).await? else { return Ok(()) };
    if token.leaked_at.is_none() {
        let flag = sql("UPDATE tokens SET leaked_at = $2, leak_unseen = TRUE WHERE id = $1");
        flag.bind(token.id).bind(Timestamp::now()).run(&mut tx).await?;
        let detail = match token.replaced_at {
            _ if token.kind.is_shared() => "not revoked, because it is meant to be shared",
            Some(_) => "revoked; its replacement still works, because another credential created it",
            None => "revoked",
        };
        token.audit_event(Action::TokenLeak).detail(detail).record(&mut tx, reporter).await?;
        token.notify_owner(&mut tx, reporter, TokenEvent::Leaked { is_revoked: !token.kind.is_shared() }).await?;
    }
    let mut revocation = Revocation::new(reporter);
    if !token.kind.is_listed() {
        // A session or job token is not cached and has no family, so marking its row is enough.
        sessions::revoke_leaked(&mut tx, token.id).await?;
    } else if !token.kind.is_shared() {
        // Anyone who finds an old secret can report it, so a replacement that the owner created must not be revoked.
        revocation.add(&mut tx, &token, RevokeExtent::DERIVED).await?;
    }
    revocation.commit(tx).await.map(drop)
}

pub(crate) struct Leak {
    pub(crate) token: Token<Omitted>,
    pub(crate) survivor: Option<LeakSurvivor>,
}

/// Tokens that still work after a leak report, and that whoever found the leaked token may have.
pub(crate) enum LeakSurvivor {
    /// A working replacement, identified by its prefix.
    Replacement(String),
    /// No replacement works any more, but tokens that a replacement created still do.
    Descendants,
}

async fn find_survivor(db: &Db, token: &Token<Omitted>) -> Result<Option<LeakSurvivor>> {
    if let Some(replacement) = live_replacement(db, token).await? {
        return Ok(Some(LeakSurvivor::Replacement(replacement.prefix)));
    }
    let has_descendants = token.replaced_at.is_some() && !descendants(db, token.lineage).await?.is_empty();
    Ok(has_descendants.then_some(LeakSurvivor::Descendants))
}

/// Lists the leak reports that the owner has not dismissed.
pub(crate) async fn unseen_leaks(actor: &Actor) -> Result<Vec<Leak>> {
    let unseen = select_summary("user_id = $1 AND leak_unseen ORDER BY leaked_at DESC LIMIT 100");
    let mut leaks = Vec::new();
    for token in fetch_summaries(unseen.bind(actor.owner_id()?), actor.db()).await? {
        leaks.push(Leak { survivor: find_survivor(actor.db(), &token).await?, token });
    }
    Ok(leaks)
}

pub(crate) async fn dismiss_leak(actor: &Actor, prefix: &str) -> Result {
    let mut tx = actor.begin_as_owner().await?;
    let dismiss = sql("UPDATE tokens SET leak_unseen = FALSE WHERE user_id = $1 AND prefix = $2");
    dismiss.bind(actor.owner_id()?).bind(prefix).run(&mut tx).await?;
    tx.commit().await
}
