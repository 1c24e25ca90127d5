//! Password hashing, password sign-in and password changes.

use std::sync::LazyLock;
use std::time::Duration;

use argon2::password_hash::phc::PasswordHash;
use argon2::password_hash::{PasswordHasher, PasswordVerifier};
use argon2::{Algorithm, Argon2, Params, Version};
use tokio::sync::Semaphore;

use super::two_factor::{self, SignInOutcome};
use super::{links, users};
use crate::audit::{self, Action, Event};
use crate::db::{Tx, sql};
use crate::error::{Error, Result};
use crate::store::Actor;
use crate::tokens::sessions::{self, SessionClient};

pub(crate) const MIN_CHARS: usize = 8;
const MAX_BYTES: usize = 1024;
/// OWASP's first recommended setting for Argon2id is 46 MiB with one pass. An allocation this large is also returned to
/// the operating system as soon as it is freed.
const MEMORY_KIB: u32 = 46 * 1024;
const QUEUE_TIMEOUT: Duration = Duration::from_secs(20);

/// Limits hashing to half of the cores, so that the rest are always available for token checks.
static HASHERS: LazyLock<Semaphore> = LazyLock::new(|| {
    Semaphore::new(std::thread::available_parallelism().map_or(1, |cores| (cores.get() / 2).clamp(1, 4)))
});

async fn with_hasher<T: Send + 'static>(work: impl FnOnce(Argon2<'_>) -> Result<T> + Send + 'static) -> Result<T> {
    let permit = tokio::time::timeout(QUEUE_TIMEOUT, HASHERS.acquire()).await;
    let permit = permit.map_err(|_| Error::throttled("The server is busy with other sign-ins", QUEUE_TIMEOUT))?;
    let params = Params::new(MEMORY_KIB, 1, 1, None).map_err(Error::internal)?;
    let task = tokio::task::spawn_blocking(move || {
        // The task owns the permit, because the hashing continues even if the caller disconnects.
        let _permit = permit;
        work(Argon2::new(Algorithm::Argon2id, Version::V0x13, params))
    });
    task.await.map_err(Error::internal)?
}

/// Converts a hashing failure, most likely a lack of memory, to an error that cannot be mistaken for a wrong password.
fn hashing_error(cause: argon2::password_hash::Error) -> Error {
    Error::unavailable("The server cannot check passwords now", cause)
}

fn check_length(password: &str) -> Result {
    if password.len() > MAX_BYTES {
        let message = format!("A password can be at most {MAX_BYTES} bytes (1 KiB)");
        return Err(Error::invalid(message).with_field("password"));
    }
    Ok(())
}

async fn hash(password: &str) -> Result<String> {
    let password = password.to_owned();
    with_hasher(move |argon2| Ok(argon2.hash_password(password.as_bytes()).map_err(hashing_error)?.to_string())).await
}

pub(super) async fn hash_new(password: &str) -> Result<String> {
    check_length(password)?;
    if password.chars().count() < MIN_CHARS {
        return Err(Error::invalid(format!("A password needs at least {MIN_CHARS} characters")).with_field("password"));
    }
    hash(password).await
}

/// Returns whether a password matches the stored hash. An empty hash takes equally long, so timing does not reveal it.
async fn verify(password: &str, stored: &str) -> Result<bool> {
    if stored.is_empty() {
        return hash(password).await.map(|_| false);
    }
    let password = password.to_owned();
    let stored = PasswordHash::new(stored).map_err(Error::internal)?;
    with_hasher(move |argon2| match argon2.verify_password(password.as_bytes(), &stored) {
        Err(argon2::password_hash::Error::PasswordInvalid) => Ok(false),
        verified => verified.map(|()| true).map_err(hashing_error),
    })
    .await
}

#[derive(Clone, Copy)]
pub(crate) struct Credentials<'a> {
    pub(crate) email: &'a str,
    pub(crate) password: &'a str,
    /// The 2FA code.
    pub(crate) code: Option<&'a str>,
}

/// Signs in by password. A wrong password, an unknown email and a disabled user all return `None` after the same work.
pub(crate) async fn sign_in(
    visitor: &Actor,
    input: Credentials<'_>,
    client: SessionClient<'_>,
) -> Result<Option<SignInOutcome>> {
    visitor.store.require_passwords()?;
    check_length(input.password)?;
    let email = users::normalize(input.email);
    let select = sql("SELECT id, username, password_hash FROM users WHERE email = $1").bind(email);
    let found: Option<(i64, String, String)> = select.optional(visitor.db()).await?;
    let is_correct = verify(input.password, found.as_ref().map_or("", |(_, _, stored)| stored)).await?;

    let mut tx = visitor.db().begin().await?;
    if let Some((id, _, stored)) = found.as_ref().filter(|_| is_correct) {
        // The password may have been changed, or the user disabled, while it was being checked.
        let query = users::select().with("WHERE id = ?", *id).with("AND password_hash = ? AND NOT disabled", stored);
        if let Some(user) = query.optional(&mut tx).await? {
            return two_factor::finish_sign_in(tx, visitor, &user, input.code, client).await.map(Some);
        }
    }
    // An unknown email is not logged, because it may be a password typed into the wrong field.
    let (id, name) = found.as_ref().map_or((None, "(unknown)"), |(id, username, _)| (Some(*id), username));
    Event::new(Action::SignInFailed, id, name).record(&mut tx, visitor).await?;
    tx.commit().await.map(|()| None)
}

/// Returns the stored hash if `current` is the actor's password.
pub(crate) async fn confirm(actor: &Actor, current: &str) -> Result<Option<String>> {
    actor.store.require_passwords()?;
    check_length(current).map_err(|error| error.with_field("current"))?;
    let stored = users::password_hash(actor.db(), actor.id()?).await?;
    Ok(verify(current, &stored).await?.then_some(stored))
}

/// Changes the actor's password. Returns `None` if `current` is wrong.
pub(crate) async fn change(actor: &Actor, current: &str, new: &str) -> Result<Option<()>> {
    let user_id = actor.id()?;
    let Some(verified) = confirm(actor, current).await? else { return Ok(None) };
    let password_hash = hash_new(new).await?;
    let mut tx = actor.db().essential().begin().await?;
    audit::limit_repeats_over_quota(&mut tx, user_id, Action::PasswordChange).await?;
    // If the password was reset in the meantime, the reset wins.
    if users::password_hash(&mut tx, user_id).await? != verified {
        return Ok(None);
    }
    let user = users::get_by_id(&mut tx, user_id).await?;
    replace(&mut tx, actor, &user, &password_hash, Action::PasswordChange).await?;
    tx.commit().await.map(Some)
}

pub(crate) async fn reset(actor: &Actor, name: &str, new: &str) -> Result {
    let password_hash = hash_new(new).await?;
    let mut tx = actor.begin_as_admin().await?;
    let user = users::find(&mut tx, name).await?;
    user.require_person()?;
    replace(&mut tx, actor, &user, &password_hash, Action::PasswordReset).await?;
    tx.commit().await
}

/// Sets a password, and ends the user's other sessions and one-time links. The user's tokens keep working.
pub(super) async fn replace(tx: &mut Tx, actor: &Actor, user: &users::User, hash: &str, action: Action) -> Result {
    sql("UPDATE users SET password_hash = $2 WHERE id = $1").bind(user.id).bind(hash).run(tx).await?;
    sessions::end_others(tx, actor, user.id).await?;
    links::delete_for_email(tx, &user.email).await?;
    Event::new(action, user.id, &user.username).record(tx, actor).await
}
