//! Workspace members and their permissions.

use super::{users, workspaces};
use crate::audit::{Action as AuditAction, Event};
use crate::db::{Query, Target, Tx, sql};
use crate::error::{Error, Result, quoted};
use crate::paging::{Page, Paging};
use crate::policy::Policy;
use crate::scope::{Action, PathPattern, Scope, ScopeSet};
use crate::store::Actor;
use crate::version::{Precondition, Version};

pub(crate) struct Member {
    pub(crate) username: String,
    pub(crate) email: String,
    pub(crate) is_admin: bool,
    pub(crate) permissions: ScopeSet,
}

impl Member {
    pub(crate) fn version(&self) -> Version {
        Version::of(self.permissions.texts())
    }
}

/// Returns a new member's permissions. A service account starts with none.
pub(super) fn default_permissions(user: &users::User) -> ScopeSet {
    if user.is_service_account { ScopeSet::default() } else { own_folder_permissions(&user.username) }
}

/// Returns full access to the folder `u/<username>` in every default domain that has paths. Members need no permission
/// to manage their own tokens and jobs.
pub(crate) fn own_folder_permissions(username: &str) -> ScopeSet {
    let home = PathPattern { stem: format!("u/{username}"), is_folder: true, refs: None };
    let mut scopes = vec![Scope::whole("workspaces", Action::Read)];
    for domain in &Policy::built_in().catalog().domains {
        let actions = domain.actions().iter().filter(|&&action| action != Action::Read && domain.takes_paths(action));
        scopes.extend(actions.map(|&action| Scope { paths: vec![home.clone()], ..Scope::whole(&domain.name, action) }));
    }
    ScopeSet::new(scopes)
}

pub(super) async fn write(tx: &mut Tx, user_id: i64, workspace: &str, permissions: &ScopeSet) -> Result {
    let upsert = sql("INSERT INTO members (user_id, workspace_id, permissions) VALUES ($1, $2, $3)
         ON CONFLICT (user_id, workspace_id) DO UPDATE SET permissions = excluded.permissions");
    upsert.bind(user_id).bind(workspace).bind(permissions.to_string()).run(tx).await.map(drop)
}

fn select(workspace: &str) -> Query {
    sql("SELECT u.username, u.email, u.is_admin, m.permissions FROM members m JOIN users u ON u.id = m.user_id")
        .with("WHERE m.workspace_id = ?", workspace)
}

async fn fetch(query: Query, target: impl Into<Target<'_>>) -> Result<Vec<Member>> {
    let member = |(username, email, is_admin, text): (String, String, bool, String)| {
        Ok(Member { username, email, is_admin, permissions: ScopeSet::from_stored(&text)? })
    };
    query.all(target).await?.into_iter().map(member).collect()
}

pub(crate) async fn list(actor: &Actor, workspace: &str, paging: Paging) -> Result<Page<Member>> {
    actor.require_admin()?;
    let members = fetch(select(workspace).page("u.id", paging), actor.db()).await?;
    workspaces::require(actor.db(), workspace).await?;
    Ok(paging.to_page(members))
}

pub(crate) async fn get(actor: &Actor, workspace: &str, name: &str) -> Result<Member> {
    actor.require_admin()?;
    let query = select(workspace).with("AND (u.username = ? OR u.email = ?)", users::normalize(name));
    fetch(query, actor.db()).await?.pop().ok_or_else(|| not_a_member(name, workspace))
}

fn not_a_member(name: &str, workspace: &str) -> Error {
    Error::not_found(format!("{} is not a member of {}", quoted(name), quoted(workspace)))
}

pub(crate) enum MemberChange<'a> {
    /// Adds the user with the default permissions.
    Add,
    /// Replaces the member's permissions. With an empty list, the user stays a member but can do nothing.
    SetPermissions(&'a [String], &'a Precondition),
    Remove,
}

pub(crate) async fn update(actor: &Actor, workspace: &str, name: &str, change: MemberChange<'_>) -> Result {
    let mut tx = actor.begin_as_admin().await?;
    workspaces::require(&mut tx, workspace).await?;
    let user = users::find(&mut tx, name).await?;
    let member = fetch(select(workspace).with("AND u.id = ?", user.id), &mut tx).await?.pop();
    let permissions = match (change, &member) {
        (MemberChange::Add, Some(_)) => {
            return Err(Error::conflict(format!("{} is already a member", user.username)).with_field("user"));
        }
        (MemberChange::Add, None) => Some(default_permissions(&user)),
        (MemberChange::Remove, None) => return tx.fail_after_leases(not_a_member(name, workspace)).await,
        (_, None) => return Err(not_a_member(name, workspace)),
        (MemberChange::SetPermissions(texts, precondition), Some(member)) => {
            precondition.check(|| [member.version()])?;
            Some(actor.store.parse_scopes(texts)?)
        }
        (MemberChange::Remove, Some(_)) => None,
    };
    let before = member.map(|member| member.permissions).unwrap_or_default();
    let (action, detail) = match permissions {
        Some(permissions) => {
            write(&mut tx, user.id, workspace, &permissions).await?;
            (AuditAction::MemberPermissions, format!("in {workspace}: {}", permissions.describe_change_from(&before)))
        }
        None => {
            let delete = sql("DELETE FROM members WHERE user_id = $1 AND workspace_id = $2");
            delete.bind(user.id).bind(workspace).run(&mut tx).await?;
            (
                AuditAction::MemberRemove,
                format!("from {workspace}: {}", ScopeSet::default().describe_change_from(&before)),
            )
        }
    };
    tx.user_changed(user.id).await?;
    Event::new(action, user.id, &user.username).detail(&detail).record(&mut tx, actor).await?;
    tx.commit().await
}
