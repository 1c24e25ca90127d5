//! Disabling users, and making them admins.

use super::links;
use super::users::{User, find, role};
use crate::audit::{Action, Event};
use crate::db::sql;
use crate::error::{Error, Result};
use crate::store::Actor;
use crate::tokens::sign_ins;

/// A disabled user's tokens stop at once, and work again if the user is enabled. Their sign-ins end.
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
    let write = sql("UPDATE users SET is_admin = $2, disabled = $3 WHERE id = $1");
    write.bind(user.id).bind(user.is_admin).bind(user.disabled).run(&mut tx).await?;

    let administers = |user: &User| user.is_admin && !user.disabled;
    if administers(&before) && !administers(&user) {
        if !sql("SELECT 1 FROM users WHERE is_admin AND NOT disabled LIMIT 1").exists(&mut tx).await? {
            return Err(Error::conflict(format!("{} is the last admin. Make another admin first.", user.username)));
        }
        links::withdraw_made_by(&mut tx, user.id).await?;
    }
    if user.disabled {
        sign_ins::end_others(&mut tx, &Actor { credential: None, ..actor.clone() }, user.id).await?;
    }
    tx.user_changed(user.id).await?;
    Event::new(action, user.id, &user.username).detail(role(user.is_admin)).record(&mut tx, actor).await?;
    tx.commit().await?;
    Ok(user)
}
