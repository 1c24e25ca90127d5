//! How people come by an account: an admin adds them, or they follow a one-time link.

use super::links::{self, Purpose};
use super::users::{self, User};
use super::{members, passwords};
use crate::audit::{Action, Event};
use crate::clock::Timestamp;
use crate::db::{Tx, sql};
use crate::error::Result;
use crate::policy::MAIN_WORKSPACE;
use crate::secret::Secret;
use crate::store::Actor;
use crate::tokens::sign_ins::{self, Client};

const MAX_USERNAME_CHARS: usize = 50;

/// Uses up the link, and signs its holder in.
pub(crate) async fn redeem_link(
    visitor: &Actor,
    code: &str,
    email: &str,
    password: &str,
    client: Client<'_>,
) -> Result<Secret> {
    // A dead link is refused before it can cost a hash.
    let email = users::checked_email(links::peek(visitor, code).await?.email.as_deref().unwrap_or(email))?;
    let password_hash = passwords::hash_new(password).await?;

    let mut tx = visitor.db().begin().await?;
    let link = links::find(&mut tx, code).await?;
    let user = match link.purpose {
        Purpose::Reset => users::find(&mut tx, &email).await?,
        Purpose::Setup | Purpose::Invite => insert(&mut tx, &email, &password_hash, link.is_admin).await?,
    };
    let actor = visitor.known_as(user.id, &user.username);
    if link.purpose == Purpose::Reset {
        passwords::replace(&mut tx, &actor, &user, &password_hash, Action::PasswordChange).await?;
    } else {
        links::withdraw_for(&mut tx, &email).await?;
        record_creation(&mut tx, &actor, &user).await?;
    }
    let secret = sign_ins::start(&mut tx, &actor, client).await?;
    tx.commit().await?;
    Ok(secret)
}

pub(crate) async fn add_user(actor: &Actor, email: &str, password: &str, is_admin: bool) -> Result<User> {
    let email = users::checked_email(email)?;
    let password_hash = passwords::hash_new(password).await?;
    let mut tx = actor.begin_as_admin().await?;
    let user = insert(&mut tx, &email, &password_hash, is_admin).await?;
    record_creation(&mut tx, actor, &user).await?;
    tx.commit().await?;
    Ok(user)
}

async fn insert(tx: &mut Tx, email: &str, password_hash: &str, is_admin: bool) -> Result<User> {
    users::refuse_taken(tx, email).await?;
    let username = free_username(tx, email).await?;
    let (id,) = sql("INSERT INTO users (email, username, password_hash, is_admin, created_at)
         VALUES ($1, $2, $3, $4, $5) RETURNING id")
    .bind(email)
    .bind(&username)
    .bind(password_hash)
    .bind(is_admin)
    .bind(Timestamp::now())
    .one(&mut *tx)
    .await?;
    members::write(tx, id, MAIN_WORKSPACE, &members::starting_permissions(&username)).await?;
    users::by_id(tx, id).await
}

async fn record_creation(tx: &mut Tx, actor: &Actor, user: &User) -> Result {
    Event::new(Action::UserCreate, user.id, &user.username).detail(users::role(user.is_admin)).record(tx, actor).await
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
    while users::select().with("WHERE username = ?", &candidate).exists(&mut *tx).await? {
        number += 1;
        candidate = format!("{base}{number}");
    }
    Ok(candidate)
}
