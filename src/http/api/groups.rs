use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::admin::{Named, Permissions};
use crate::accounts::groups::{self, Group};
use crate::accounts::permission_sets::{self, PermissionSet};
use crate::error::Result;
use crate::http::Endpoint;
use crate::http::conditional::Versioned;
use crate::http::extract::{Json, Path};
use crate::http::reply::{Created, JsonList, Text, created, json_list, text};
use crate::http::rule::{ADMIN_READ, ADMIN_SESSION, ADMIN_WRITE};
use crate::http::spec::{delete, get, post};
use crate::paging::Paging;
use crate::store::Actor;
use crate::version::Precondition;

const UPDATED: &str = "The group was updated";

pub(super) fn endpoints() -> Vec<Endpoint> {
    vec![
        get("/api/admin/groups/list", "List all groups").requires(ADMIN_READ, list),
        get("/api/admin/groups/get/{group}", "Get a group").requires(ADMIN_READ, get_one),
        post("/api/admin/groups/create", "Create a group").requires(ADMIN_SESSION, create),
        post("/api/admin/groups/update_permissions/{group}/{workspace}", "Replace a group's permissions")
            .requires(ADMIN_SESSION, set_permissions),
        post("/api/admin/groups/update_provider_group/{group}", "Sync a group from an identity provider group")
            .requires(ADMIN_SESSION, set_provider_group),
        post("/api/admin/groups/add/{group}/{user}", "Add a user to a group").requires(ADMIN_SESSION, add_member),
        delete("/api/admin/groups/remove/{group}/{user}", "Remove a user from a group")
            .requires(ADMIN_WRITE, remove_member),
        delete("/api/admin/groups/delete/{group}", "Delete a group").requires(ADMIN_WRITE, delete_group),
        get("/api/admin/users/permissions/{user}", "List a user's permissions and their sources")
            .requires(ADMIN_READ, list_user_permissions),
    ]
}

#[derive(Serialize, ToSchema)]
struct GroupSummary {
    name: String,
    /// The members' usernames.
    members: Vec<String>,
    /// The group's permissions in each workspace.
    permissions: BTreeMap<String, Vec<String>>,
    provider_group: Option<String>,
}

impl From<Group> for GroupSummary {
    fn from(Group { name, provider_group, permissions, members }: Group) -> Self {
        Self {
            name,
            members: members.into_iter().map(|member| member.username).collect(),
            permissions: permissions.into_iter().map(|(workspace, scopes)| (workspace, scopes.texts())).collect(),
            provider_group,
        }
    }
}

async fn list(actor: Actor, paging: Paging) -> Result<JsonList<GroupSummary>> {
    Ok(json_list(groups::list(&actor, paging).await?.rows))
}

async fn get_one(actor: Actor, Path(name): Path<String>) -> Result<Versioned<Json<GroupSummary>>> {
    let group = groups::get(&actor, &name).await?;
    Ok(Versioned(group.version(), Json(group.into())))
}

async fn create(actor: Actor, Json(Named { name }): Json<Named>) -> Result<Created> {
    groups::create(&actor, &name).await.map(created)
}

async fn set_permissions(
    actor: Actor,
    path: Path<(String, String)>,
    precondition: Precondition,
    Json(body): Json<Permissions>,
) -> Result<Text> {
    let Path((group, workspace)) = path;
    groups::set_permissions(&actor, &group, &workspace, &body.permissions, &precondition).await?;
    Ok(text(UPDATED))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct ProviderGroup {
    /// The group's name as it appears in the identity provider's groups claim, or null to stop syncing.
    #[serde(deserialize_with = "Option::deserialize")]
    #[schema(required)]
    provider_group: Option<String>,
}

async fn set_provider_group(
    actor: Actor,
    Path(group): Path<String>,
    precondition: Precondition,
    Json(body): Json<ProviderGroup>,
) -> Result<Text> {
    groups::set_provider_group(&actor, &group, body.provider_group.as_deref(), &precondition).await?;
    Ok(text(UPDATED))
}

async fn add_member(actor: Actor, Path((group, user)): Path<(String, String)>) -> Result<Text> {
    groups::add_member(&actor, &group, &user).await?;
    Ok(text(UPDATED))
}

async fn remove_member(actor: Actor, Path((group, user)): Path<(String, String)>) -> Result<Text> {
    groups::remove_member(&actor, &group, &user).await?;
    Ok(text(UPDATED))
}

async fn delete_group(actor: Actor, Path(group): Path<String>) -> Result<Text> {
    groups::delete(&actor, &group).await?;
    Ok(text("The group was deleted"))
}

#[derive(Serialize, ToSchema)]
#[schema(as = HoldingSummary)]
struct PermissionSetSummary {
    workspace: String,
    /// The group that grants these permissions, or null if the user has them directly.
    group: Option<String>,
    permissions: Vec<String>,
}

impl From<PermissionSet> for PermissionSetSummary {
    fn from(PermissionSet { workspace, group, permissions }: PermissionSet) -> Self {
        Self { workspace, group, permissions: permissions.texts() }
    }
}

async fn list_user_permissions(actor: Actor, Path(user): Path<String>) -> Result<JsonList<PermissionSetSummary>> {
    permission_sets::list_for_user(&actor, &user).await.map(json_list)
}
