//! Updates an account to match what the identity provider reports about its user.

use super::profile::{Groups, Profile};
use crate::accounts::identities::Identity;
use crate::accounts::{groups, user_status, users};
use crate::clock::Timestamp;
use crate::db::{Tx, sql};
use crate::error::Result;
use crate::key::REFRESH_TOKENS;
use crate::store::Actor;

/// Syncs the user's groups and enabled state, and returns whether the admission rules let them stay. `matches_rule` is
/// `None` if the provider's claims are not enough to tell.
pub(super) async fn sync(
    tx: &mut Tx,
    actor: &Actor,
    identity: &Identity,
    profile: &Profile,
    matches_rule: Option<bool>,
) -> Result<bool> {
    let user = users::get_by_id(&mut *tx, identity.user_id).await?;
    // An invited or linked user needs no matching rule. But once a rule has matched, they must keep matching one.
    let by_rule = identity.by_rule || matches_rule == Some(true);
    let update = sql("UPDATE identities SET by_rule = $2, checked_at = $3 WHERE user_id = $1");
    update.bind(user.id).bind(by_rule).bind(Timestamp::now()).run(tx).await?;
    if let Groups::Known(names) = &profile.groups {
        groups::sync_with_provider(tx, actor, &user, names).await?;
    }
    let may_stay = if by_rule { matches_rule } else { Some(true) };
    match may_stay {
        Some(true) if identity.has_left => user_status::set_disabled_by_provider(tx, actor, user, None).await?,
        Some(false) => disable(tx, actor, identity, "they are no longer in an allowed group or domain").await?,
        _ => {}
    }
    Ok(may_stay == Some(true))
}

pub(super) async fn disable(tx: &mut Tx, actor: &Actor, identity: &Identity, reason: &str) -> Result {
    let user = users::get_by_id(&mut *tx, identity.user_id).await?;
    // A user whom an admin has disabled must not be marked as having left, or the provider could re-enable them.
    if user.disabled { Ok(()) } else { user_status::set_disabled_by_provider(tx, actor, user, Some(reason)).await }
}

/// Stores the refresh token encrypted, or deletes the stored one if `token` is `None`.
pub(super) async fn set_refresh_token(tx: &mut Tx, actor: &Actor, user_id: i64, token: Option<&str>) -> Result {
    let encrypted = match token {
        Some(token) => Some(actor.store.key.encrypt(tx, &REFRESH_TOKENS.aad(user_id), token).await?),
        None => None,
    };
    sql("UPDATE identities SET sealed = $2 WHERE user_id = $1").bind(user_id).bind(encrypted).run(tx).await.map(drop)
}

/// Sets when the provider was last queried. A server claims a user's re-check by setting a future time, and loses the
/// claim if anything else, such as a sign-in, changes that time.
pub(super) async fn set_asked_at(tx: &mut Tx, user_id: i64, at: Timestamp) -> Result {
    sql("UPDATE identities SET asked_at = $2 WHERE user_id = $1").bind(user_id).bind(at).run(tx).await.map(drop)
}
