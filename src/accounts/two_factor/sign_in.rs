//! Completes a sign-in once the password is verified. Every password sign-in ends here, so none can skip 2FA.

use super::codes::TotpSeed;
use super::enrollment::{is_required, store_seed};
use super::verification::{is_enabled, verify_code};
use crate::accounts::links::{self, LinkCode, LinkPurpose};
use crate::accounts::users::{self, User};
use crate::db::{Target, Tx};
use crate::error::{Error, Kind, Result};
use crate::secret::Secret;
use crate::store::Actor;
use crate::tokens::sessions::{self, SessionClient};

pub(crate) enum SignInOutcome {
    SignedIn(Secret),
    /// A ticket that lets a browser continue to the page that asks for a code or sets up 2FA. It allows nothing else.
    Ticket(LinkCode),
}

/// Starts a session if the user passes 2FA or does not need it, or else gives a browser a ticket. Commits `tx`.
pub(in crate::accounts) async fn finish_sign_in(
    mut tx: Tx,
    visitor: &Actor,
    user: &User,
    code: Option<&str>,
    client: SessionClient<'_>,
) -> Result<SignInOutcome> {
    let actor = visitor.as_user(user.id, &user.username);
    let has_two_factor = is_enabled(&mut tx, user.id).await?;
    match code.filter(|code| !code.trim().is_empty()) {
        Some(code) if has_two_factor => tx = verify_code(tx, &actor, code).await?,
        _ if !has_two_factor && !is_required(&mut tx).await? => {}
        _ if client.in_browser => {
            let ticket = links::create_ticket(&mut tx, &actor, &user.email).await?;
            return tx.commit().await.map(|()| SignInOutcome::Ticket(ticket));
        }
        _ if has_two_factor => {
            return Err(Error::new(
                Kind::NeedsCode,
                "This account uses two-factor authentication. Send the code from its app in the field code.",
            ));
        }
        _ => {
            return Err(Error::forbidden(
                "This server requires two-factor authentication. Sign in with a browser to set it up.",
            ));
        }
    }
    start_session(tx, &actor, client).await.map(SignInOutcome::SignedIn)
}

/// Starts a session for a fully authenticated actor, and commits the transaction.
pub(in crate::accounts) async fn start_session(mut tx: Tx, actor: &Actor, client: SessionClient<'_>) -> Result<Secret> {
    let secret = sessions::start(&mut tx, actor, client, "").await?;
    tx.commit().await.map(|()| secret)
}

/// A user who has a ticket and has not completed 2FA yet.
pub(crate) struct PendingSignIn {
    pub(crate) email: String,
    pub(crate) has_two_factor: bool,
}

async fn ticket_email<'a>(target: impl Into<Target<'a>>, visitor: &Actor, ticket: &str) -> Result<String> {
    visitor.store.require_passwords()?;
    let link = links::find(target, ticket, &[LinkPurpose::Ticket]).await.map_err(|error| match error.kind {
        Kind::NotFound => Error::not_found("This sign-in attempt has expired. Sign in again."),
        _ => error,
    })?;
    Ok(link.email.unwrap_or_default())
}

pub(crate) async fn pending_sign_in(visitor: &Actor, ticket: &str) -> Result<PendingSignIn> {
    let user = users::find(visitor.db(), &ticket_email(visitor.db(), visitor, ticket).await?).await?;
    Ok(PendingSignIn { has_two_factor: is_enabled(visitor.db(), user.id).await?, email: user.email })
}

async fn begin_with_ticket(visitor: &Actor, ticket: &str) -> Result<(Tx, Actor)> {
    // Check the ticket first, so that an invalid one never takes the write lock.
    ticket_email(visitor.db(), visitor, ticket).await?;
    let mut tx = visitor.db().begin().await?;
    let email = ticket_email(&mut tx, visitor, ticket).await?;
    let user = users::find(&mut tx, &email).await?;
    Ok((tx, visitor.as_user(user.id, &user.username)))
}

pub(crate) async fn sign_in_with_code(
    visitor: &Actor,
    ticket: &str,
    code: &str,
    client: SessionClient<'_>,
) -> Result<Secret> {
    let (tx, actor) = begin_with_ticket(visitor, ticket).await?;
    let mut tx = verify_code(tx, &actor, code).await?;
    links::consume(&mut tx, ticket).await?;
    start_session(tx, &actor, client).await
}

/// Sets up 2FA during sign-in. Returns the new session's secret and the recovery codes.
pub(crate) async fn enroll_with_ticket(
    visitor: &Actor,
    ticket: &str,
    seed: &TotpSeed,
    code: &str,
    client: SessionClient<'_>,
) -> Result<(Secret, Vec<String>)> {
    let (mut tx, actor) = begin_with_ticket(visitor, ticket).await?;
    // A password alone must never be enough to replace an existing authenticator.
    if is_enabled(&mut tx, actor.id()?).await? {
        return Err(Error::conflict("This account already has two-factor authentication. Enter a code from its app."));
    }
    let codes = store_seed(&mut tx, &actor, seed, code).await?;
    links::consume(&mut tx, ticket).await?;
    Ok((start_session(tx, &actor, client).await?, codes))
}
