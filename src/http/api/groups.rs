//! Groups.

use std::collections::BTreeMap;
use std::sync::Arc;

use axum::response::Response;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::admin::{Named, Permissions};
use crate::access::Permit;
use crate::accounts::groups::{self, Group};
use crate::accounts::holdings::{self, Holding};
use crate::error::Result;
use crate::http::call::present;
use crate::http::draft::route;
use crate::http::endpoint::Endpoint;
use crate::http::rule::{ADMIN_READ, GRANT, TAKE_AWAY};
use crate::http::{Call, reply};

pub(super) fn endpoints() -> Vec<Endpoint> {
    vec![
        route("GET", "/api/admin/groups/list", "All groups")
            .paged()
            .gives_list::<GroupSummary>()
            .needs(ADMIN_READ, list),
        route("POST", "/api/admin/groups/create", "Make a group").body::<Named>().gives_text(201).needs(GRANT, create),
        route("POST", "/api/admin/groups/update_permissions/{group}/{workspace}", "Replace a group's permissions")
            .body::<Permissions>()
            .needs(GRANT, set_permissions),
        route("POST", "/api/admin/groups/update_provider_group/{group}", "Have a provider's group feed a group")
            .body::<ProviderGroup>()
            .needs(GRANT, set_provider_group),
        route("POST", "/api/admin/groups/add/{group}/{user}", "Add a user to a group").needs(GRANT, add),
        route("DELETE", "/api/admin/groups/remove/{group}/{user}", "Remove a user from a group")
            .needs(TAKE_AWAY, remove),
        route("DELETE", "/api/admin/groups/delete/{group}", "Delete a group").needs(TAKE_AWAY, delete),
        route("GET", "/api/admin/users/permissions/{user}", "A user's permissions, with where each comes from")
            .gives_list::<HoldingSummary>()
            .needs(ADMIN_READ, list_holdings),
    ]
}

#[derive(Serialize, ToSchema)]
struct GroupSummary {
    name: String,
    /// Their usernames.
    members: Vec<String>,
    /// By workspace.
    permissions: BTreeMap<String, Vec<String>>,
    provider_group: Option<String>,
}

async fn list(permit: Arc<Permit>, call: Call) -> Result<Response> {
    let summary = |Group { name, provider_group, permissions, members }: Group| GroupSummary {
        name,
        members: members.into_iter().map(|member| member.username).collect(),
        permissions: permissions.into_iter().map(|(workspace, scopes)| (workspace, scopes.texts())).collect(),
        provider_group,
    };
    reply::json(groups::list(&permit.actor(), call.paging()?).await?.rows.into_iter().map(summary).collect::<Vec<_>>())
}

async fn create(permit: Arc<Permit>, call: Call) -> Result<Response> {
    reply::created(&groups::create(&permit.actor(), &call.json::<Named>()?.name).await?)
}

async fn set_permissions(permit: Arc<Permit>, call: Call) -> Result<Response> {
    let Permissions { permissions } = call.json()?;
    groups::set_permissions(&permit.actor(), call.params.get("group"), call.params.get("workspace"), &permissions)
        .await?;
    updated()
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct ProviderGroup {
    /// As it stands in the groups claim, or null for none.
    #[serde(deserialize_with = "present")]
    #[schema(required)]
    provider_group: Option<String>,
}

async fn set_provider_group(permit: Arc<Permit>, call: Call) -> Result<Response> {
    let ProviderGroup { provider_group } = call.json()?;
    groups::set_provider_group(&permit.actor(), call.params.get("group"), provider_group.as_deref()).await?;
    updated()
}

async fn add(permit: Arc<Permit>, call: Call) -> Result<Response> {
    groups::add_member(&permit.actor(), call.params.get("group"), call.params.get("user")).await?;
    updated()
}

async fn remove(permit: Arc<Permit>, call: Call) -> Result<Response> {
    groups::remove_member(&permit.actor(), call.params.get("group"), call.params.get("user")).await?;
    updated()
}

fn updated() -> Result<Response> {
    reply::text("The group is updated")
}

async fn delete(permit: Arc<Permit>, call: Call) -> Result<Response> {
    groups::delete(&permit.actor(), call.params.get("group")).await?;
    reply::text("The group is deleted")
}

#[derive(Serialize, ToSchema)]
struct HoldingSummary {
    workspace: String,
    /// Null for their own.
    group: Option<String>,
    permissions: Vec<String>,
}

async fn list_holdings(permit: Arc<Permit>, call: Call) -> Result<Response> {
    let summary = |Holding { workspace, group, permissions }: Holding| HoldingSummary {
        workspace,
        group,
        permissions: permissions.texts(),
    };
    reply::json(
        holdings::of(&permit.actor(), call.params.get("user")).await?.into_iter().map(summary).collect::<Vec<_>>(),
    )
}
