//! One-time links, on which someone chooses a password: set-up, an invitation, a reset.

use std::time::Duration;

use super::users;
use crate::audit::{Action, Event};
use crate::clock::{DAY, Timestamp};
use crate::db::{Target, Tx, sql};
use crate::error::{Error, Result};
use crate::secret::{Secret, SecretHash};
use crate::store::Actor;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Purpose {
    Setup,
    Invite,
    Reset,
}

impl Purpose {
    fn as_str(self) -> &'static str {
        match self {
            Self::Setup => "setup",
            Self::Invite => "invite",
            Self::Reset => "reset",
        }
    }

    pub(crate) fn lifetime(self) -> Duration {
        if self == Self::Reset { DAY } else { DAY * 7 }
    }

    pub(crate) fn url(self, base_url: &str, code: &Code) -> String {
        format!("{base_url}/{}?code={}", if self == Self::Setup { "setup" } else { "join" }, code.expose())
    }
}

/// The secret in a link: a token without its mark, so that nobody takes it for one.
pub(crate) struct Code(Secret);

impl Code {
    fn expose(&self) -> &str {
        self.0.expose().split_once('_').unwrap_or_default().1
    }

    fn hash_of(presented: &str) -> Option<SecretHash> {
        SecretHash::of_presented(&format!("sck_{}", presented.trim()))
    }
}

pub(crate) struct Link {
    pub(crate) purpose: Purpose,
    /// `None` for set-up, where it is asked for.
    pub(crate) email: Option<String>,
    pub(super) is_admin: bool,
}

async fn insert(tx: &mut Tx, actor: &Actor, link: &Link) -> Result<Code> {
    if let Some(email) = &link.email {
        withdraw_for(tx, email).await?;
    }
    let secret = Secret::generate();
    sql("INSERT INTO links (secret_hash, purpose, email, is_admin, made_by, expires_at) VALUES ($1, $2, $3, $4, $5, $6)")
        .bind(secret.hash().as_bytes())
        .bind(link.purpose.as_str())
        .bind(link.email.as_ref())
        .bind(link.is_admin)
        .bind(actor.user_id)
        .bind(Timestamp::now().plus(link.purpose.lifetime()))
        .run(tx)
        .await?;
    Ok(Code(secret))
}

/// `None` once there is a user.
pub(crate) async fn for_setup(actor: &Actor) -> Result<Option<Code>> {
    if users::any(actor.db()).await? {
        return Ok(None);
    }
    let mut tx = actor.db().begin().await?;
    let code = insert(&mut tx, actor, &Link { purpose: Purpose::Setup, email: None, is_admin: true }).await?;
    tx.commit().await?;
    Ok(Some(code))
}

/// Replaces any earlier invitation of that email.
pub(crate) async fn invite(actor: &Actor, email: &str, is_admin: bool) -> Result<Code> {
    let email = users::checked_email(email)?;
    let mut tx = actor.begin_as_admin().await?;
    users::refuse_taken(&mut tx, &email).await?;
    Event::new(Action::UserInvite, None, &email).detail(users::role(is_admin)).record(&mut tx, actor).await?;
    let code = insert(&mut tx, actor, &Link { purpose: Purpose::Invite, email: Some(email), is_admin }).await?;
    tx.commit().await?;
    Ok(code)
}

pub(crate) async fn for_reset(actor: &Actor, name: &str) -> Result<Code> {
    let mut tx = actor.begin_as_admin().await?;
    let user = users::find(&mut tx, name).await?;
    Event::new(Action::PasswordReset, user.id, &user.username).detail("link made").record(&mut tx, actor).await?;
    let code =
        insert(&mut tx, actor, &Link { purpose: Purpose::Reset, email: Some(user.email), is_admin: false }).await?;
    tx.commit().await?;
    Ok(code)
}

pub(super) async fn find<'a>(target: impl Into<Target<'a>>, code: &str) -> Result<Link> {
    let dead = || Error::not_found("This link has been used, has expired or was copied incompletely");
    let (purpose, email, is_admin): (String, Option<String>, bool) =
        sql("SELECT purpose, email, is_admin FROM links WHERE secret_hash = $1 AND expires_at > $2
             AND (purpose <> 'setup' OR NOT EXISTS (SELECT 1 FROM users))
             AND NOT EXISTS (SELECT 1 FROM users WHERE users.email = links.email AND disabled)")
        .bind(Code::hash_of(code).ok_or_else(dead)?.as_bytes())
        .bind(Timestamp::now())
        .optional(target)
        .await?
        .ok_or_else(dead)?;
    let purpose = [Purpose::Setup, Purpose::Invite, Purpose::Reset].into_iter().find(|each| each.as_str() == purpose);
    Ok(Link { purpose: purpose.ok_or_else(dead)?, email, is_admin })
}

pub(crate) async fn peek(visitor: &Actor, code: &str) -> Result<Link> {
    find(visitor.db(), code).await
}

pub(super) async fn withdraw_for(tx: &mut Tx, email: &str) -> Result {
    sql("DELETE FROM links WHERE email = $1").bind(email).run(tx).await.map(drop)
}

/// A link that an admin made must not outlive their being one.
pub(super) async fn withdraw_made_by(tx: &mut Tx, user_id: i64) -> Result {
    sql("DELETE FROM links WHERE made_by = $1").bind(user_id).run(tx).await.map(drop)
}

pub(crate) async fn prune(tx: &mut Tx) -> Result {
    sql("DELETE FROM links WHERE expires_at < $1").bind(Timestamp::now()).run(tx).await.map(drop)
}
