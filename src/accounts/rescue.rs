//! Emergency sign-in through the command line, for when passwords are disabled or the identity provider is unavailable.

use super::links::{self, Purpose};
use super::users;
use crate::error::Result;
use crate::secret::Secret;
use crate::store::Actor;
use crate::tokens::sign_ins::{self, Client};

const HOW: &str = ", by the command line";

/// Consumes a link from [`links::create_sign_in_link`], and starts a session.
pub(crate) async fn redeem_link(visitor: &Actor, code: &str, client: Client<'_>) -> Result<Secret> {
    // Check the link first, so that an invalid one never takes the write lock.
    links::find(visitor.db(), code, &[Purpose::SignIn]).await?;
    let mut tx = visitor.db().begin().await?;
    let email = links::find(&mut tx, code, &[Purpose::SignIn]).await?.email.unwrap_or_default();
    let user = users::find(&mut tx, &email).await?;
    links::use_up(&mut tx, code).await?;
    let secret = sign_ins::start(&mut tx, &visitor.known_as(user.id, &user.username), client, HOW).await?;
    tx.commit().await.map(|()| secret)
}

/// Starts an API session for the named user.
pub(crate) async fn sign_in(actor: &Actor, name: &str) -> Result<Secret> {
    let mut tx = actor.begin_as_admin().await?;
    let user = users::find(&mut tx, name).await?;
    user.require_able_to_sign_in()?;
    let client = Client { in_browser: false, user_agent: Some("scopekey admin sign-in") };
    let secret = sign_ins::start(&mut tx, &actor.known_as(user.id, &user.username), client, HOW).await?;
    tx.commit().await.map(|()| secret)
}
