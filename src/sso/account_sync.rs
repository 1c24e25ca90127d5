//! Updates an account to match what the identity provider reports about its user.

use super::profile::{Groups, ProviderClaims};
use super::rules::AdmissionRules;
use crate::accounts::identities::Identity;
use crate::accounts::{groups, user_status, users};
use crate::clock::Timestamp;
use crate::db::{Tx, sql};
use crate::error::Result;
use crate::key::REFRESH_TOKENS;
use crate::store::Actor;

/// Records that the provider has vouched for the user, and enables them if it had caused them to be disabled.
/// `had_userinfo_groups` is the value to store in [`Identity::had_userinfo_groups`].
pub(super) async fn confirm(
    tx: &mut Tx,
    actor: &Actor,
    identity: &Identity,
    claims: &ProviderClaims,
    rules: &AdmissionRules,
    had_userinfo_groups: bool,
) -> Result {
    // An invited or linked user needs no matching rule. But once a rule has matched, they must keep matching one.
    let by_rule = identity.by_rule || rules.matches(&claims.profile(identity.had_userinfo)) == Some(true);
    sql("UPDATE identities SET by_rule = $2, had_userinfo = $3, checked_at = $4, had_userinfo_groups = $5,
            unconfirmed_since = NULL, unconfirmed_cause = NULL, warned_at = NULL WHERE user_id = $1")
    .bind(identity.user_id)
    .bind(by_rule)
    .bind(claims.has_userinfo())
    .bind(Timestamp::now())
    .bind(had_userinfo_groups)
    .run(tx)
    .await?;
    if identity.has_left {
        let user = users::get_by_id(&mut *tx, identity.user_id).await?;
        user_status::set_disabled_by_provider(tx, actor, user, None).await?;
    }
    Ok(())
}

/// Records why the user could not be confirmed. The first such record starts the time until their suspension.
pub(super) async fn mark_unconfirmed(tx: &mut Tx, user_id: i64, cause: &str) -> Result {
    let update =
        sql("UPDATE identities SET unconfirmed_since = COALESCE(unconfirmed_since, $2), unconfirmed_cause = $3
         WHERE user_id = $1");
    update.bind(user_id).bind(Timestamp::now()).bind(&*crate::secret::redact(cause)).run(tx).await.map(drop)
}

/// Makes the user's synchronized groups match `provider_groups`. Nothing changes if those are not known.
pub(super) async fn sync_groups(tx: &mut Tx, actor: &Actor, user_id: i64, provider_groups: &Groups) -> Result {
    let Groups::Known(names) = provider_groups else { return Ok(()) };
    let user = users::get_by_id(&mut *tx, user_id).await?;
    groups::sync_with_provider(tx, actor, &user, names).await
}

/// Disables the user until the provider confirms them again.
pub(super) async fn suspend(tx: &mut Tx, actor: &Actor, user_id: i64, reason: &str) -> Result {
    let user = users::get_by_id(&mut *tx, user_id).await?;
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

/// Records that the user has just come back from the provider, which voids the result of any re-check in progress.
pub(super) async fn mark_signed_in(tx: &mut Tx, user_id: i64) -> Result {
    let update = sql("UPDATE identities SET asked_at = $2 WHERE user_id = $1");
    update.bind(user_id).bind(Timestamp::now()).run(tx).await.map(drop)
}
