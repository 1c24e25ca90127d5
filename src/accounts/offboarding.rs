//! Takes away all of a user's credentials, and offboards a user.

use super::users::{self, User};
use super::{links, user_status};
use crate::error::Result;
use crate::store::Actor;
use crate::tokens::{self, RevokedCounts, Sessions};

/// Permanently ends all of a user's tokens, grants, sessions and one-time links. Only an admin can do this to others.
pub(crate) async fn revoke_all(actor: &Actor, user: &User) -> Result<RevokedCounts> {
    actor.require_self_or_admin(user.id)?;
    // A link, or a sign-in that is waiting for its 2FA code, would otherwise become a session afterwards.
    let mut tx = actor.db().essential().begin().await?;
    links::delete_for_email(&mut tx, &user.email).await?;
    tx.commit().await?;
    revoke(actor, user, Sessions::End).await
}

/// Works like [`revoke_all`], for a user who has just set a new password and stays signed in.
pub(crate) async fn revoke_after_new_password(actor: &Actor, user: &User) -> Result {
    revoke(actor, user, Sessions::Keep).await.map(drop)
}

async fn revoke(actor: &Actor, user: &User, sessions: Sessions) -> Result<RevokedCounts> {
    let (mut tx, counts) = tokens::revoke_all(actor, user.id, &user.username, sessions).await?;
    // Whoever had an admin's session could have invited themselves.
    links::delete_created_by(&mut tx, user.id).await?;
    tx.commit().await.map(|()| counts)
}

/// Works like [`revoke_all`], for an admin who names the user.
pub(crate) async fn revoke_all_of(actor: &Actor, name: &str) -> Result<RevokedCounts> {
    revoke_all(actor, &users::get(&actor.essential(), name).await?).await
}

/// Disables a user and revokes everything that they have, so that enabling them later brings nothing back.
pub(crate) async fn offboard(actor: &Actor, name: &str) -> Result<User> {
    // Disabling comes first, because it fails for the last admin, and it stops new sign-ins.
    let user = user_status::set_disabled(actor, name, true).await?;
    revoke_all(actor, &user).await.map(|_| user)
}
