//! Sets up, disables and requires two-factor authentication.

use super::codes::{RECOVERY_CODE_COUNT, TotpSeed, hash_recovery_code, new_recovery_code};
use super::verification::{is_enabled, verify_code};
use crate::accounts::{links, users};
use crate::audit::{Action, Event};
use crate::clock::Timestamp;
use crate::db::settings::Setting;
use crate::db::{Target, Tx, sql};
use crate::error::{Error, Result};
use crate::key::SECOND_FACTORS;
use crate::store::Actor;
use crate::tokens::sessions;
use crate::version::{Precondition, Version};

#[derive(Clone, Copy, serde::Serialize, utoipa::ToSchema)]
#[schema(as = SecondFactor)]
pub(crate) struct Status {
    pub(crate) enabled: bool,
    /// Whether everyone who signs in with a password must use two-factor authentication.
    pub(crate) required: bool,
    pub(crate) recovery_codes_left: i64,
}

pub(crate) async fn is_required<'a>(target: impl Into<Target<'a>>) -> Result<bool> {
    Ok(Setting::TWO_FACTOR_REQUIRED.get(target).await?.is_some())
}

pub(crate) async fn status(actor: &Actor, user_id: i64) -> Result<Status> {
    actor.require_self_or_admin(user_id)?;
    let remaining = sql("SELECT COUNT(*) FROM recovery_codes WHERE user_id = $1").bind(user_id);
    Ok(Status {
        enabled: is_enabled(actor.db(), user_id).await?,
        required: is_required(actor.db()).await?,
        recovery_codes_left: remaining.one::<(i64,)>(actor.db()).await?.0,
    })
}

/// Sets up 2FA and returns the recovery codes. The caller must have just confirmed the actor's password. `code` is from
/// the new authenticator app, and `current_code` is from the one that it replaces, if any.
pub(crate) async fn enroll(actor: &Actor, seed: &TotpSeed, code: &str, current_code: &str) -> Result<Vec<String>> {
    let mut tx = actor.db().begin().await?;
    if is_enabled(&mut tx, actor.id()?).await? {
        tx = verify_code(tx, actor, current_code).await.map_err(|error| error.with_field("current_code"))?;
    }
    let codes = store_seed(&mut tx, actor, seed, code).await?;
    tx.commit().await.map(|()| codes)
}

/// Stores the seed if `code` matches it, ends the user's other sessions, and returns new recovery codes.
pub(super) async fn store_seed(tx: &mut Tx, actor: &Actor, seed: &TotpSeed, code: &str) -> Result<Vec<String>> {
    let message = "That code does not match this key. Check that your device's clock is correct.";
    let user_id = actor.id()?;
    let step = seed.matching_step(code, Timestamp::now())?.ok_or_else(|| Error::invalid(message).with_field("code"))?;
    let encrypted = actor.store.key.encrypt(tx, &SECOND_FACTORS.aad(user_id), &seed.to_base32()).await?;
    remove(tx, user_id).await?;
    let insert = sql("INSERT INTO second_factors (user_id, sealed, last_step) VALUES ($1, $2, $3)");
    insert.bind(user_id).bind(encrypted).bind(step).run(tx).await?;
    sessions::end_others(tx, actor, user_id).await?;
    Event::new(Action::SecondFactorEnable, user_id, &actor.name).record(tx, actor).await?;
    issue_recovery_codes(tx, user_id).await
}

async fn issue_recovery_codes(tx: &mut Tx, user_id: i64) -> Result<Vec<String>> {
    sql("DELETE FROM recovery_codes WHERE user_id = $1").bind(user_id).run(tx).await?;
    let codes: Vec<String> = (0..RECOVERY_CODE_COUNT).map(|_| new_recovery_code()).collect();
    for code in &codes {
        let insert = sql("INSERT INTO recovery_codes (user_id, code_hash) VALUES ($1, $2)");
        insert.bind(user_id).bind(hash_recovery_code(code)).run(tx).await?;
    }
    Ok(codes)
}

pub(crate) async fn renew_recovery_codes(actor: &Actor, code: &str) -> Result<Vec<String>> {
    let mut tx = verify_code(actor.db().begin().await?, actor, code).await?;
    let codes = issue_recovery_codes(&mut tx, actor.id()?).await?;
    Event::new(Action::SecondFactorCodes, actor.user_id, &actor.name).record(&mut tx, actor).await?;
    tx.commit().await.map(|()| codes)
}

pub(crate) async fn disable(actor: &Actor, code: &str) -> Result {
    let mut tx = actor.db().begin().await?;
    if is_required(&mut tx).await? {
        return Err(Error::conflict(
            "This server requires two-factor authentication. You can change your app, but you cannot turn it off.",
        ));
    }
    let mut tx = verify_code(tx, actor, code).await?;
    remove(&mut tx, actor.id()?).await?;
    Event::new(Action::SecondFactorDisable, actor.user_id, &actor.name).record(&mut tx, actor).await?;
    tx.commit().await
}

/// Removes 2FA from a user who has lost their device. Their sessions end, because the device may still be signed in.
pub(crate) async fn reset(actor: &Actor, name: &str) -> Result<users::User> {
    let mut tx = actor.begin_as_admin().await?;
    let user = users::find(&mut tx, name).await?;
    if !remove(&mut tx, user.id).await? {
        return Err(Error::not_found(format!("{} does not have two-factor authentication", user.username)));
    }
    sessions::end_others(&mut tx, actor, user.id).await?;
    links::delete_tickets(&mut tx, &user.email).await?;
    Event::new(Action::SecondFactorReset, user.id, &user.username).record(&mut tx, actor).await?;
    tx.commit().await.map(|()| user)
}

/// Deletes a user's seed and recovery codes, and returns whether 2FA was enabled.
async fn remove(tx: &mut Tx, user_id: i64) -> Result<bool> {
    sql("DELETE FROM recovery_codes WHERE user_id = $1").bind(user_id).run(tx).await?;
    Ok(sql("DELETE FROM second_factors WHERE user_id = $1").bind(user_id).run(tx).await? > 0)
}

pub(crate) fn requirement_version(is_required: bool) -> Version {
    Version::of(is_required)
}

/// Sets whether 2FA is required. If so, users with a password but no 2FA are signed out and set it up at next sign-in.
pub(crate) async fn set_required(actor: &Actor, required: bool, precondition: &Precondition) -> Result {
    let mut tx = actor.begin_as_admin().await?;
    let was_required = is_required(&mut tx).await?;
    precondition.check(|| [requirement_version(was_required)])?;
    Setting::TWO_FACTOR_REQUIRED.set(&mut tx, required.then_some("yes")).await?;
    let unenrolled =
        sql("SELECT id FROM users WHERE $1 AND password_hash <> '' AND id NOT IN (SELECT user_id FROM second_factors)");
    for (user_id,) in unenrolled.bind(required).all::<(i64,)>(&mut tx).await? {
        sessions::end_others(&mut tx, actor, user_id).await?;
    }
    let state = if required { "required" } else { "optional" };
    Event::new(Action::SecondFactorRequire, None, state).record(&mut tx, actor).await?;
    tx.commit().await
}
