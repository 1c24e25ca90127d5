//! Creates accounts, whether an admin adds them or users join through a one-time link or single sign-on.

use super::links::{self, LinkPurpose};
use super::two_factor::{self, SignInOutcome};
use super::users::{self, User};
use super::{members, offboarding, passwords};
use crate::audit::{Action, Event};
use crate::clock::Timestamp;
use crate::db::{Tx, insert_into};
use crate::error::{Error, Result};
use crate::policy::MAIN_WORKSPACE;
use crate::store::Actor;
use crate::tokens::sessions::SessionClient;

const MAX_USERNAME_CHARS: usize = 50;
/// Every user must have an email, so a service account gets one at this domain, to which no mail can be delivered.
const SERVICE_ACCOUNT_DOMAIN: &str = "service-accounts.invalid";

/// Consumes a link and signs the user in. `credentials` has the new password and, for a setup link, the email.
/// `revokes_tokens` makes a password reset revoke all of the user's tokens too.
pub(crate) async fn redeem_link(
    visitor: &Actor,
    link_code: &str,
    credentials: passwords::Credentials<'_>,
    revokes_tokens: bool,
    client: SessionClient<'_>,
) -> Result<SignInOutcome> {
    visitor.store.require_passwords()?;
    // Check the link first, so that an invalid one never costs a password hash.
    let link = links::find(visitor.db(), link_code, LinkPurpose::SETS_PASSWORD).await?;
    let email = link.email.map_or_else(|| users::parse_email(credentials.email), Ok)?;
    let password_hash = passwords::hash_new(credentials.password).await?;

    let mut tx = visitor.db().begin().await?;
    let link = links::find(&mut tx, link_code, LinkPurpose::SETS_PASSWORD).await?;
    if link.purpose != LinkPurpose::Reset {
        let new = NewUser { email: &email, password_hash: &password_hash, is_admin: link.is_admin, service_name: None };
        let user = insert(&mut tx, visitor, new).await?;
        return two_factor::finish_sign_in(tx, visitor, &user, None, client).await;
    }
    let user = users::find(&mut tx, &email).await?;
    let actor = visitor.as_user(user.id, &user.username);
    let has_two_factor = two_factor::is_enabled(&mut tx, user.id).await?;
    // Verify the 2FA code first, so that someone who can only read the user's mail cannot change the password.
    if has_two_factor {
        tx = two_factor::verify_code(tx, &actor, credentials.code.unwrap_or_default()).await?;
    }
    passwords::replace(&mut tx, &actor, &user, &password_hash, Action::PasswordChange).await?;
    let outcome = match has_two_factor {
        true => SignInOutcome::SignedIn(two_factor::start_session(tx, &actor, client).await?),
        false => two_factor::finish_sign_in(tx, visitor, &user, None, client).await?,
    };
    if revokes_tokens {
        offboarding::revoke_after_new_password(&actor, &user).await?;
    }
    Ok(outcome)
}

pub(crate) async fn add_user(actor: &Actor, email: &str, password: &str, is_admin: bool) -> Result<User> {
    let email = &users::parse_email(email)?;
    let password_hash = &passwords::hash_new(password).await?;
    let mut tx = actor.begin_as_admin().await?;
    let user = insert(&mut tx, actor, NewUser { email, password_hash, is_admin, service_name: None }).await?;
    tx.commit().await.map(|()| user)
}

pub(crate) async fn add_sso_user(tx: &mut Tx, visitor: &Actor, email: &str, is_admin: bool) -> Result<User> {
    let email = &users::parse_email(email)?;
    insert(tx, visitor, NewUser { email, password_hash: "", is_admin, service_name: None }).await
}

pub(crate) async fn add_service_account(actor: &Actor, name: &str) -> Result<User> {
    let name = users::parse_name(name)?;
    let mut tx = actor.begin_as_admin().await?;
    if is_taken(&mut tx, &name).await? {
        return Err(
            Error::conflict(format!("There is already a user or service account named {name}")).with_field("name")
        );
    }
    let email = &format!("{name}@{SERVICE_ACCOUNT_DOMAIN}");
    let new = NewUser { email, password_hash: "", is_admin: false, service_name: Some(name) };
    let user = insert(&mut tx, actor, new).await?;
    tx.commit().await.map(|()| user)
}

struct NewUser<'a> {
    email: &'a str,
    /// The password's hash, or an empty string if the user has no password.
    password_hash: &'a str,
    is_admin: bool,
    /// The name of the service account, or `None` for a person.
    service_name: Option<String>,
}

/// Inserts a user. Unless an admin adds them, the audit log names the new user as the actor.
async fn insert(tx: &mut Tx, actor: &Actor, new: NewUser<'_>) -> Result<User> {
    users::require_unused_email(tx, new.email).await?;
    let is_service_account = new.service_name.is_some();
    let username = if let Some(name) = new.service_name { name } else { unique_username(tx, new.email).await? };
    let columns = vec![
        ("email", new.email.into()),
        ("username", username.as_str().into()),
        ("password_hash", new.password_hash.into()),
        ("is_admin", new.is_admin.into()),
        ("is_service_account", is_service_account.into()),
        ("created_at", Timestamp::now().into()),
    ];
    let (id,) = insert_into("users", columns).append("RETURNING id").one(&mut *tx).await?;
    let user = users::get_by_id(&mut *tx, id).await?;
    members::write(tx, id, MAIN_WORKSPACE, &members::default_permissions(&user)).await?;
    links::delete_for_email(tx, new.email).await?;
    let actor = if actor.is_admin { actor.clone() } else { actor.as_user(id, &username) };
    let role = if is_service_account { "service account" } else { users::role_name(user.is_admin) };
    Event::new(Action::UserCreate, id, &username).detail(role).record(tx, &actor).await.map(|()| user)
}

async fn is_taken(tx: &mut Tx, username: &str) -> Result<bool> {
    users::select().with("WHERE username = ?", username).exists(tx).await
}

/// Derives an unused username from the email's local part. It is safe in a path and a header, and numbered if taken.
async fn unique_username(tx: &mut Tx, email: &str) -> Result<String> {
    let local = email.rsplit_once('@').unwrap_or_default().0;
    let is_unsafe = |character: char| !character.is_ascii_alphanumeric() && !"-.".contains(character);
    let base = local.chars().take(MAX_USERNAME_CHARS).collect::<String>().replace(is_unsafe, "_");
    let base = Some(base.trim_matches(['.', '-', '_'])).filter(|base| !base.is_empty()).unwrap_or("user");
    let mut candidate = base.to_owned();
    let mut number = 1;
    while is_taken(tx, &candidate).await? {
        number += 1;
        candidate = format!("{base}{number}");
    }
    Ok(candidate)
}
