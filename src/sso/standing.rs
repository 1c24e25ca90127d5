//! Bringing an account in line with what the provider says of its holder.

use super::profile::{Groups, Profile};
use crate::accounts::identities::Identity;
use crate::accounts::{groups, standing, users};
use crate::clock::Timestamp;
use crate::db::{Tx, sql};
use crate::error::Result;
use crate::key::REFRESH_TOKENS;
use crate::store::Actor;

/// `is_admitted` is the rules' verdict. Gives whether the provider's word lets them in.
pub(super) async fn follow(
    tx: &mut Tx,
    actor: &Actor,
    identity: &Identity,
    profile: &Profile,
    is_admitted: Option<bool>,
) -> Result<bool> {
    let user = users::by_id(&mut *tx, identity.user_id).await?;
    // Someone who was invited or linked needs no rule. Once one has let them in, losing it is leaving.
    let by_rule = identity.by_rule || is_admitted == Some(true);
    let update = sql("UPDATE identities SET by_rule = $2, checked_at = $3 WHERE user_id = $1");
    update.bind(user.id).bind(by_rule).bind(Timestamp::now()).run(tx).await?;
    if let Groups::Known(theirs) = &profile.groups {
        groups::follow_provider(tx, actor, &user, theirs).await?;
    }
    let may_stay = if by_rule { is_admitted } else { Some(true) };
    match may_stay {
        Some(true) if identity.has_left => standing::follow_provider(tx, actor, user, None).await?,
        Some(false) => leave(tx, actor, identity, "no allowed group or domain is theirs any more").await?,
        _ => {}
    }
    Ok(may_stay == Some(true))
}

pub(super) async fn leave(tx: &mut Tx, actor: &Actor, identity: &Identity, reason: &str) -> Result {
    let user = users::by_id(&mut *tx, identity.user_id).await?;
    // One whom an admin has disabled must not come to look like one whom the provider can let back in.
    if user.disabled { Ok(()) } else { standing::follow_provider(tx, actor, user, Some(reason)).await }
}

/// `None` forgets it.
pub(super) async fn keep_refresh_token(tx: &mut Tx, actor: &Actor, user_id: i64, token: Option<&str>) -> Result {
    let sealed = match token {
        Some(token) => Some(actor.store.key.seal(tx, &REFRESH_TOKENS.place(user_id), token).await?),
        None => None,
    };
    sql("UPDATE identities SET sealed = $2 WHERE user_id = $1").bind(user_id).bind(sealed).run(tx).await.map(drop)
}

/// A time in the future is a server's claim to do the asking. If it changes, that server knows that it was overtaken.
pub(super) async fn set_asked_at(tx: &mut Tx, user_id: i64, at: Timestamp) -> Result {
    sql("UPDATE identities SET asked_at = $2 WHERE user_id = $1").bind(user_id).bind(at).run(tx).await.map(drop)
}
