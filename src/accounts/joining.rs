//! How accounts come to be: an admin adds them, or people follow a one-time link, or come by single sign-on.

use super::links::{self, Purpose};
use super::second_factor::{self, Entry};
use super::users::{self, User};
use super::{members, passwords};
use crate::audit::{Action, Event};
use crate::clock::Timestamp;
use crate::db::{Tx, sql};
use crate::error::{Error, Result};
use crate::policy::MAIN_WORKSPACE;
use crate::store::Actor;
use crate::tokens::sign_ins::Client;

const MAX_USERNAME_CHARS: usize = 50;
/// Every user has an email. No mail can reach this domain.
const SERVICE_ACCOUNT_DOMAIN: &str = "service-accounts.invalid";

/// Uses up the link, and lets its holder in. `typed` has the new password, and for set-up the email.
pub(crate) async fn redeem_link(
    visitor: &Actor,
    link_code: &str,
    typed: passwords::Typed<'_>,
    client: Client<'_>,
) -> Result<Entry> {
    visitor.store.require_passwords()?;
    // A dead link is refused before it can cost a hash.
    let link = links::find(visitor.db(), link_code, Purpose::CHOOSING).await?;
    let email = users::checked_email(link.email.as_deref().unwrap_or(typed.email))?;
    let password_hash = passwords::hash_new(typed.password).await?;

    let mut tx = visitor.db().begin().await?;
    let link = links::find(&mut tx, link_code, Purpose::CHOOSING).await?;
    if link.purpose != Purpose::Reset {
        let user = insert(
            &mut tx,
            visitor,
            NewUser { email: &email, password_hash: &password_hash, is_admin: link.is_admin, service_name: None },
        )
        .await?;
        return second_factor::enter(tx, visitor, &user, None, client).await;
    }
    let user = users::find(&mut tx, &email).await?;
    let actor = visitor.known_as(user.id, &user.username);
    let has_factor = second_factor::has(&mut tx, user.id).await?;
    // Before the change, so that whoever can read the mail cannot even set a password.
    if has_factor {
        tx = second_factor::prove(tx, &actor, typed.code.unwrap_or_default()).await?;
    }
    passwords::replace(&mut tx, &actor, &user, &password_hash, Action::PasswordChange).await?;
    match has_factor {
        true => second_factor::enter_proven(tx, &actor, client).await.map(Entry::SignedIn),
        false => second_factor::enter(tx, visitor, &user, None, client).await,
    }
}

pub(crate) async fn add_user(actor: &Actor, email: &str, password: &str, is_admin: bool) -> Result<User> {
    let email = &users::checked_email(email)?;
    let password_hash = &passwords::hash_new(password).await?;
    let mut tx = actor.begin_as_admin().await?;
    let user = insert(&mut tx, actor, NewUser { email, password_hash, is_admin, service_name: None }).await?;
    tx.commit().await.map(|()| user)
}

pub(crate) async fn join_without_password(tx: &mut Tx, visitor: &Actor, email: &str, is_admin: bool) -> Result<User> {
    let email = &users::checked_email(email)?;
    insert(tx, visitor, NewUser { email, password_hash: "", is_admin, service_name: None }).await
}

pub(crate) async fn add_service_account(actor: &Actor, name: &str) -> Result<User> {
    let name = users::checked_name(name)?;
    let mut tx = actor.begin_as_admin().await?;
    if is_taken(&mut tx, &name).await? {
        return Err(Error::conflict(format!("There is already a user or service account {name}")).at("name"));
    }
    let email = &format!("{name}@{SERVICE_ACCOUNT_DOMAIN}");
    let user =
        insert(&mut tx, actor, NewUser { email, password_hash: "", is_admin: false, service_name: Some(name) }).await?;
    tx.commit().await.map(|()| user)
}

struct NewUser<'a> {
    email: &'a str,
    /// Empty for none.
    password_hash: &'a str,
    is_admin: bool,
    /// Makes it a service account.
    service_name: Option<String>,
}

/// A visitor is named in the audit log as the user that they become.
async fn insert(tx: &mut Tx, actor: &Actor, new: NewUser<'_>) -> Result<User> {
    users::refuse_taken(tx, new.email).await?;
    let (is_service_account, username) = match new.service_name {
        Some(name) => (true, name),
        None => (false, free_username(tx, new.email).await?),
    };
    let (id,) = sql("INSERT INTO users (email, username, password_hash, is_admin, is_service_account, created_at)
         VALUES ($1, $2, $3, $4, $5, $6) RETURNING id")
    .bind(new.email)
    .bind(&username)
    .bind(new.password_hash)
    .bind(new.is_admin)
    .bind(is_service_account)
    .bind(Timestamp::now())
    .one(&mut *tx)
    .await?;
    let user = users::by_id(&mut *tx, id).await?;
    members::write(tx, id, MAIN_WORKSPACE, &members::starting_permissions(&user)).await?;
    links::withdraw_for(tx, new.email).await?;
    let actor = if actor.is_admin { actor.clone() } else { actor.known_as(id, &username) };
    let role = if is_service_account { "service account" } else { users::role(user.is_admin) };
    Event::new(Action::UserCreate, id, &username).detail(role).record(tx, &actor).await.map(|()| user)
}

async fn is_taken(tx: &mut Tx, username: &str) -> Result<bool> {
    users::select().with("WHERE username = ?", username).exists(tx).await
}

/// The email's local part, safe as a path segment and in a header, and numbered if it is taken.
async fn free_username(tx: &mut Tx, email: &str) -> Result<String> {
    let local = email.rsplit_once('@').unwrap_or_default().0;
    let safe =
        |character: char| if character.is_ascii_alphanumeric() || "-.".contains(character) { character } else { '_' };
    let base: String = local.chars().take(MAX_USERNAME_CHARS).map(safe).collect();
    let base = Some(base.trim_matches(['.', '-', '_'])).filter(|base| !base.is_empty()).unwrap_or("user");
    let mut candidate = base.to_owned();
    let mut number = 1;
    while is_taken(tx, &candidate).await? {
        number += 1;
        candidate = format!("{base}{number}");
    }
    Ok(candidate)
}
