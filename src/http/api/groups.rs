//! Administration of groups, their members and their permissions.

use std::collections::BTreeMap;
use std::sync::Arc;

use axum::response::Response;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::admin::{Named, Permissions};
use crate::access::Permit;
use crate::accounts::groups::{self, Group};
use crate::accounts::permission_sets::{self, PermissionSet};
use crate::error::Result;
use crate::http::context::required_nullable;
use crate::http::endpoint::Endpoint;
use crate::http::rule::{ADMIN_READ, ADMIN_SESSION, ADMIN_WRITE};
use crate::http::spec::route;
use crate::http::{RequestContext, reply};

pub(super) fn endpoints() -> Vec<Endpoint> {
    vec![
        route("GET", "/api/admin/groups/list", "List all groups")
            .paged()
            .returns_list::<GroupSummary>()
            .requires(ADMIN_READ, list),
        route("POST", "/api/admin/groups/create", "Create a group")
            .body::<Named>()
            .returns_text(201)
            .requires(ADMIN_SESSION, create),
        route("POST", "/api/admin/groups/update_permissions/{group}/{workspace}", "Replace a group's permissions")
            .body::<Permissions>()
            .requires(ADMIN_SESSION, set_permissions),
        route(
            "POST",
            "/api/admin/groups/update_provider_group/{group}",
            "Sync a group from an identity provider group",
        )
        .body::<ProviderGroup>()
        .requires(ADMIN_SESSION, set_provider_group),
        route("POST", "/api/admin/groups/add/{group}/{user}", "Add a user to a group").requires(ADMIN_SESSION, add),
        route("DELETE", "/api/admin/groups/remove/{group}/{user}", "Remove a user from a group")
            .requires(ADMIN_WRITE, remove),
        route("DELETE", "/api/admin/groups/delete/{group}", "Delete a group").requires(ADMIN_WRITE, delete),
        route("GET", "/api/admin/users/permissions/{user}", "List a user's permissions and their sources")
            .returns_list::<HoldingSummary>()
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

async fn list(permit: Arc<Permit>, context: RequestContext) -> Result<Response> {
    let summary = |Group { name, provider_group, permissions, members }: Group| GroupSummary {
        name,
        members: members.into_iter().map(|member| member.username).collect(),
        permissions: permissions.into_iter().map(|(workspace, scopes)| (workspace, scopes.texts())).collect(),
        provider_group,
    };
    reply::json(
        groups::list(&permit.actor(), context.paging()?).await?.rows.into_iter().map(summary).collect::<Vec<_>>(),
    )
}

async fn create(permit: Arc<Permit>, context: RequestContext) -> Result<Response> {
    reply::created(&groups::create(&permit.actor(), &context.json::<Named>()?.name).await?)
}

async fn set_permissions(permit: Arc<Permit>, context: RequestContext) -> Result<Response> {
    let Permissions { permissions } = context.json()?;
    groups::set_permissions(
        &permit.actor(),
        context.params.get("group"),
        context.params.get("workspace"),
        &permissions,
    )
    .await?;
    updated()
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct ProviderGroup {
    /// The group's name as it appears in the identity provider's groups claim, or null to stop syncing.
    #[serde(deserialize_with = "required_nullable")]
    #[schema(required)]
    provider_group: Option<String>,
}

async fn set_provider_group(permit: Arc<Permit>, context: RequestContext) -> Result<Response> {
    let ProviderGroup { provider_group } = context.json()?;
    groups::set_provider_group(&permit.actor(), context.params.get("group"), provider_group.as_deref()).await?;
    updated()
}

async fn add(permit: Arc<Permit>, context: RequestContext) -> Result<Response> {
    groups::add_member(&permit.actor(), context.params.get("group"), context.params.get("user")).await?;
    updated()
}

async fn remove(permit: Arc<Permit>, context: RequestContext) -> Result<Response> {
    groups::remove_member(&permit.actor(), context.params.get("group"), context.params.get("user")).await?;
    updated()
}

fn updated() -> Result<Response> {
    reply::text("The group is updated")
}

async fn delete(permit: Arc<Permit>, context: RequestContext) -> Result<Response> {
    groups::delete(&permit.actor(), context.params.get("group")).await?;
    reply::text("The group is deleted")
}

#[derive(Serialize, ToSchema)]
struct HoldingSummary {
    workspace: String,
    /// The group that grants these permissions, or null if the user has them directly.
    group: Option<String>,
    permissions: Vec<String>,
}

async fn list_user_permissions(permit: Arc<Permit>, context: RequestContext) -> Result<Response> {
    let summary = |PermissionSet { workspace, group, permissions }: PermissionSet| HoldingSummary {
        workspace,
        group,
        permissions: permissions.texts(),
    };
    reply::json(
        permission_sets::list_for_user(&permit.actor(), context.params.get("user"))
            .await?
            .into_iter()
            .map(summary)
            .collect::<Vec<_>>(),
    )
}
