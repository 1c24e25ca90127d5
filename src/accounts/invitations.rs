//! Lists and withdraws the invitations that have not been accepted yet. `links.rs` creates them.

use super::users;
use crate::audit::{Action, Event};
use crate::clock::Timestamp;
use crate::db::sql;
use crate::error::{Error, Result, quoted};
use crate::paging::{Page, Paging};
use crate::store::Actor;

#[derive(serde::Serialize, utoipa::ToSchema, sqlx::FromRow)]
pub(crate) struct PendingInvitation {
    pub(crate) email: String,
    pub(crate) is_admin: bool,
    /// The username of the admin who created the invitation, or null if the command line did.
    pub(crate) invited_by: Option<String>,
    pub(crate) expires_at: Timestamp,
}

/// Lists the invitations that still work, newest first.
pub(crate) async fn list(actor: &Actor, paging: Paging) -> Result<Page<PendingInvitation>> {
    actor.require_admin()?;
    let select = sql("SELECT l.email, l.is_admin, u.username AS invited_by, l.expires_at
         FROM links l LEFT JOIN users u ON u.id = l.made_by WHERE l.purpose = 'invite' AND l.expires_at > $1");
    Ok(paging.to_page(select.bind(Timestamp::now()).page("l.expires_at DESC, l.email", paging).all(actor.db()).await?))
}

pub(crate) async fn withdraw(actor: &Actor, email: &str) -> Result {
    let email = users::normalize(email);
    let mut tx = actor.begin_as_admin().await?;
    if sql("DELETE FROM links WHERE purpose = 'invite' AND email = $1").bind(&email).run(&mut tx).await? == 0 {
        let message = format!("There is no pending invitation for {}. It may have been accepted.", quoted(&email));
        return Err(Error::not_found(message));
    }
    Event::new(Action::InvitationWithdraw, None, &email).record(&mut tx, actor).await?;
    tx.commit().await
}
