//! Changing a token's expiry, addresses, rate and read-only.

use std::time::Duration;

use super::create::check_expiry;
use super::edit::editable;
use super::family::{descendants, makers_changed, note_widening};
use super::limits::parse_networks;
use super::rates::{Holder, Rate, rates_of};
use super::row::{fetch_brief, find, find_brief, secrets_up_to, select_brief};
use super::{Limits, RateLimit, Token};
use crate::audit::Action;
use crate::clock::{self, Timestamp};
use crate::db::{Tx, sql};
use crate::error::{Error, Result};
use crate::store::Actor;

/// `None` leaves a limit as it is, and `Some(None)` lifts it.
pub(crate) struct LimitChanges {
    pub(crate) expires_at: Option<Option<Timestamp>>,
    pub(crate) allowed_ips: Option<Option<Vec<String>>>,
    pub(crate) rate_limit: Option<Option<RateLimit>>,
    pub(crate) read_only: Option<bool>,
}

/// Gives the token as it is now.
pub(crate) async fn set_limits(actor: &Actor, prefix: &str, changes: LimitChanges) -> Result<Token> {
    let is_ended_maker = is_ended_maker(actor, prefix, &changes).await?;
    let mut tx = actor.begin_as_owner().await?;
    if is_ended_maker {
        let maker = find(&mut tx, actor.owner_id()?, prefix).await?;
        let limits = changes.applied_to(actor, &maker)?;
        write(&mut tx, maker.id, &limits).await?;
        return conclude(tx, actor, maker, limits).await;
    }
    let (token, caller) = editable(&mut tx, actor, prefix).await?;
    // Whoever holds an expired token has been thought harmless, so nothing brings it back.
    if token.is_expired(Timestamp::now()) {
        return Err(Error::invalid(format!("The token {prefix} has expired. Make a new one.")));
    }
    let limits = changes.applied_to(actor, &token)?;
    if let Some(caller) = caller {
        limits.require_inside(&caller.limits)?;
        refuse_raising_a_maker(&mut tx, &caller, &token, &limits).await?;
        if limits.require_inside(&token.limits).is_err() {
            note_widening(&mut tx, &caller, &token).await?;
        }
    }
    for secret in fetch_brief(secrets_up_to(select_brief, token.lineage, token.id), &mut tx).await? {
        // An old secret in its grace period loses what the token loses, and gains nothing.
        let own = if secret.id == token.id { limits.brief() } else { secret.limits.tightened_to(&limits) };
        write(&mut tx, secret.id, &own).await?;
    }
    conclude(tx, actor, token, limits).await
}

/// The rate of a revoked or expired token still binds what it made, so a sign-in may change that, and nothing else.
async fn is_ended_maker(actor: &Actor, prefix: &str, changes: &LimitChanges) -> Result<bool> {
    let is_rate_alone =
        matches!(changes, LimitChanges { rate_limit: Some(_), expires_at: None, allowed_ips: None, read_only: None });
    if !is_rate_alone || actor.parent_token().is_some() {
        return Ok(false);
    }
    let token = find_brief(actor.db(), actor.owner_id()?, prefix).await?;
    let has_ended = token.replaced_at.is_none() && !token.is_live(Timestamp::now());
    Ok(has_ended && !descendants(actor.db(), token.lineage).await?.is_empty())
}

/// A token's own rate may be higher than that of its maker, which has been lowered since.
async fn refuse_raising_a_maker(tx: &mut Tx, caller: &Token, token: &Token, limits: &Limits) -> Result {
    let is_raised = |rate: &Rate| {
        rate.holder == Holder::Lineage(token.lineage)
            && !limits.rate_limit.is_some_and(|new| new.fits_inside(rate.limit))
    };
    match rates_of(tx, caller.id, caller.lineage).await?.iter().any(is_raised) {
        true => Err(Error::forbidden("A token cannot raise a rate_limit that it counts against")),
        false => Ok(()),
    }
}

/// `limits` are written already.
async fn conclude(mut tx: Tx, actor: &Actor, token: Token, limits: Limits) -> Result<Token> {
    // An earlier expiry can end an old secret, and with it that secret's own rate.
    let may_end_old_secret = token.id != token.lineage && limits.expires_at != token.limits.expires_at;
    if limits.rate_limit != token.limits.rate_limit || may_end_old_secret {
        makers_changed(&mut tx, token.lineage).await?;
    }
    let before = describe(&token.limits);
    let after = describe(&limits);
    token.event(Action::TokenEdit).detail(&format!("limits: {after} (were: {before})")).record(&mut tx, actor).await?;
    tx.commit().await.map(|()| Token { limits, ..token })
}

impl LimitChanges {
    fn applied_to(self, actor: &Actor, token: &Token) -> Result<Limits> {
        let mut limits = token.limits.clone();
        if let Some(asked) = self.expires_at {
            limits.expires_at = new_expiry(actor, token, asked).map_err(|error| error.at("expiry"))?;
        }
        if let Some(networks) = self.allowed_ips {
            limits.allowed_ips = networks.as_deref().map(parse_networks).transpose()?;
        }
        if let Some(rate) = self.rate_limit {
            limits.rate_limit = rate.map(RateLimit::checked).transpose()?;
        }
        limits.read_only = self.read_only.unwrap_or(limits.read_only);
        Ok(limits)
    }
}

/// Under the server's `cap`, the latest expiry that an edit may give.
///
/// The cap counts from when the secret was made, or edit after edit could keep one alive for ever. A secret from
/// before the cap may already expire later than that, and can then only be shortened.
pub(crate) fn latest_expiry<S>(token: &Token<S>, cap: Duration) -> Timestamp {
    let as_if_new = Timestamp::now().plus(cap);
    token.limits.expires_at.map_or(as_if_new, |present| present.max(token.created_at.plus(cap)).min(as_if_new))
}

fn new_expiry(actor: &Actor, token: &Token, asked: Option<Timestamp>) -> Result<Option<Timestamp>> {
    asked.map(|asked| check_expiry(actor, asked)).transpose()?;
    let Some(cap) = actor.store.max_token_lifetime else { return Ok(asked) };
    let latest = latest_expiry(token, cap);
    match asked {
        Some(asked) if asked > latest => Err(Error::invalid(format!(
            "The expiration is past this server's maximum token lifetime of {}: this token can work until {}",
            clock::exact(cap),
            latest.minute_text()
        ))),
        _ => Ok(asked.or(Some(latest))),
    }
}

async fn write<Scopes>(tx: &mut Tx, token_id: i64, limits: &Limits<Scopes>) -> Result {
    sql("UPDATE tokens SET expires_at = $2, read_only = $3, allowed_ips = $4, rate_requests = $5, rate_seconds = $6,
            warned_days = CASE WHEN expires_at = $2 THEN warned_days ELSE 0 END
         WHERE id = $1")
    .bind(token_id)
    .bind(limits.expires_at)
    .bind(limits.read_only)
    .bind(limits.network_texts().map(|networks| networks.join(" ")))
    .bind(limits.rate_limit.map(|rate| i64::from(rate.requests)))
    .bind(limits.rate_limit.map(|rate| i64::from(rate.seconds)))
    .run(tx)
    .await?;
    tx.tokens_changed(&[token_id]).await
}

fn describe(limits: &Limits) -> String {
    Some(limits.texts_but_scopes().join("; ")).filter(|text| !text.is_empty()).unwrap_or_else(|| "none".to_owned())
}
