//! Links users to their identities at the identity provider. Accounts are found by issuer and subject, never by email.

use super::users::{self, User};
use crate::audit::{Action, Event};
use crate::clock::Timestamp;
use crate::db::{Query, Target, Tx, sql};
use crate::error::{Error, Result, quoted, reject_if_contains_token};
use crate::store::Actor;
use crate::tokens::sessions;
use crate::version::{Precondition, Version};

/// The longest subject that OpenID Connect allows. A subject is the provider's permanent ID for a user.
const MAX_SUBJECT_BYTES: usize = 255;

#[derive(sqlx::FromRow)]
pub(crate) struct Identity {
    pub(crate) user_id: i64,
    pub(crate) issuer: String,
    pub(crate) subject: String,
    /// Whether the user has matched an allowed group or domain. If so, they must keep matching one to stay enabled.
    pub(crate) by_rule: bool,
    /// Whether the identity provider, rather than an admin, caused the user to be disabled.
    pub(crate) has_left: bool,
    /// The encrypted refresh token.
    pub(crate) sealed: Option<Vec<u8>>,
    /// When the user last came back from signing in at the provider.
    pub(crate) asked_at: Timestamp,
    /// When a sign-in or a re-check last confirmed the user.
    pub(crate) checked_at: Option<Timestamp>,
    /// When a re-check first failed to confirm the user since then.
    pub(crate) unconfirmed_since: Option<Timestamp>,
    /// Why the latest re-check did not confirm the user.
    pub(crate) unconfirmed_cause: Option<String>,
    /// When the user was warned that they will be suspended for being unconfirmed.
    pub(crate) warned_at: Option<Timestamp>,
    /// Whether the provider's userinfo had an email or groups when the user was last confirmed.
    pub(crate) had_userinfo: bool,
    /// Whether userinfo has listed the same groups as the ID token since the last sign-in.
    pub(crate) had_userinfo_groups: bool,
}

pub(crate) fn select() -> Query {
    sql("SELECT user_id, issuer, subject, by_rule, has_left, sealed, asked_at, checked_at, unconfirmed_since,
            unconfirmed_cause, warned_at, had_userinfo, had_userinfo_groups FROM identities")
}

pub(crate) async fn find<'a>(target: impl Into<Target<'a>>, issuer: &str, subject: &str) -> Result<Option<Identity>> {
    select().with("WHERE issuer = ?", issuer).with("AND subject = ?", subject).optional(target).await
}

pub(crate) async fn find_for_user(actor: &Actor, user_id: i64) -> Result<Option<Identity>> {
    actor.require_self_or_admin(user_id)?;
    select().with("WHERE user_id = ?", user_id).optional(actor.db()).await
}

/// Links a user to an identity, replacing any that they had.
pub(crate) async fn insert(tx: &mut Tx, actor: &Actor, user: &User, issuer: &str, subject: &str) -> Result<Identity> {
    user.require_person()?;
    if !(1..=MAX_SUBJECT_BYTES).contains(&subject.len()) {
        return Err(
            Error::invalid(format!("A subject must be 1 to {MAX_SUBJECT_BYTES} bytes long")).with_field("subject")
        );
    }
    reject_if_contains_token("A subject", subject).map_err(|error| error.with_field("subject"))?;
    sql("DELETE FROM identities WHERE user_id = $1").bind(user.id).run(tx).await?;
    let insert = sql("INSERT INTO identities (user_id, issuer, subject) VALUES ($1, $2, $3) ON CONFLICT DO NOTHING");
    if insert.bind(user.id).bind(issuer).bind(subject).run(tx).await? == 0 {
        let message = format!("The subject {} is linked to another account", quoted(subject));
        return Err(Error::conflict(message).with_field("subject"));
    }
    let detail = format!("{subject} at {issuer}");
    Event::new(Action::SsoLink, user.id, &user.username).detail(&detail).record(tx, actor).await?;
    select().with("WHERE user_id = ?", user.id).one(tx).await
}

/// Returns the version of a user's link, which is `None` if they have no identity.
pub(crate) fn version(identity: Option<&Identity>) -> Version {
    Version::of(identity.map(|identity| (&identity.issuer, &identity.subject)))
}

pub(crate) async fn link(
    actor: &Actor,
    name: &str,
    issuer: &str,
    subject: &str,
    precondition: &Precondition,
) -> Result<User> {
    let mut tx = actor.begin_as_admin().await?;
    let user = users::find(&mut tx, name).await?;
    let current: Option<Identity> = select().with("WHERE user_id = ?", user.id).optional(&mut tx).await?;
    precondition.check(|| [version(current.as_ref())])?;
    remove(&mut tx, actor, &user).await?;
    insert(&mut tx, actor, &user, issuer, subject.trim()).await?;
    tx.commit().await.map(|()| user)
}

/// Unlinks a user's identity. Only admins may, or a user could avoid being disabled when the provider removes them.
pub(crate) async fn unlink(actor: &Actor, name: &str) -> Result<User> {
    let mut tx = actor.begin_as_admin().await?;
    let user = users::find(&mut tx, name).await?;
    if !remove(&mut tx, actor, &user).await? {
        return Err(Error::not_found(format!("{} is not linked", user.username)));
    }
    tx.commit().await.map(|()| user)
}

/// Deletes a user's identity and synchronized memberships, and ends their other sessions. Returns false if not linked.
async fn remove(tx: &mut Tx, actor: &Actor, user: &User) -> Result<bool> {
    if sql("DELETE FROM identities WHERE user_id = $1").bind(user.id).run(tx).await? == 0 {
        return Ok(false);
    }
    super::groups::sync_with_provider(tx, actor, user, &[]).await?;
    sessions::end_others(tx, actor, user.id).await?;
    Event::new(Action::SsoUnlink, user.id, &user.username).record(tx, actor).await.map(|()| true)
}
