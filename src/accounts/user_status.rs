//! Disables and enables users, and changes their admin role.

use super::links;
use super::users::{User, find, get_by_id, role_name};
use crate::audit::{Action, Event};
use crate::db::{Tx, sql};
use crate::error::{Error, Kind, Result};
use crate::store::Actor;
use crate::tokens::sessions;

/// Disables or enables a user. Disabling ends their sessions, and suspends their tokens until they are enabled again.
pub(crate) async fn set_disabled(actor: &Actor, name: &str, disabled: bool) -> Result<User> {
    let action = if disabled { Action::UserDisable } else { Action::UserEnable };
    update(actor, name, action, |user| User { disabled, ..user }).await
}

pub(crate) async fn set_admin(actor: &Actor, name: &str, is_admin: bool) -> Result<User> {
    update(actor, name, Action::UserRole, |user| User { is_admin, ..user }).await
}

async fn update(actor: &Actor, name: &str, action: Action, change: impl FnOnce(User) -> User) -> Result<User> {
    let mut tx = actor.begin_as_admin().await?;
    let before = find(&mut tx, name).await?;
    let user = change(before.clone());
    write(&mut tx, actor, &user, action, role_name(user.is_admin)).await?;
    // A service account cannot sign in, and so cannot administer.
    let active_admins = sql("SELECT 1 FROM users WHERE is_admin AND NOT disabled AND NOT is_service_account LIMIT 1");
    if is_active_admin(&before) && !is_active_admin(&user) && !active_admins.exists(&mut tx).await? {
        return Err(Error::conflict(format!("{} is the last admin. Make someone else an admin first.", user.username)));
    }
    // Clear the identity provider's mark, so that the provider cannot enable a user whom an admin has disabled.
    if !matches!(action, Action::UserRole) {
        set_has_left(&mut tx, &user, false).await?;
    }
    // A user who is enabled again gets the whole time for which they may stay unconfirmed.
    if before.disabled && !user.disabled {
        let restart = sql("UPDATE identities SET unconfirmed_since = NULL, warned_at = NULL WHERE user_id = $1");
        restart.bind(user.id).run(&mut tx).await?;
    }
    tx.commit().await.map(|()| user)
}

/// Makes the user an admin if `code` is a valid setup link's. An operator may join by single sign-on before opening it.
pub(crate) async fn promote_by_setup_link(tx: &mut Tx, actor: &Actor, user: User, code: &str) -> Result {
    match links::find(&mut *tx, code, &[links::LinkPurpose::Setup]).await {
        Ok(_) => write(tx, actor, &User { is_admin: true, ..user }, Action::UserRole, role_name(true)).await,
        Err(error) if matches!(error.kind, Kind::NotFound) => Ok(()),
        Err(error) => Err(error),
    }
}

/// Disables a user whom the identity provider rejects, even the last admin. With no `reason`, enables the user again.
pub(crate) async fn set_disabled_by_provider(tx: &mut Tx, actor: &Actor, user: User, reason: Option<&str>) -> Result {
    let user = User { disabled: reason.is_some(), ..user };
    let action = if user.disabled { Action::UserDisable } else { Action::UserEnable };
    set_has_left(tx, &user, user.disabled).await?;
    write(tx, actor, &user, action, reason.unwrap_or("the identity provider restored their access")).await
}

/// Records whether the identity provider disabled the user. The provider can enable only users that it disabled.
async fn set_has_left(tx: &mut Tx, user: &User, has_left: bool) -> Result {
    sql("UPDATE identities SET has_left = $2 WHERE user_id = $1").bind(user.id).bind(has_left).run(tx).await.map(drop)
}

fn is_active_admin(user: &User) -> bool {
    user.is_admin && !user.disabled && !user.is_service_account
}

async fn write(tx: &mut Tx, actor: &Actor, user: &User, action: Action, detail: &str) -> Result {
    // A link to a disabled account, such as a password reset, must not start working when the account is enabled.
    if user.disabled || get_by_id(&mut *tx, user.id).await?.disabled {
        links::delete_for_email(tx, &user.email).await?;
    }
    let write = sql("UPDATE users SET is_admin = $2, disabled = $3 WHERE id = $1");
    write.bind(user.id).bind(user.is_admin).bind(user.disabled).run(tx).await?;
    if !is_active_admin(user) {
        links::delete_created_by(tx, user.id).await?;
    }
    if user.disabled {
        // Omit the actor's credential, so that admins who disable themselves lose their current session too.
        sessions::end_others(tx, &Actor { credential: None, ..actor.clone() }, user.id).await?;
    }
    tx.user_changed(user.id).await?;
    Event::new(action, user.id, &user.username).detail(detail).record(tx, actor).await
}
