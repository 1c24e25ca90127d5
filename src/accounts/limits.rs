//! The rate limit and the budget that an admin sets on a user, or on each member of a group. All of a user's tokens
//! share them.

use std::sync::Arc;

use super::groups::IS_LIMITED;
use super::users::User;
use super::{groups, users};
use crate::audit::{Action, Event};
use crate::db::{Db, Target, Tx, sql};
use crate::error::{Error, Result};
use crate::store::Actor;
use crate::tokens::{Budget, Limit, Quota, QuotaLimit, RateLimit};
use crate::version::{Precondition, Version};

#[derive(Clone, Debug)]
pub(crate) struct UserLimit {
    pub(crate) limit: QuotaLimit,
    /// The group that has this limit, or `None` if it is the user's own.
    pub(crate) group: Option<String>,
    /// The name of the admin who set it.
    pub(crate) set_by: String,
}

#[derive(sqlx::FromRow)]
struct Row {
    rate_requests: Option<i64>,
    rate_seconds: Option<i64>,
    limits_set_by: Option<String>,
    budget: Option<String>,
    budget_set_by: Option<String>,
    group_name: Option<String>,
}

impl Row {
    fn parse(self) -> Result<Vec<UserLimit>> {
        let rate = RateLimit::from_stored(self.rate_requests, self.rate_seconds).map_err(Error::internal)?;
        let budget = Budget::from_stored(self.budget.as_deref())?;
        let limits =
            [(rate.map(QuotaLimit::from), self.limits_set_by), (budget.map(QuotaLimit::from), self.budget_set_by)];
        let to_limit = |(limit, set_by): (Option<QuotaLimit>, Option<String>)| {
            Some(UserLimit { limit: limit?, group: self.group_name.clone(), set_by: set_by.unwrap_or_default() })
        };
        Ok(limits.into_iter().filter_map(to_limit).collect())
    }
}

const SELECT_USER: &str = "SELECT rate_requests, rate_seconds, limits_set_by, budget, budget_set_by,
    CAST(NULL AS TEXT) AS group_name FROM users WHERE id = $1";
const SELECT_GROUPS: &str =
    "SELECT rate_requests, rate_seconds, limits_set_by, budget, budget_set_by, name AS group_name FROM user_groups";

/// Loads the limits that apply to a user. A limit of their own replaces their groups' limits of that kind.
pub(super) async fn load(db: &Db, user_id: i64) -> Result<Vec<UserLimit>> {
    // One statement gives a consistent snapshot.
    let select = sql(format!(
        "{SELECT_USER} UNION ALL {SELECT_GROUPS}
         WHERE {IS_LIMITED} AND id IN (SELECT group_id FROM group_members WHERE user_id = $1)"
    ));
    let rows: Vec<Row> = select.bind(user_id).all(db).await?;
    let mut limits = rows.into_iter().map(Row::parse).collect::<Result<Vec<_>>>()?.concat();
    let is_budget = |limit: &UserLimit| limit.limit.budget().is_some();
    let own_kinds: Vec<bool> = limits.iter().filter(|limit| limit.group.is_none()).map(is_budget).collect();
    limits.retain(|limit| limit.group.is_none() || !own_kinds.contains(&is_budget(limit)));
    limits.sort_by_cached_key(|limit| (is_budget(limit), limit.group.clone()));
    Ok(limits)
}

/// Returns the quotas that enforce `limits`. Limits with the same period share a bucket, so only the lowest is kept.
pub(super) fn to_quotas(limits: &[UserLimit], user: &User) -> Vec<Quota> {
    let to_quota = |UserLimit { limit, .. }: &UserLimit| Quota {
        // Only the message about a budget names the user.
        holder_name: limit.budget().map(|_| Arc::from(user.username.as_str())),
        ..Quota::for_user(user.id, *limit)
    };
    let mut quotas: Vec<Quota> = limits.iter().map(to_quota).collect();
    quotas.sort_by_cached_key(|quota| (quota.key.clone(), quota.limit.capacity()));
    quotas.dedup_by(|later, first| later.key == first.key);
    quotas
}

/// The limits that are set on a user or a group itself.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) struct OwnLimits {
    pub(crate) rate_limit: Option<RateLimit>,
    pub(crate) budget: Option<Budget>,
}

impl OwnLimits {
    pub(crate) fn new<'a>(limits: impl Iterator<Item = &'a UserLimit> + Clone) -> Self {
        Self {
            rate_limit: limits.clone().find_map(|limit| limit.limit.rate()),
            budget: limits.clone().find_map(|limit| limit.limit.budget()),
        }
    }

    pub(crate) fn version(self) -> Version {
        Version::of((self.rate_limit, self.budget))
    }

    fn describe(self) -> String {
        let parts = [self.rate_limit.describe(), self.budget.describe()];
        Some(Vec::from_iter(parts.into_iter().flatten()).join("; "))
            .filter(|text| !text.is_empty())
            .unwrap_or("none".to_owned())
    }
}

/// Changes to [`OwnLimits`]. `None` leaves a limit as it is, and `Some(None)` removes it.
#[derive(Default)]
pub(crate) struct OwnLimitChanges {
    pub(crate) rate_limit: Option<Option<RateLimit>>,
    pub(crate) budget: Option<Option<Budget>>,
}

/// The user or the group that has a limit, by name.
#[derive(Clone, Copy)]
pub(crate) enum Holder<'a> {
    User(&'a str),
    Group(&'a str),
}

async fn load_stored<'a>(target: impl Into<Target<'a>>, holder: Holder<'_>, id: i64) -> Result<Vec<UserLimit>> {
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

/// Returns the limits that are set on the holder itself. For a user, that leaves out those of their groups.
pub(crate) async fn get(actor: &Actor, holder: Holder<'_>) -> Result<Vec<UserLimit>> {
    actor.require_admin()?;
    let (id, _) = find(actor.db(), holder).await?;
    load_stored(actor.db(), holder, id).await
}

pub(crate) async fn set(
    actor: &Actor,
    holder: Holder<'_>,
    changes: OwnLimitChanges,
    precondition: &Precondition,
) -> Result {
    changes.rate_limit.flatten().map(RateLimit::validate).transpose()?;
    changes.budget.flatten().map(Budget::validate).transpose()?;
    let mut tx = actor.begin_as_admin().await?;
    let (id, name) = find(&mut tx, holder).await?;
    let before = OwnLimits::new(load_stored(&mut tx, holder, id).await?.iter());
    precondition.check(|| [before.version()])?;
    let after = OwnLimits {
        rate_limit: changes.rate_limit.unwrap_or(before.rate_limit),
        budget: changes.budget.unwrap_or(before.budget),
    };
    let event = match holder {
        Holder::User(_) => {
            write(&mut tx, actor, "users", id, before, after).await?;
            tx.user_changed(id).await?;
            Event::new(Action::UserLimits, id, &name)
        }
        Holder::Group(_) => {
            write(&mut tx, actor, "user_groups", id, before, after).await?;
            tx.group_changed(id).await?;
            Event::new(Action::GroupLimits, None, &name)
        }
    };
    event.detail(&format!("{} (was {})", after.describe(), before.describe())).record(&mut tx, actor).await?;
    tx.commit().await
}

/// Writes only the limits that have changed, so that the others keep the name of the admin who set them.
async fn write(
    tx: &mut Tx,
    actor: &Actor,
    table: &'static str,
    id: i64,
    before: OwnLimits,
    after: OwnLimits,
) -> Result {
    let OwnLimits { rate_limit, budget } = after;
    if rate_limit != before.rate_limit {
        let update =
            format!("UPDATE {table} SET rate_requests = $2, rate_seconds = $3, limits_set_by = $4 WHERE id = $1");
        let requests = rate_limit.map(|limit| i64::from(limit.requests));
        let seconds = rate_limit.map(|limit| i64::from(limit.seconds));
        sql(update).bind(id).bind(requests).bind(seconds).bind(rate_limit.map(|_| &actor.name)).run(tx).await?;
    }
    if budget != before.budget {
        let update = sql(format!("UPDATE {table} SET budget = $2, budget_set_by = $3 WHERE id = $1")).bind(id);
        update.bind(budget.map(Budget::to_compact)).bind(budget.map(|_| &actor.name)).run(tx).await?;
    }
    Ok(())
}
