//! Completes a sign-in once the password is verified. Every password sign-in ends here, so none can skip 2FA.

use super::codes::Seed;
use super::keeping::{is_required, store};
use super::proof::{has, prove};
use crate::accounts::links::{self, Code, Purpose};
use crate::accounts::users::{self, User};
use crate::db::{Target, Tx};
use crate::error::{Error, Kind, Result};
use crate::secret::Secret;
use crate::store::Actor;
use crate::tokens::sign_ins::{self, Client};

pub(crate) enum Entry {
    SignedIn(Secret),
    /// A ticket that lets a browser continue to the page that asks for a code or sets up 2FA. It allows nothing else.
    Ticket(Code),
}

/// Starts a session if the user passes 2FA or does not need it, or else gives a browser a ticket. Commits `tx`.
pub(in crate::accounts) async fn enter(
    mut tx: Tx,
    visitor: &Actor,
    user: &User,
    code: Option<&str>,
    client: Client<'_>,
) -> Result<Entry> {
    let actor = visitor.known_as(user.id, &user.username);
    let has_2fa = has(&mut tx, user.id).await?;
    match code.filter(|code| !code.trim().is_empty()) {
        Some(code) if has_2fa => tx = prove(tx, &actor, code).await?,
        _ if !has_2fa && !is_required(&mut tx).await? => {}
        _ if client.in_browser => {
            let ticket = links::ticket(&mut tx, &actor, &user.email).await?;
            return tx.commit().await.map(|()| Entry::Ticket(ticket));
        }
        _ if has_2fa => {
            return Err(Error::new(Kind::NeedsCode, "This account has a second factor: give its code too"));
        }
        _ => return Err(Error::forbidden("A second factor is required. Sign in on the page once, to set it up.")),
    }
    enter_proven(tx, &actor, client).await.map(Entry::SignedIn)
}

/// Starts a session for a fully authenticated actor, and commits the transaction.
pub(in crate::accounts) async fn enter_proven(mut tx: Tx, actor: &Actor, client: Client<'_>) -> Result<Secret> {
    let secret = sign_ins::start(&mut tx, actor, client, "").await?;
    tx.commit().await.map(|()| secret)
}

/// A user who has a ticket and has not completed 2FA yet.
pub(crate) struct Waiting {
    pub(crate) email: String,
    pub(crate) has_second_factor: bool,
}

async fn email_on<'a>(target: impl Into<Target<'a>>, visitor: &Actor, ticket: &str) -> Result<String> {
    visitor.store.require_passwords()?;
    let link = links::find(target, ticket, &[Purpose::Ticket]).await.map_err(|error| match error.kind {
        Kind::NotFound => Error::not_found("This sign-in has taken too long, or is over. Sign in again."),
        _ => error,
    })?;
    Ok(link.email.unwrap_or_default())
}

pub(crate) async fn waiting(visitor: &Actor, ticket: &str) -> Result<Waiting> {
    let user = users::find(visitor.db(), &email_on(visitor.db(), visitor, ticket).await?).await?;
    Ok(Waiting { has_second_factor: has(visitor.db(), user.id).await?, email: user.email })
}

async fn begin_with(visitor: &Actor, ticket: &str) -> Result<(Tx, Actor)> {
    // Check the ticket first, so that an invalid one never takes the write lock.
    email_on(visitor.db(), visitor, ticket).await?;
    let mut tx = visitor.db().begin().await?;
    let email = email_on(&mut tx, visitor, ticket).await?;
    let user = users::find(&mut tx, &email).await?;
    Ok((tx, visitor.known_as(user.id, &user.username)))
}

pub(crate) async fn enter_with_code(visitor: &Actor, ticket: &str, code: &str, client: Client<'_>) -> Result<Secret> {
    let (tx, actor) = begin_with(visitor, ticket).await?;
    let mut tx = prove(tx, &actor, code).await?;
    links::use_up(&mut tx, ticket).await?;
    enter_proven(tx, &actor, client).await
}

/// Sets up 2FA during sign-in. Returns the new session's secret and the recovery codes.
pub(crate) async fn enrol_with_ticket(
    visitor: &Actor,
    ticket: &str,
    seed: &Seed,
    code: &str,
    client: Client<'_>,
) -> Result<(Secret, Vec<String>)> {
    let (mut tx, actor) = begin_with(visitor, ticket).await?;
    // A password alone must never be enough to replace an existing authenticator.
    if has(&mut tx, actor.id()?).await? {
        return Err(Error::conflict("This account has a second factor already. Give its code."));
    }
    let codes = store(&mut tx, &actor, seed, code).await?;
    links::use_up(&mut tx, ticket).await?;
    Ok((enter_proven(tx, &actor, client).await?, codes))
}
