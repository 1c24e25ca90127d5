//! Verifies 2FA codes, prevents their reuse, and throttles guessing.

use std::time::Duration;

use super::codes::{TotpSeed, hash_recovery_code};
use crate::audit::{Action, Event};
use crate::clock::{HOUR, Timestamp};
use crate::db::{Target, Tx, sql};
use crate::error::{Error, Result};
use crate::key::SECOND_FACTORS;
use crate::store::Actor;

const LOCKOUT_THRESHOLD: i64 = 5;
const FIRST_LOCKOUT: Duration = Duration::from_secs(30);

pub(in crate::accounts) async fn is_enabled<'a>(target: impl Into<Target<'a>>, user_id: i64) -> Result<bool> {
    sql("SELECT 1 FROM second_factors WHERE user_id = $1").bind(user_id).exists(target).await
}

/// Verifies and consumes a TOTP code or a recovery code. A wrong code commits the transaction to record the failure, so
/// call this before making any other change in it.
///
/// Failures are counted per account, across all servers. A stranger cannot lock the owner out, because getting here
/// takes a password, session or reset link. Recovery codes cannot be guessed, so they work even during a lockout.
pub(in crate::accounts) async fn verify_code(mut tx: Tx, actor: &Actor, code: &str) -> Result<Tx> {
    let user_id = actor.id()?;
    let now = Timestamp::now();
    let select = sql("SELECT sealed, last_step, failures, locked_until FROM second_factors WHERE user_id = $1");
    let (encrypted, last_step, failures, locked_until): (Vec<u8>, i64, i64, Timestamp) = select
        .bind(user_id)
        .optional(&mut tx)
        .await?
        .ok_or_else(|| Error::not_found("You have not set up two-factor authentication"))?;
    if code.trim().is_empty() {
        return Err(Error::invalid("Enter the code from your authenticator app, or a recovery code").with_field("code"));
    }
    // `step` is `None` for a wrong code. A TOTP code must be for a later 30-second step than the last accepted one, so
    // that it works only once. A recovery code leaves the step as it is.
    let recovery = sql("DELETE FROM recovery_codes WHERE user_id = $1 AND code_hash = $2");
    let step = if recovery.bind(user_id).bind(hash_recovery_code(code)).run(&mut tx).await? > 0 {
        Event::new(Action::SecondFactorRecover, user_id, &actor.name).record(&mut tx, actor).await?;
        Some(last_step)
    } else if locked_until > now {
        return Err(Error::throttled("Too many wrong codes", locked_until.since(now)).with_field("code"));
    } else {
        let seed = TotpSeed::from_base32(&actor.store.key.decrypt(&SECOND_FACTORS.aad(user_id), &encrypted)?)?;
        seed.matching_step(code, now)?.filter(|&step| step > last_step)
    };
    let failures = if step.is_some() { 0 } else { failures + 1 };
    let locked_until = now.plus(lockout_duration(failures));
    let update = sql("UPDATE second_factors SET last_step = $2, failures = $3, locked_until = $4 WHERE user_id = $1");
    update.bind(user_id).bind(step.unwrap_or(last_step)).bind(failures).bind(locked_until).run(&mut tx).await?;
    if step.is_some() {
        return Ok(tx);
    }
    // A wrong code must be counted even if the user has no storage left for its audit event.
    tx.make_essential();
    Event::new(Action::SignInFailed, user_id, &actor.name)
        .detail("wrong two-factor code")
        .record(&mut tx, actor)
        .await?;
    tx.commit().await?;
    Err(Error::invalid("That code is wrong, or has already been used. Wait for the next one.").with_field("code"))
}

/// Returns how long to reject TOTP codes after this many failures. The time doubles with each failure, up to an hour.
fn lockout_duration(failures: i64) -> Duration {
    let Ok(doublings) = u32::try_from(failures - LOCKOUT_THRESHOLD) else { return Duration::ZERO };
    FIRST_LOCKOUT.saturating_mul(2_u32.saturating_pow(doublings)).min(HOUR)
}

#[cfg(test)]
#[test]
fn lockout_starts_at_fifth_failure_and_doubles_up_to_an_hour() {
    let waits = [0, 4, 5, 6, 11, 12, 1000].map(|failures| lockout_duration(failures).as_secs());
    assert_eq!(waits, [0, 0, 30, 60, 1920, 3600, 3600]);
}
