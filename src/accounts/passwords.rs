//! Passwords: hashing them, signing in with them, changing them.

use std::sync::LazyLock;
use std::time::Duration;

use argon2::password_hash::phc::PasswordHash;
use argon2::password_hash::{PasswordHasher, PasswordVerifier};
use argon2::{Algorithm, Argon2, Params, Version};
use tokio::sync::Semaphore;

use super::second_factor::{self, Entry};
use super::{links, users};
use crate::audit::{self, Action, Event};
use crate::db::{Tx, sql};
use crate::error::{Error, Result};
use crate::store::Actor;
use crate::tokens::sign_ins::{self, Client};

pub(crate) const MIN_CHARS: usize = 8;
const MAX_BYTES: usize = 1024;
/// OWASP's first setting for Argon2id: 46 MiB, one pass. A block this large also goes straight back
/// to the system when it is freed.
const MEMORY_KIB: u32 = 46 * 1024;
const QUEUE_WAIT: Duration = Duration::from_secs(20);

/// At most half the cores hash, so that token checks always have the rest.
static HASHERS: LazyLock<Semaphore> = LazyLock::new(|| {
    Semaphore::new(std::thread::available_parallelism().map_or(1, |cores| (cores.get() / 2).clamp(1, 4)))
});

async fn with_hasher<T: Send + 'static>(work: impl FnOnce(Argon2<'_>) -> Result<T> + Send + 'static) -> Result<T> {
    let turn = tokio::time::timeout(QUEUE_WAIT, HASHERS.acquire()).await;
    let turn = turn.map_err(|_| Error::throttled("The server is busy with sign-ins", QUEUE_WAIT))?;
    let params = Params::new(MEMORY_KIB, 1, 1, None).map_err(Error::internal)?;
    let task = tokio::task::spawn_blocking(move || {
        // Held here, since the work goes on even if the caller hangs up.
        let _turn = turn;
        work(Argon2::new(Algorithm::Argon2id, Version::V0x13, params))
    });
    task.await.map_err(Error::internal)?
}

/// Most likely for want of memory, which must not pass for a wrong password.
fn cannot_hash(cause: argon2::password_hash::Error) -> Error {
    Error::unavailable("The server cannot check passwords now", cause)
}

fn check_length(password: &str) -> Result {
    if password.len() > MAX_BYTES {
        return Err(Error::invalid(format!("A password can be at most {MAX_BYTES} bytes (1 KiB)")).at("password"));
    }
    Ok(())
}

async fn hash(password: &str) -> Result<String> {
    let password = password.to_owned();
    with_hasher(move |argon2| Ok(argon2.hash_password(password.as_bytes()).map_err(cannot_hash)?.to_string())).await
}

pub(super) async fn hash_new(password: &str) -> Result<String> {
    check_length(password)?;
    if password.chars().count() < MIN_CHARS {
        return Err(Error::invalid(format!("A password needs at least {MIN_CHARS} characters")).at("password"));
    }
    hash(password).await
}

/// It takes as long where there is no password to compare with.
async fn matches(password: &str, stored: &str) -> Result<bool> {
    if stored.is_empty() {
        return hash(password).await.map(|_| false);
    }
    let password = password.to_owned();
    let stored = PasswordHash::new(stored).map_err(Error::internal)?;
    with_hasher(move |argon2| match argon2.verify_password(password.as_bytes(), &stored) {
        Err(argon2::password_hash::Error::PasswordInvalid) => Ok(false),
        verified => verified.map(|()| true).map_err(cannot_hash),
    })
    .await
}

/// What someone gives to get in.
#[derive(Clone, Copy)]
pub(crate) struct Typed<'a> {
    pub(crate) email: &'a str,
    pub(crate) password: &'a str,
    /// Of their second factor.
    pub(crate) code: Option<&'a str>,
}

/// `None` for a wrong password, an unknown email and a disabled user alike, after the same work.
pub(crate) async fn sign_in(visitor: &Actor, typed: Typed<'_>, client: Client<'_>) -> Result<Option<Entry>> {
    visitor.store.require_passwords()?;
    check_length(typed.password)?;
    let select = sql("SELECT id, username, password_hash FROM users WHERE email = $1").bind(users::folded(typed.email));
    let found: Option<(i64, String, String)> = select.optional(visitor.db()).await?;
    let is_right = matches(typed.password, found.as_ref().map_or("", |(_, _, stored)| stored)).await?;

    let mut tx = visitor.db().begin().await?;
    if let Some((id, _, stored)) = found.as_ref().filter(|_| is_right) {
        // The password may have been changed, or the user disabled, while it was being checked.
        let unchanged =
            users::select().with("WHERE id = ?", *id).with("AND password_hash = ? AND NOT disabled", stored);
        if let Some(user) = unchanged.optional(&mut tx).await? {
            return second_factor::enter(tx, visitor, &user, typed.code, client).await.map(Some);
        }
    }
    // What was typed for an unknown email stays out of the log: it may be a password.
    let (id, name) = found.as_ref().map_or((None, "(unknown)"), |(id, username, _)| (Some(*id), username));
    Event::new(Action::SignInFailed, id, name).record(&mut tx, visitor).await?;
    tx.commit().await.map(|()| None)
}

/// The stored hash, if `current` is the actor's password.
pub(crate) async fn confirm(actor: &Actor, current: &str) -> Result<Option<String>> {
    actor.store.require_passwords()?;
    check_length(current).map_err(|error| error.at("current"))?;
    let stored = users::password_hash(actor.db(), actor.id()?).await?;
    Ok(matches(current, &stored).await?.then_some(stored))
}

/// `None` where `current` is wrong.
pub(crate) async fn change(actor: &Actor, current: &str, new: &str) -> Result<Option<()>> {
    let (user_id, Some(verified)) = (actor.id()?, confirm(actor, current).await?) else { return Ok(None) };
    let password_hash = hash_new(new).await?;
    let mut tx = actor.db().essential().begin().await?;
    audit::limit_repeats_over_quota(&mut tx, user_id, Action::PasswordChange).await?;
    // A reset that came in between stands.
    if users::password_hash(&mut tx, user_id).await? != verified {
        return Ok(None);
    }
    let user = users::by_id(&mut tx, user_id).await?;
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

/// Whatever the old password opened closes with it. Tokens stay: they never depended on it.
pub(super) async fn replace(tx: &mut Tx, actor: &Actor, user: &users::User, hash: &str, action: Action) -> Result {
    sql("UPDATE users SET password_hash = $2 WHERE id = $1").bind(user.id).bind(hash).run(tx).await?;
    sign_ins::end_others(tx, actor, user.id).await?;
    links::withdraw_for(tx, &user.email).await?;
    Event::new(action, user.id, &user.username).record(tx, actor).await
}
