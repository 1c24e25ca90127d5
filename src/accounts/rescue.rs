//! Emergency sign-in through the command line, for when passwords are disabled or the identity provider is unavailable.

use super::links::{self, LinkPurpose};
use super::users;
use crate::error::Result;
use crate::secret::Secret;
use crate::store::Actor;
use crate::tokens::sessions::{self, SessionClient};

const AUDIT_SUFFIX: &str = ", by the command line";

/// Consumes a link from [`links::create_sign_in_link`], and starts a session.
pub(crate) async fn redeem_link(visitor: &Actor, code: &str, client: SessionClient<'_>) -> Result<Secret> {
    // Check the link first, so that an invalid one never takes the write lock.
    links::find(visitor.db(), code, &[LinkPurpose::SignIn]).await?;
    let mut tx = visitor.db().begin().await?;
    let email = links::find(&mut tx, code, &[LinkPurpose::SignIn]).await?.email.unwrap_or_default();
    let user = users::find(&mut tx, &email).await?;
    links::consume(&mut tx, code).await?;
    let secret = sessions::start(&mut tx, &visitor.as_user(user.id, &user.username), client, AUDIT_SUFFIX).await?;
    tx.commit().await.map(|()| secret)
}

/// Starts an API session for the named user.
pub(crate) async fn sign_in(actor: &Actor, name: &str) -> Result<Secret> {
    let mut tx = actor.begin_as_admin().await?;
    let user = users::find(&mut tx, name).await?;
    user.require_able_to_sign_in()?;
    let client = SessionClient { in_browser: false, user_agent: Some("scopekey admin sign-in") };
    let secret = sessions::start(&mut tx, &actor.as_user(user.id, &user.username), client, AUDIT_SUFFIX).await?;
    tx.commit().await.map(|()| secret)
}
