//! Reads and changes a user's storage quota.

use super::users::{self, User};
use crate::audit::{Action, Event};
use crate::db::sql;
use crate::error::{Error, Result};
use crate::storage::{DEFAULT_QUOTA_MIB, Usage};
use crate::store::Actor;
use crate::version::{Precondition, Version};

/// The largest quota that can be set, which is one pebibyte.
const MAX_QUOTA_MIB: i64 = 1 << 30;

pub(crate) async fn usage(actor: &Actor, user_id: i64) -> Result<Usage> {
    actor.require_self_or_admin(user_id)?;
    Usage::load(actor.db(), user_id).await
}

pub(crate) fn version(usage: &Usage) -> Version {
    Version::of(usage.quota_mib)
}

/// Sets a user's quota, or restores the default with `None`. Nothing is deleted if the user is over the new quota.
pub(crate) async fn set(
    actor: &Actor,
    name: &str,
    quota_mib: Option<i64>,
    precondition: &Precondition,
) -> Result<User> {
    if quota_mib.is_some_and(|mib| !(1..=MAX_QUOTA_MIB).contains(&mib)) {
        return Err(Error::invalid(format!("Enter a quota from 1 to {MAX_QUOTA_MIB} MiB.")).with_field("quota"));
    }
    let mut tx = actor.begin_as_admin().await?;
    let user = users::find(&mut tx, name).await?;
    let before = Usage::load(&mut tx, user.id).await?;
    precondition.check(|| [version(&before)])?;
    sql("UPDATE users SET storage_quota_mib = $2 WHERE id = $1").bind(user.id).bind(quota_mib).run(&mut tx).await?;
    let detail = format!("{} MiB (was {} MiB)", quota_mib.unwrap_or(DEFAULT_QUOTA_MIB), before.quota_mib);
    Event::new(Action::UserQuota, user.id, &user.username).detail(&detail).record(&mut tx, actor).await?;
    tx.commit().await.map(|()| user)
}
