//! A token's owner and their current permissions, which every authorization checks along with the token.

use std::collections::BTreeMap;

use super::limits::{self, UserLimit};
use super::permission_sets::{self, PermissionSet};
use super::users::{self, User};
use crate::db::{Db, sql};
use crate::error::Result;
use crate::scope::ScopeSet;
use crate::tokens::Quota;

#[derive(Debug)]
pub(crate) struct Owner {
    pub(crate) user: User,
    /// The user's direct and group permissions, sorted by workspace. An admin has an entry for every workspace.
    workspaces: Vec<(String, ScopeSet)>,
    /// The rate limits and budgets that all of the user's tokens share.
    pub(crate) limits: Vec<UserLimit>,
    /// The buckets that enforce `limits`.
    pub(crate) rate_limits: Vec<Quota>,
    pub(crate) budgets: Vec<Quota>,
}

impl Owner {
    pub(crate) async fn load(db: &Db, user_id: i64) -> Result<Self> {
        let user = users::get_by_id(db, user_id).await?;
        let mut granted: BTreeMap<String, Vec<ScopeSet>> = BTreeMap::new();
        if user.is_admin {
            granted.extend(sql("SELECT id FROM workspaces").all(db).await?.into_iter().map(|(id,)| (id, Vec::new())));
        }
        for PermissionSet { workspace, permissions, .. } in permission_sets::load(db, user_id).await? {
            granted.entry(workspace).or_default().push(permissions);
        }
        // Merge the sets once here, so that a check costs the same however many groups the user is in.
        let merge = |mut sets: Vec<ScopeSet>| {
            if sets.len() > 1 { ScopeSet::union(sets.iter()) } else { sets.pop().unwrap_or_default() }
        };
        let workspaces = granted.into_iter().map(|(id, sets)| (id, merge(sets))).collect();
        let limits = limits::load(db, user_id).await?;
        let (budgets, rate_limits) = limits::to_quotas(&limits, &user).into_iter().partition(Quota::is_budget);
        Ok(Self { user, workspaces, limits, rate_limits, budgets })
    }

    /// Returns the user's permissions in a workspace, or `None` if they have no access to it.
    pub(crate) fn permissions(&self, workspace: &str) -> Option<&ScopeSet> {
        let found = self.workspaces.binary_search_by(|(id, _)| id.as_str().cmp(workspace));
        found.ok().map(|index| &self.workspaces[index].1)
    }

    pub(crate) fn workspaces(&self) -> impl Iterator<Item = (&str, &ScopeSet)> {
        self.workspaces.iter().map(|(id, permissions)| (id.as_str(), permissions))
    }
}
