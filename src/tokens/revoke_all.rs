//! Revokes everything that one user has: tokens, grants, job tokens and sessions.

use std::fmt;

use super::row::{fetch_summaries, select_summary};
use super::termination::{Reason, revoke_secrets};
use super::{IS_LISTED, IS_UNLISTED};
use crate::audit::{Action, Event};
use crate::clock::pluralize;
use crate::db::{Tx, WriteLock, sql};
use crate::error::Result;
use crate::store::Actor;

/// The most tokens of one kind that a transaction revokes, so that it does not delay other revokes.
const BATCH_SIZE: usize = 2000;

/// What to do with the user's sessions.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Sessions {
    End,
    /// Keeps the sessions, after a new password has ended all except that of the person who chose it.
    Keep,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct RevokedCounts {
    tokens: usize,
    sessions: usize,
}

impl fmt::Display for RevokedCounts {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} and {}", pluralize(self.tokens, "token"), pluralize(self.sessions, "session"))
    }
}

/// Revokes in steps until one transaction finds the last of the user's tokens, and returns that one for the caller to
/// commit.
///
/// That transaction also ends the sessions. Whatever creates a token checks its own credential again under a lock that
/// this transaction holds, so a token that is created at the same moment is either revoked here or never created.
pub(crate) async fn revoke_all(
    actor: &Actor,
    user_id: i64,
    username: &str,
    sessions: Sessions,
) -> Result<(Tx, RevokedCounts)> {
    actor.require_self_or_admin(user_id)?;
    let actor = &actor.essential();
    let mut counts = RevokedCounts::default();
    let mut tx = loop {
        // Jobs get their tokens under the first lock, and everything else under the second.
        let mut tx = actor.db().begin_with(WriteLock::Workspace).await?;
        tx.lock(WriteLock::Rights).await?;
        if actor.user_id != Some(user_id) {
            actor.require_still_admin(&mut tx).await?;
        }
        let listed = revoke_batch(&mut tx, actor, user_id, IS_LISTED).await?;
        let access = revoke_batch(&mut tx, actor, user_id, "kind = 'access'").await?;
        counts.tokens += listed;
        if listed.max(access) < BATCH_SIZE {
            break tx;
        }
        tx.commit_step().await?;
    };
    let only_jobs = if sessions == Sessions::Keep { "AND kind = 'job'" } else { "" };
    // A session that was reported as leaked is already revoked. Its row stays, so that its owner still sees the banner.
    let delete = format!("DELETE FROM tokens WHERE user_id = $1 AND {IS_UNLISTED} AND revoked_at IS NULL {only_jobs}");
    let deleted: Vec<(bool,)> = sql(delete).bind(user_id).append("RETURNING kind <> 'job'").all(&mut tx).await?;
    counts.sessions = deleted.into_iter().filter(|(is_session,)| *is_session).count();
    let detail = counts.to_string();
    Event::new(Action::UserRevokeAll, user_id, username).detail(&detail).record(&mut tx, actor).await?;
    // An earlier step, or an identical call, may have made changes that the servers have not seen yet.
    tx.require_lease_wait();
    Ok((tx, counts))
}

/// Revokes some of the user's tokens of one kind, and returns their number.
async fn revoke_batch(tx: &mut Tx, actor: &Actor, user_id: i64, is_kind: &str) -> Result<usize> {
    let select = select_summary(&format!("user_id = $1 AND revoked_at IS NULL AND {is_kind} LIMIT {BATCH_SIZE}"));
    let tokens = fetch_summaries(select.bind(user_id), &mut *tx).await?;
    revoke_secrets(tx, actor, Reason::AllOfUser, &tokens).await.map(|()| tokens.len())
}
