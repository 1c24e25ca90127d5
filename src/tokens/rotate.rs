//! Rotates a token by replacing its secret.

use std::time::Duration;

use super::create::{reject_resubmitted_form, reserve_token_slot};
use super::edit::require_current;
use super::family::invalidate_descendants;
use super::old_secrets::reserve_grace_slot;
use super::row::{NewRow, find, load_calling_token};
use super::token_quotas::copy_buckets_to_old_secret;
use super::{IssuedToken, Limits, TokenRules};
use crate::audit::Action;
use crate::clock::{DAY, Timestamp};
use crate::db::sql;
use crate::error::{Error, Result};
use crate::notifications::TokenEvent;
use crate::store::Actor;

const MAX_GRACE_SECONDS: u64 = 30 * DAY.as_secs();

/// Replaces a token's secret. The replacement keeps the expiry, so rotation never extends a token's lifetime.
pub(crate) async fn rotate(
    actor: &Actor,
    prefix: &str,
    grace_seconds: u64,
    form_id: Option<&str>,
) -> Result<IssuedToken> {
    if grace_seconds > MAX_GRACE_SECONDS {
        let message = format!("grace_seconds can be at most {MAX_GRACE_SECONDS} (30 days)");
        return Err(Error::invalid(message).with_field("grace"));
    }
    let user_id = actor.owner_id()?;
    let mut tx = actor.begin_as_owner().await?;
    let now = Timestamp::now();
    reject_resubmitted_form(&mut tx, user_id, form_id).await?;
    let old = find(&mut tx, user_id, prefix).await?;
    require_current(&mut tx, &old).await?;
    if old.is_grant() {
        let message =
            format!("{prefix} is an OAuth grant, which cannot be rotated. Its client refreshes its own tokens");
        return Err(Error::invalid(message));
    }
    if old.is_expired(now) {
        return Err(Error::invalid(format!("The token {prefix} has expired. Create a new one.")));
    }
    let rules = TokenRules::load(&mut tx, actor).await?;
    if !rules.allows_rotation(&old.limits) {
        let message =
            "This server's token rules do not allow a new secret with full access. First give the token scopes.";
        return Err(Error::invalid(message));
    }
    let caller = load_calling_token(&mut tx, actor).await?;
    if let Some(caller) = &caller {
        old.limits.require_inside(&caller.limits)?;
    }

    if grace_seconds > 0 {
        reserve_grace_slot(&mut tx, &old).await?;
    }
    let grace_end = now.plus(Duration::from_secs(grace_seconds));
    let expires_at = old.limits.expires_at.map_or(grace_end, |expires_at| expires_at.min(grace_end));
    let update = sql("UPDATE tokens SET replaced_at = $2, expires_at = $3, revoked_at = $4 WHERE id = $1
             RETURNING parent_id, rotator_id");
    let update = update.bind(old.id).bind(now).bind(expires_at).bind((grace_seconds == 0).then_some(now));
    let (parent_id, old_rotator): (Option<i64>, Option<i64>) = update.one(&mut tx).await?;
    tx.tokens_changed(&[old.id]).await?;
    if grace_seconds > 0 {
        copy_buckets_to_old_secret(&mut tx, old.id, old.lineage).await?;
        if old.limits.has_quota() {
            // Tokens that the old secret created now also count against that secret's own quotas.
            invalidate_descendants(&mut tx, old.lineage).await?;
        }
    }
    reserve_token_slot(&mut tx, user_id).await?;

    let self_rotator_id = caller.as_ref().filter(|caller| caller.lineage == old.lineage).map(|caller| caller.id);
    let replacement = NewRow {
        user_id,
        kind: old.kind,
        label: old.label.clone(),
        limits: Limits { expires_at: rules.cap_expiry(old.limits.expires_at), ..old.limits.clone() },
        created_from: actor.address,
        first_id: Some(old.lineage),
        parent_id,
        // After a self-rotation, the token still descends from any other token that rotated it before.
        rotator_id: if self_rotator_id.is_some() { old_rotator } else { caller.map(|caller| caller.id) },
        self_rotator_id,
        form_id,
        shared_prefix: None,
    };
    let issued = replacement.insert(&mut tx).await?;
    let detail = format!("replaced by {}; grace period {grace_seconds} s", issued.token.prefix);
    old.audit_event(Action::TokenRotate).detail(&detail).record(&mut tx, actor).await?;
    let event = TokenEvent::Created { limits: &issued.token.limits.to_string(), rotated_from: Some(&old.prefix) };
    issued.token.notify_owner(&mut tx, actor, event).await?;
    tx.commit().await.map(|()| issued)
}
