//! A user with their permissions as they are now: one side of every decision.

use std::collections::BTreeMap;

use super::holdings::{self, Holding};
use super::users::{self, User};
use crate::db::{Db, sql};
use crate::error::Result;
use crate::scope::ScopeSet;

#[derive(Debug)]
pub(crate) struct Owner {
    pub(crate) user: User,
    /// Sorted, each with their own permissions and their groups'. An admin is in every workspace, whatever their scope set there says.
    workspaces: Vec<(String, ScopeSet)>,
}

impl Owner {
    pub(crate) async fn load(db: &Db, user_id: i64) -> Result<Self> {
        let user = users::by_id(db, user_id).await?;
        let mut held: BTreeMap<String, Vec<ScopeSet>> = BTreeMap::new();
        if user.is_admin {
            held.extend(sql("SELECT id FROM workspaces").all(db).await?.into_iter().map(|(id,)| (id, Vec::new())));
        }
        for Holding { workspace, permissions, .. } in holdings::load(db, user_id).await? {
            held.entry(workspace).or_default().push(permissions);
        }
        // Joined here, once, so that a check costs the same however many groups there are.
        let join = |mut sets: Vec<ScopeSet>| {
            if sets.len() > 1 { ScopeSet::union(sets.iter()) } else { sets.pop().unwrap_or_default() }
        };
        let workspaces = held.into_iter().map(|(id, sets)| (id, join(sets))).collect();
        Ok(Self { user, workspaces })
    }

    /// `None` where they are not a member.
    pub(crate) fn permissions(&self, workspace: &str) -> Option<&ScopeSet> {
        let found = self.workspaces.binary_search_by(|(id, _)| id.as_str().cmp(workspace));
        found.ok().map(|at| &self.workspaces[at].1)
    }

    pub(crate) fn workspaces(&self) -> impl Iterator<Item = (&str, &ScopeSet)> {
        self.workspaces.iter().map(|(id, permissions)| (id.as_str(), permissions))
    }
}
