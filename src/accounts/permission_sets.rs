//! A user's permissions, with the membership or group that each comes from.

use super::users;
use crate::db::{Db, sql};
use crate::error::Result;
use crate::scope::ScopeSet;
use crate::store::Actor;

/// One set of permissions in one workspace. Having any set, even an empty one, gives a user access to the workspace.
pub(crate) struct PermissionSet {
    pub(crate) workspace: String,
    /// The group that grants the permissions, or `None` if the user has them directly as a member.
    pub(crate) group: Option<String>,
    pub(crate) permissions: ScopeSet,
}

/// Loads a user's permissions, sorted by workspace with direct ones first. One statement gives a consistent snapshot.
pub(super) async fn load(db: &Db, user_id: i64) -> Result<Vec<PermissionSet>> {
    let select = sql("SELECT workspace_id, CAST(NULL AS TEXT), permissions FROM members WHERE user_id = $1
         UNION ALL SELECT p.workspace_id, g.name, p.permissions FROM group_members m
         JOIN user_groups g ON g.id = m.group_id JOIN group_permissions p ON p.group_id = g.id WHERE m.user_id = $1");
    let mut rows: Vec<(String, Option<String>, String)> = select.bind(user_id).all(db).await?;
    rows.sort();
    let parse = |(workspace, group, text): (String, Option<String>, String)| {
        Ok(PermissionSet { workspace, group, permissions: ScopeSet::from_stored(&text)? })
    };
    rows.into_iter().map(parse).collect()
}

pub(crate) async fn list_for_user(actor: &Actor, name: &str) -> Result<Vec<PermissionSet>> {
    load(actor.db(), users::get(actor, name).await?.id).await
}

pub(crate) async fn groups_with_access(actor: &Actor, workspace: &str) -> Result<Vec<String>> {
    actor.require_admin()?;
    let select = sql("SELECT g.name FROM group_permissions p JOIN user_groups g ON g.id = p.group_id
         WHERE p.workspace_id = $1 ORDER BY g.name");
    Ok(select.bind(workspace).all(actor.db()).await?.into_iter().map(|(name,)| name).collect())
}
