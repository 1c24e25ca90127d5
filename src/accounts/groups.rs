//! Groups, which have permissions in workspaces and grant them to all of their members.

use std::collections::{HashMap, HashSet};

use super::{users, workspaces};
use crate::audit::{Action, Event};
use crate::db::{Db, Target, Tx, sql};
use crate::error::{Error, Result, quoted, reject_if_contains_token};
use crate::paging::{Page, Paging};
use crate::scope::ScopeSet;
use crate::store::Actor;
use crate::version::{Precondition, Version};

const MAX_GROUPS: i64 = 1000;
const MAX_PROVIDER_GROUP_BYTES: usize = 1024;

pub(crate) struct Group {
    pub(crate) name: String,
    /// The identity provider's group that members are synchronized from.
    pub(crate) provider_group: Option<String>,
    /// The group's permissions in each workspace, sorted by workspace.
    pub(crate) permissions: Vec<(String, ScopeSet)>,
    pub(crate) members: Vec<GroupMember>,
}

impl Group {
    /// Returns the version of the group's permissions and provider group. Members are changed one at a time, so a
    /// change to them cannot undo another.
    pub(crate) fn version(&self) -> Version {
        let permissions = self.permissions.iter().map(|(workspace, scopes)| (workspace, scopes.texts()));
        Version::of((&self.provider_group, Vec::from_iter(permissions)))
    }

    pub(crate) fn provider_group_version(&self) -> Version {
        Version::of(&self.provider_group)
    }

    pub(crate) fn permissions_version(&self, workspace: &str) -> Version {
        Version::of(self.permissions_in(workspace).texts())
    }

    pub(crate) fn permissions_in(&self, workspace: &str) -> ScopeSet {
        self.permissions.iter().find(|(id, _)| id == workspace).map(|(_, scopes)| scopes.clone()).unwrap_or_default()
    }
}

#[derive(sqlx::FromRow)]
pub(crate) struct GroupMember {
    pub(crate) username: String,
    pub(crate) email: String,
    /// Whether the membership was synchronized from the identity provider, rather than added by an admin.
    pub(crate) by_provider: bool,
}

#[derive(sqlx::FromRow)]
pub(super) struct Row {
    pub(super) id: i64,
    pub(super) name: String,
    provider_group: Option<String>,
}

const SELECT: &str = "SELECT id, name, provider_group FROM user_groups";

pub(super) async fn find<'a>(target: impl Into<Target<'a>>, name: &str) -> Result<Row> {
    let found = sql(SELECT).with("WHERE name = ?", users::normalize(name)).optional(target).await?;
    found.ok_or_else(|| Error::not_found(format!("There is no group named {}", quoted(name))))
}

/// Loads a group's id and its settings, without its members, inside the transaction that will change it.
async fn find_for_edit(tx: &mut Tx, name: &str) -> Result<(i64, Group)> {
    let Row { id, name, provider_group } = find(&mut *tx, name).await?;
    let select =
        sql("SELECT workspace_id, permissions FROM group_permissions WHERE group_id = $1 ORDER BY workspace_id");
    let parse = |(workspace, text): (String, String)| Ok((workspace, ScopeSet::from_stored(&text)?));
    let permissions = select.bind(id).all(tx).await?.into_iter().map(parse).collect::<Result<_>>()?;
    Ok((id, Group { name, provider_group, permissions, members: Vec::new() }))
}

#[derive(sqlx::FromRow)]
struct MemberRow {
    group_id: i64,
    #[sqlx(flatten)]
    member: GroupMember,
}

/// Loads the permissions and members of all the given groups, in two queries.
async fn load_details(db: &Db, rows: Vec<Row>) -> Result<Vec<Group>> {
    let ids = || rows.iter().map(|row| row.id);
    let mut permissions: HashMap<i64, Vec<(String, ScopeSet)>> = HashMap::new();
    let select = sql("SELECT group_id, workspace_id, permissions FROM group_permissions");
    let select = select.with_in_ids(db, "WHERE group_id", ids())?.append("ORDER BY workspace_id");
    for (group_id, workspace, text) in select.all::<(i64, String, String)>(db).await? {
        permissions.entry(group_id).or_default().push((workspace, ScopeSet::from_stored(&text)?));
    }
    let mut members: HashMap<i64, Vec<GroupMember>> = HashMap::new();
    let select = sql("SELECT m.group_id, u.username, u.email, m.by_provider FROM group_members m");
    let select = select.append("JOIN users u ON u.id = m.user_id").with_in_ids(db, "WHERE m.group_id", ids())?;
    for MemberRow { group_id, member } in select.append("ORDER BY u.username").all(db).await? {
        members.entry(group_id).or_default().push(member);
    }
    let group = |Row { id, name, provider_group }: Row| Group {
        name,
        provider_group,
        permissions: permissions.remove(&id).unwrap_or_default(),
        members: members.remove(&id).unwrap_or_default(),
    };
    Ok(rows.into_iter().map(group).collect())
}

pub(crate) async fn get(actor: &Actor, name: &str) -> Result<Group> {
    actor.require_admin()?;
    let row = find(actor.db(), name).await?;
    let group = load_details(actor.db(), vec![row]).await?.pop();
    group.ok_or_else(|| Error::internal("a group was lost while it was read"))
}

pub(crate) async fn list(actor: &Actor, paging: Paging) -> Result<Page<Group>> {
    actor.require_admin()?;
    let Page { rows, position } = paging.to_page(sql(SELECT).page("name", paging).all(actor.db()).await?);
    Ok(Page { rows: load_details(actor.db(), rows).await?, position })
}

/// Returns the names of the groups that a user is in.
pub(crate) async fn names_for_user(actor: &Actor, user_id: i64) -> Result<Vec<String>> {
    actor.require_admin()?;
    let select = sql("SELECT g.name FROM group_members m JOIN user_groups g ON g.id = m.group_id
         WHERE m.user_id = $1 ORDER BY g.name");
    Ok(select.bind(user_id).all(actor.db()).await?.into_iter().map(|(name,)| name).collect())
}

/// Creates a group and returns its normalized name.
pub(crate) async fn create(actor: &Actor, name: &str) -> Result<String> {
    let name = users::parse_name(name)?;
    let mut tx = actor.begin_as_admin().await?;
    if sql("SELECT COUNT(*) FROM user_groups").one::<(i64,)>(&mut tx).await?.0 >= MAX_GROUPS {
        return Err(Error::invalid(format!("There can be at most {MAX_GROUPS} groups")).with_field("name"));
    }
    if sql("INSERT INTO user_groups (name) VALUES ($1) ON CONFLICT DO NOTHING").bind(&name).run(&mut tx).await? == 0 {
        return Err(Error::conflict(format!("There is already a group named {name}")).with_field("name"));
    }
    Event::new(Action::GroupCreate, None, &name).record(&mut tx, actor).await?;
    tx.commit().await.map(|()| name)
}

pub(crate) async fn delete(actor: &Actor, name: &str) -> Result {
    let mut tx = actor.begin_as_admin().await?;
    let (id, group) = match find_for_edit(&mut tx, name).await {
        Ok(found) => found,
        Err(error) => return tx.fail_after_leases(error).await,
    };
    require_session_if_limited(&mut tx, actor, id).await?;
    tx.group_changed(id).await?;
    for rows in ["group_members WHERE group_id", "group_permissions WHERE group_id", "user_groups WHERE id"] {
        sql(format!("DELETE FROM {rows} = $1")).bind(id).run(&mut tx).await?;
    }
    let removed = group.permissions.iter().map(|(workspace, scopes)| format!("in {workspace}: removed {scopes}"));
    let detail = Vec::from_iter(removed).join("; ");
    Event::new(Action::GroupDelete, None, &group.name).detail(&detail).record(&mut tx, actor).await?;
    tx.commit().await
}

/// Sets a group's permissions in a workspace. An empty list removes the group's access to that workspace.
pub(crate) async fn set_permissions(
    actor: &Actor,
    name: &str,
    workspace: &str,
    texts: &[String],
    precondition: &Precondition,
) -> Result {
    let permissions = actor.store.parse_scopes(texts)?;
    let mut tx = actor.begin_as_admin().await?;
    let (id, group) = find_for_edit(&mut tx, name).await?;
    workspaces::require(&mut tx, workspace).await?;
    precondition.check(|| [group.permissions_version(workspace), group.version()])?;
    let delete = sql("DELETE FROM group_permissions WHERE group_id = $1 AND workspace_id = $2");
    delete.bind(id).bind(workspace).run(&mut tx).await?;
    if !permissions.is_empty() {
        let insert = sql("INSERT INTO group_permissions (group_id, workspace_id, permissions) VALUES ($1, $2, $3)");
        insert.bind(id).bind(workspace).bind(permissions.to_string()).run(&mut tx).await?;
    }
    tx.group_changed(id).await?;
    let detail = format!("in {workspace}: {}", permissions.describe_change_from(&group.permissions_in(workspace)));
    Event::new(Action::GroupPermissions, None, &group.name).detail(&detail).record(&mut tx, actor).await?;
    tx.commit().await
}

/// Sets the provider group to synchronize from. Members who came from the previous one are removed at once. Members of
/// the new one are added at their next single sign-on, or their next periodic re-check with the provider.
pub(crate) async fn set_provider_group(
    actor: &Actor,
    name: &str,
    provider_group: Option<&str>,
    precondition: &Precondition,
) -> Result {
    let provider_group = provider_group.map(str::trim).filter(|text| !text.is_empty());
    if provider_group.is_some_and(|text| text.len() > MAX_PROVIDER_GROUP_BYTES) {
        let message = format!("The name of an identity provider group can be at most {MAX_PROVIDER_GROUP_BYTES} bytes");
        return Err(Error::invalid(message).with_field("provider_group"));
    }
    reject_if_contains_token("A name", provider_group.unwrap_or_default())
        .map_err(|error| error.with_field("provider_group"))?;
    let mut tx = actor.begin_as_admin().await?;
    let (id, group) = find_for_edit(&mut tx, name).await?;
    precondition.check(|| [group.provider_group_version(), group.version()])?;
    // Wait for the caches even if nothing changes, because an identical earlier call may still be waiting for them.
    tx.require_lease_wait();
    if group.provider_group.as_deref() != provider_group {
        tx.group_changed(id).await?;
        sql("DELETE FROM group_members WHERE group_id = $1 AND by_provider").bind(id).run(&mut tx).await?;
        let update = sql("UPDATE user_groups SET provider_group = $2 WHERE id = $1");
        update.bind(id).bind(provider_group).run(&mut tx).await?;
        let detail = provider_group.unwrap_or("none");
        Event::new(Action::GroupProvider, None, &group.name).detail(detail).record(&mut tx, actor).await?;
    }
    tx.commit().await
}

/// Adds a member whom the identity provider cannot remove, even if the provider added them first.
pub(crate) async fn add_member(actor: &Actor, name: &str, user: &str) -> Result {
    let mut tx = actor.begin_as_admin().await?;
    let group = find(&mut tx, name).await?;
    let user = users::find(&mut tx, user).await?;
    if !insert_member(&mut tx, actor, &group, &user, false).await? {
        return Err(Error::conflict(format!("{} is already in {}", user.username, group.name)).with_field("user"));
    }
    tx.commit().await
}

pub(crate) async fn remove_member(actor: &Actor, name: &str, user: &str) -> Result {
    let mut tx = actor.begin_as_admin().await?;
    let group = find(&mut tx, name).await?;
    let user = users::find(&mut tx, user).await?;
    require_session_if_limited(&mut tx, actor, group.id).await?;
    if !delete_member(&mut tx, actor, &group, &user).await? {
        return tx.fail_after_leases(Error::not_found(format!("{} is not in {}", user.username, group.name))).await;
    }
    tx.commit().await
}

/// The SQL for whether a group has a rate limit or a budget.
pub(super) const IS_LIMITED: &str = "(rate_requests IS NOT NULL OR budget IS NOT NULL)";

/// Fails if a token tries to take anyone out of a group that has limits, which would let it raise its own.
async fn require_session_if_limited(tx: &mut Tx, actor: &Actor, group_id: i64) -> Result {
    let is_limited = sql(format!("SELECT 1 FROM user_groups WHERE id = $1 AND {IS_LIMITED}")).bind(group_id);
    if actor.calling_token().is_some() && is_limited.exists(tx).await? {
        return Err(Error::forbidden(
            "This needs a session from /api/auth/login, because it lifts the group's rate limit or budget",
        ));
    }
    Ok(())
}

pub(crate) async fn any_is_synced<'a>(target: impl Into<Target<'a>>) -> Result<bool> {
    sql("SELECT 1 FROM user_groups WHERE provider_group IS NOT NULL LIMIT 1").exists(target).await
}

pub(crate) async fn has_synced_membership<'a>(target: impl Into<Target<'a>>, user_id: i64) -> Result<bool> {
    sql("SELECT 1 FROM group_members WHERE user_id = $1 AND by_provider LIMIT 1").bind(user_id).exists(target).await
}

/// Makes a user's synchronized groups match the provider's group `names`. Memberships that an admin added are kept.
pub(crate) async fn sync_with_provider(tx: &mut Tx, actor: &Actor, user: &users::User, names: &[String]) -> Result {
    let names: HashSet<&String> = names.iter().collect();
    let synced = sql("SELECT g.id, g.name, g.provider_group, m.by_provider FROM user_groups g
         LEFT JOIN group_members m ON m.group_id = g.id AND m.user_id = $1 WHERE g.provider_group IS NOT NULL");
    let synced: Vec<(i64, String, String, Option<bool>)> = synced.bind(user.id).all(&mut *tx).await?;
    for (id, name, provider_group, by_provider) in synced {
        let is_in_provider_group = names.contains(&provider_group);
        let group = Row { id, name, provider_group: Some(provider_group) };
        match (is_in_provider_group, by_provider) {
            (true, None) => drop(insert_member(tx, actor, &group, user, true).await?),
            (false, Some(true)) => drop(delete_member(tx, actor, &group, user).await?),
            _ => {}
        }
    }
    Ok(())
}

/// Adds a user to a group, and returns whether anything changed.
async fn insert_member(tx: &mut Tx, actor: &Actor, group: &Row, user: &users::User, by_provider: bool) -> Result<bool> {
    let upsert = sql("INSERT INTO group_members (group_id, user_id, by_provider) VALUES ($1, $2, $3)
         ON CONFLICT (group_id, user_id) DO UPDATE SET by_provider = $3 WHERE group_members.by_provider");
    let has_changed = upsert.bind(group.id).bind(user.id).bind(by_provider).run(tx).await? > 0;
    if has_changed {
        record_change(tx, actor, Action::GroupAdd, group, user).await?;
    }
    Ok(has_changed)
}

/// Removes a user from a group, and returns whether they were a member.
async fn delete_member(tx: &mut Tx, actor: &Actor, group: &Row, user: &users::User) -> Result<bool> {
    let delete = sql("DELETE FROM group_members WHERE group_id = $1 AND user_id = $2");
    let was_member = delete.bind(group.id).bind(user.id).run(tx).await? > 0;
    if was_member {
        record_change(tx, actor, Action::GroupRemove, group, user).await?;
    }
    Ok(was_member)
}

async fn record_change(tx: &mut Tx, actor: &Actor, action: Action, group: &Row, user: &users::User) -> Result {
    tx.user_changed(user.id).await?;
    Event::new(action, user.id, &group.name).detail(&user.username).record(tx, actor).await
}
