//! Sessions and job tokens. Token lists do not show them, and they are deleted when they end.

use std::time::Duration;

use super::create::MAX_LABEL_CHARS;
use super::row::NewRow;
use super::{IS_UNLISTED, Limits, TokenKind};
use crate::audit::{self, Action, Event};
use crate::clock::{DAY, Timestamp};
use crate::db::{Db, Tx, sql};
use crate::error::{Error, Result, quoted};
use crate::paging::MAX_ROWS;
use crate::secret::{Secret, redact};
use crate::store::Actor;

pub(crate) const LIFETIME: Duration = DAY.saturating_mul(3);

#[derive(serde::Serialize, utoipa::ToSchema, sqlx::FromRow)]
#[schema(as = SignIn)]
pub(crate) struct Session {
    pub(crate) prefix: String,
    pub(crate) in_browser: bool,
    pub(crate) user_agent: Option<String>,
    pub(crate) address: Option<String>,
    pub(crate) created_at: Timestamp,
    pub(crate) expires_at: Timestamp,
}

#[derive(Clone, Copy)]
pub(crate) struct SessionClient<'a> {
    pub(crate) in_browser: bool,
    pub(crate) user_agent: Option<&'a str>,
}

/// Starts a session for a newly authenticated actor. `method` is appended to the audit event's detail to say how they
/// signed in, and is empty for a password.
pub(crate) async fn start(tx: &mut Tx, actor: &Actor, client: SessionClient<'_>, method: &str) -> Result<Secret> {
    audit::limit_repeats_over_quota(tx, actor.id()?, Action::SignIn).await?;
    let printable = |agent: &str| redact(agent).chars().filter(|c| !c.is_control()).take(MAX_LABEL_CHARS).collect();
    let row = NewRow {
        user_id: actor.id()?,
        kind: if client.in_browser { TokenKind::BrowserSession } else { TokenKind::ApiSession },
        label: client.user_agent.map(printable),
        limits: Limits { expires_at: Some(Timestamp::now().plus(LIFETIME)), ..Limits::default() },
        created_from: actor.address,
        ..NewRow::default()
    };
    let secret = row.insert(tx).await?.secret;
    let detail = &format!("{}{method}", if client.in_browser { "in a browser" } else { "through the API" });
    Event::new(Action::SignIn, actor.user_id, &actor.name).detail(detail).record(tx, actor).await?;
    Ok(secret)
}

/// Returns an actor for the user of a browser session, or `None` if the session has ended. Consent given in a browser
/// is redeemed through this function, so that ending a stolen session also cancels the consent.
pub(crate) async fn find_actor(tx: &mut Tx, visitor: &Actor, session_id: i64) -> Result<Option<Actor>> {
    let query = sql("SELECT u.id, u.username FROM tokens t JOIN users u ON u.id = t.user_id
         WHERE t.id = $1 AND t.kind = 'browser' AND t.revoked_at IS NULL AND t.expires_at > $2 AND NOT u.disabled");
    let found = query.bind(session_id).bind(Timestamp::now()).optional::<(i64, String)>(tx).await?;
    Ok(found.map(|(user_id, username)| visitor.as_user(user_id, &username)))
}

/// Lists a user's sessions, newest first.
pub(crate) async fn list(actor: &Actor, user_id: i64) -> Result<Vec<Session>> {
    actor.require_self_or_admin(user_id)?;
    let query = format!(
        "SELECT prefix, kind = 'browser' AS in_browser, label AS user_agent, created_from AS address, created_at,
            expires_at
         FROM tokens WHERE user_id = $1 AND {IS_UNLISTED} AND kind <> 'job' AND revoked_at IS NULL AND expires_at > $2
         ORDER BY id DESC LIMIT {MAX_ROWS}"
    );
    sql(query).bind(user_id).bind(Timestamp::now()).all(actor.db()).await
}

pub(crate) async fn end(actor: &Actor, prefix: &str) -> Result {
    let mut tx = actor.db().essential().begin().await?;
    let delete = sql("DELETE FROM tokens WHERE prefix = $1 AND user_id = $2 AND kind IN ('sign_in', 'browser')");
    if delete.bind(prefix).bind(actor.id()?).run(&mut tx).await? == 0 {
        return Err(Error::not_found(format!("There is no session with the prefix {}", quoted(prefix))));
    }
    Event::new(Action::SignOut, actor.user_id, &actor.name).record(&mut tx, actor).await?;
    tx.commit().await
}

/// Ends all of a user's sessions except the one that the actor is using.
pub(crate) async fn end_others(tx: &mut Tx, actor: &Actor, user_id: i64) -> Result {
    let delete = sql(format!("DELETE FROM tokens WHERE user_id = $1 AND {IS_UNLISTED} AND kind <> 'job'"));
    let current_id = actor.credential.as_ref().map(|credential| credential.id);
    delete.bind(user_id).with_some("AND id <> ?", current_id).run(tx).await.map(drop)
}

pub(crate) async fn end_job_token(tx: &mut Tx, token_id: i64) -> Result {
    sql("DELETE FROM tokens WHERE id = $1 AND kind = 'job'").bind(token_id).run(tx).await.map(drop)
}

/// Revokes a leaked session or job token. The row is not deleted, so that its owner still sees the leak banner.
pub(super) async fn revoke_leaked(tx: &mut Tx, token_id: i64) -> Result {
    sql("UPDATE tokens SET revoked_at = $2 WHERE id = $1").bind(token_id).bind(Timestamp::now()).run(tx).await.map(drop)
}

/// Deletes expired sessions and job tokens in batches, so that no long transaction delays a revoke.
pub(crate) async fn prune(db: &Db) -> Result {
    let expired =
        format!("SELECT id FROM tokens WHERE {IS_UNLISTED} AND expires_at < $1 AND NOT leak_unseen LIMIT 1000");
    let now = Timestamp::now();
    while sql(expired.clone()).bind(now).exists(db).await? {
        let mut tx = db.essential().begin().await?;
        sql(format!("DELETE FROM tokens WHERE id IN ({expired})")).bind(now).run(&mut tx).await?;
        tx.commit().await?;
    }
    Ok(())
}
