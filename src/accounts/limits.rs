//! The rate limit that an admin sets on a user or on each member of a group. All of a user's tokens share it.

use super::{groups, users};
use crate::audit::{Action, Event};
use crate::db::{Db, Target, Tx, sql};
use crate::error::{Error, Result};
use crate::store::Actor;
use crate::tokens::{QuotaKey, RateLimit, RateQuota};
use crate::version::{Precondition, Version};

#[derive(Clone, Debug)]
pub(crate) struct UserLimit {
    pub(crate) rate_limit: RateLimit,
    /// The group that has this limit, or `None` if it is the user's own.
    pub(crate) group: Option<String>,
    /// The name of the admin who set it.
    pub(crate) set_by: String,
}

impl UserLimit {
    pub(crate) fn to_quota(&self, user_id: i64) -> RateQuota {
        RateQuota::new(QuotaKey::User { id: user_id, seconds: self.rate_limit.seconds }, self.rate_limit)
    }
}

#[derive(sqlx::FromRow)]
struct Row {
    rate_requests: Option<i64>,
    rate_seconds: Option<i64>,
    limits_set_by: Option<String>,
    group_name: Option<String>,
}

impl Row {
    fn parse(self) -> Result<Option<UserLimit>> {
        let rate_limit = RateLimit::from_stored(self.rate_requests, self.rate_seconds).map_err(Error::internal)?;
        let set_by = self.limits_set_by.unwrap_or_default();
        Ok(rate_limit.map(|rate_limit| UserLimit { rate_limit, group: self.group_name, set_by }))
    }
}

const SELECT_USER: &str =
    "SELECT rate_requests, rate_seconds, limits_set_by, CAST(NULL AS TEXT) AS group_name FROM users WHERE id = $1";
const SELECT_GROUPS: &str = "SELECT rate_requests, rate_seconds, limits_set_by, name AS group_name FROM user_groups";

/// Loads the limits that apply to a user: their own if they have one, and otherwise those of all their groups.
pub(super) async fn load(db: &Db, user_id: i64) -> Result<Vec<UserLimit>> {
    // One statement gives a consistent snapshot.
    let select = sql(format!(
        "{SELECT_USER} UNION ALL {SELECT_GROUPS}
         WHERE rate_requests IS NOT NULL AND id IN (SELECT group_id FROM group_members WHERE user_id = $1)"
    ));
    let rows: Vec<Row> = select.bind(user_id).all(db).await?;
    let mut limits: Vec<UserLimit> =
        rows.into_iter().filter_map(|row| row.parse().transpose()).collect::<Result<_>>()?;
    limits.sort_by(|first, second| first.group.cmp(&second.group));
    if limits.first().is_some_and(|first| first.group.is_none()) {
        limits.truncate(1);
    }
    Ok(limits)
}

/// Returns the quotas that enforce `limits`. Limits with the same period share a bucket, so only the lowest is kept.
pub(super) fn to_quotas(limits: &[UserLimit], user_id: i64) -> Vec<RateQuota> {
    let mut quotas: Vec<RateQuota> = limits.iter().map(|limit| limit.to_quota(user_id)).collect();
    quotas.sort_by_key(|quota| (quota.limit.seconds, quota.limit.requests));
    quotas.dedup_by_key(|quota| quota.limit.seconds);
    quotas
}

/// The user or the group that has a limit, by name.
#[derive(Clone, Copy)]
pub(crate) enum Holder<'a> {
    User(&'a str),
    Group(&'a str),
}

async fn load_stored<'a>(target: impl Into<Target<'a>>, holder: Holder<'_>, id: i64) -> Result<Option<UserLimit>> {
    let select = match holder {
        Holder::User(_) => sql(SELECT_USER),
        Holder::Group(_) => sql(SELECT_GROUPS).append("WHERE id = $1"),
    };
    select.bind(id).one::<Row>(target).await?.parse()
}

/// Returns the id and the exact name of a user or a group.
async fn find<'a>(target: impl Into<Target<'a>>, holder: Holder<'_>) -> Result<(i64, String)> {
    match holder {
        Holder::User(name) => users::find(target, name).await.map(|user| (user.id, user.username)),
        Holder::Group(name) => groups::find(target, name).await.map(|group| (group.id, group.name)),
    }
}

/// Returns the limit that is set on the holder itself. For a user, that leaves out the limits of their groups.
pub(crate) async fn get(actor: &Actor, holder: Holder<'_>) -> Result<Option<UserLimit>> {
    actor.require_admin()?;
    let (id, _) = find(actor.db(), holder).await?;
    load_stored(actor.db(), holder, id).await
}

pub(crate) fn version(limit: Option<&UserLimit>) -> Version {
    Version::of(limit.map(|limit| limit.rate_limit))
}

/// Sets the holder's rate limit, or removes it with `None`.
pub(crate) async fn set(
    actor: &Actor,
    holder: Holder<'_>,
    rate_limit: Option<RateLimit>,
    precondition: &Precondition,
) -> Result {
    let rate_limit = rate_limit.map(RateLimit::validate).transpose()?;
    let mut tx = actor.begin_as_admin().await?;
    let (id, name) = find(&mut tx, holder).await?;
    let before = load_stored(&mut tx, holder, id).await?;
    precondition.check(|| [version(before.as_ref())])?;
    let event = match holder {
        Holder::User(_) => {
            write(&mut tx, actor, "users", id, rate_limit).await?;
            tx.user_changed(id).await?;
            Event::new(Action::UserLimits, id, &name)
        }
        Holder::Group(_) => {
            write(&mut tx, actor, "user_groups", id, rate_limit).await?;
            tx.group_changed(id).await?;
            Event::new(Action::GroupLimits, None, &name)
        }
    };
    let describe = |limit: Option<RateLimit>| limit.map_or("none".to_owned(), |limit| limit.to_string());
    let detail = format!("{} (was {})", describe(rate_limit), describe(before.map(|limit| limit.rate_limit)));
    event.detail(&detail).record(&mut tx, actor).await?;
    tx.commit().await
}

async fn write(tx: &mut Tx, actor: &Actor, table: &'static str, id: i64, limit: Option<RateLimit>) -> Result {
    let update = format!("UPDATE {table} SET rate_requests = $2, rate_seconds = $3, limits_set_by = $4 WHERE id = $1");
    let requests = limit.map(|limit| i64::from(limit.requests));
    let seconds = limit.map(|limit| i64::from(limit.seconds));
    sql(update).bind(id).bind(requests).bind(seconds).bind(limit.map(|_| &actor.name)).run(tx).await.map(drop)
}
