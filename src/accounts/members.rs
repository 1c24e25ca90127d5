//! Workspace members and their permissions.

use super::{users, workspaces};
use crate::audit::{Action as AuditAction, Event};
use crate::db::{Query, Tx, sql};
use crate::error::{Error, Result, quoted};
use crate::paging::{Page, Paging};
use crate::policy::Policy;
use crate::scope::{Action, PathPattern, Scope, ScopeSet};
use crate::store::Actor;

pub(crate) struct Member {
    pub(crate) username: String,
    pub(crate) email: String,
    pub(crate) is_admin: bool,
    pub(crate) permissions: ScopeSet,
}

/// Returns a new member's permissions: the folder `u/<username>` in every default domain that has paths. Managing their
/// own tokens and jobs needs no permission. A service account starts with no permissions.
pub(super) fn default_permissions(user: &users::User) -> ScopeSet {
    if user.is_service_account {
        return ScopeSet::default();
    }
    let home = PathPattern { stem: format!("u/{}", user.username), is_folder: true };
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

async fn fetch(actor: &Actor, query: Query) -> Result<Vec<Member>> {
    actor.require_admin()?;
    let member = |(username, email, is_admin, text): (String, String, bool, String)| {
        Ok(Member { username, email, is_admin, permissions: ScopeSet::from_stored(&text)? })
    };
    query.all(actor.db()).await?.into_iter().map(member).collect()
}

pub(crate) async fn list(actor: &Actor, workspace: &str, paging: Paging) -> Result<Page<Member>> {
    let members = fetch(actor, select(workspace).page("u.id", paging)).await?;
    workspaces::require(actor.db(), workspace).await?;
    Ok(paging.to_page(members))
}

pub(crate) async fn get(actor: &Actor, workspace: &str, username: &str) -> Result<Member> {
    let member = fetch(actor, select(workspace).with("AND u.username = ?", username)).await?.pop();
    member.ok_or_else(|| not_a_member(username, workspace))
}

fn not_a_member(name: &str, workspace: &str) -> Error {
    Error::not_found(format!("{} is not a member of {}", quoted(name), quoted(workspace)))
}

pub(crate) enum MemberChange<'a> {
    /// Adds the user with the default permissions.
    Add,
    /// Replaces the member's permissions. With an empty list, the user stays a member but can do nothing.
    SetPermissions(&'a [String]),
    Remove,
}

pub(crate) async fn update(actor: &Actor, workspace: &str, name: &str, change: MemberChange<'_>) -> Result {
    let mut tx = actor.begin_as_admin().await?;
    workspaces::require(&mut tx, workspace).await?;
    let user = users::find(&mut tx, name).await?;
    let is_member = select(workspace).with("AND u.id = ?", user.id).exists(&mut tx).await?;
    let permissions = match (change, is_member) {
        (MemberChange::Add, true) => {
            return Err(Error::conflict(format!("{} is already a member", user.username)).with_field("user"));
        }
        (MemberChange::Add, false) => Some(default_permissions(&user)),
        (MemberChange::Remove, false) => return tx.fail_after_leases(not_a_member(name, workspace)).await,
        (_, false) => return Err(not_a_member(name, workspace)),
        (MemberChange::SetPermissions(texts), true) => Some(actor.store.parse_scopes(texts)?),
        (MemberChange::Remove, true) => None,
    };
    let (action, detail) = match permissions {
        Some(permissions) => {
            write(&mut tx, user.id, workspace, &permissions).await?;
            (AuditAction::MemberPermissions, format!("in {workspace}: {permissions}"))
        }
        None => {
            let delete = sql("DELETE FROM members WHERE user_id = $1 AND workspace_id = $2");
            delete.bind(user.id).bind(workspace).run(&mut tx).await?;
            (AuditAction::MemberRemove, format!("from {workspace}"))
        }
    };
    tx.user_changed(user.id).await?;
    Event::new(action, user.id, &user.username).detail(&detail).record(&mut tx, actor).await?;
    tx.commit().await
}
