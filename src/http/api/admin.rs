//! Administration of users, workspaces, members and tokens.

use std::sync::Arc;

use axum::response::Response;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::revocation;
use super::tokens::{self as token_routes, TokenSummary};
use crate::access::Permit;
use crate::accounts::links;
use crate::accounts::members::{self, Member, MemberChange};
use crate::accounts::user_status;
use crate::accounts::users::{self, User};
use crate::accounts::workspaces;
use crate::clock::Timestamp;
use crate::error::Result;
use crate::http::endpoint::Endpoint;
use crate::http::rule::{ADMIN_READ, ADMIN_SESSION, ADMIN_WRITE};
use crate::http::spec::{ParamKind, route};
use crate::http::{RequestContext, reply};
use crate::tokens;

pub(super) fn endpoints() -> Vec<Endpoint> {
    vec![
        route("GET", "/api/admin/users/list", "List all users")
            .paged()
            .param("q", ParamKind::Text)
            .returns_list::<UserSummary>()
            .requires(ADMIN_READ, async |permit: Arc<Permit>, context: RequestContext| {
                list_users(&permit, &context, None).await
            }),
        route("POST", "/api/admin/users/invite", "Create a one-time invitation link")
            .body::<Invitation>()
            .returns_text(201)
            .requires(ADMIN_SESSION, invite),
        route("POST", "/api/admin/users/reset_link/{user}", "Create a one-time password reset link")
            .returns_text(201)
            .requires(ADMIN_SESSION, reset_link),
        route("POST", "/api/admin/users/disable/{user}", "Disable a user and all of their tokens")
            .requires(ADMIN_WRITE, async |permit: Arc<Permit>, context: RequestContext| {
                set_disabled(permit, context, true).await
            }),
        route("POST", "/api/admin/users/enable/{user}", "Enable a disabled user")
            .requires(ADMIN_SESSION, async |permit: Arc<Permit>, context: RequestContext| {
                set_disabled(permit, context, false).await
            }),
        route("POST", "/api/admin/users/update_role/{user}", "Set a user's role to admin or member")
            .body::<Role>()
            .requires(ADMIN_SESSION, set_role),
        route("POST", "/api/admin/workspaces/create", "Create a workspace")
            .body::<NewWorkspace>()
            .returns_text(201)
            .requires(ADMIN_SESSION, create_workspace),
        route("GET", "/api/admin/members/list/{workspace}", "List a workspace's members")
            .paged()
            .returns_list::<MemberSummary>()
            .requires(ADMIN_READ, list_members),
        route("POST", "/api/admin/members/add/{workspace}/{user}", "Add a member with the default permissions")
            .requires(ADMIN_SESSION, async |permit: Arc<Permit>, context: RequestContext| {
                change_member(&permit, &context, MemberChange::Add).await
            }),
        route("POST", "/api/admin/members/update_permissions/{workspace}/{user}", "Replace a member's permissions")
            .body::<Permissions>()
            .requires(ADMIN_SESSION, set_permissions),
        route("DELETE", "/api/admin/members/delete/{workspace}/{user}", "Remove a member").requires(
            ADMIN_WRITE,
            async |permit: Arc<Permit>, context: RequestContext| {
                change_member(&permit, &context, MemberChange::Remove).await
            },
        ),
        token_routes::list_route(route("GET", "/api/admin/tokens/list", "List all tokens, newest first by default"))
            .returns_list::<TokenSummary>()
            .requires(ADMIN_READ, async |permit: Arc<Permit>, context: RequestContext| {
                token_routes::list(&permit.actor(), permit.party(), &context, true).await
            }),
        revocation::revoke_route(route(
            "DELETE",
            "/api/admin/tokens/delete/{user}/{prefix}",
            "Revoke any user's token",
        ))
        .requires(ADMIN_WRITE, revoke),
    ]
}

#[derive(Serialize, ToSchema)]
pub(super) struct UserSummary {
    email: String,
    username: String,
    is_admin: bool,
    disabled: bool,
    is_service_account: bool,
    created_at: Timestamp,
}

/// Lists users. `service_accounts` selects only service accounts (`Some(true)`) or only people (`Some(false)`).
pub(super) async fn list_users(
    permit: &Permit,
    context: &RequestContext,
    service_accounts: Option<bool>,
) -> Result<Response> {
    let page =
        users::list(&permit.actor(), context.query().get("q").as_deref(), service_accounts, context.paging()?).await?;
    let summary = |User { email, username, is_admin, disabled, is_service_account, created_at, .. }: User| {
        UserSummary { email, username, is_admin, disabled, is_service_account, created_at }
    };
    reply::json(page.rows.into_iter().map(summary).collect::<Vec<_>>())
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Invitation {
    email: String,
    #[serde(default)]
    is_admin: bool,
}

async fn invite(permit: Arc<Permit>, context: RequestContext) -> Result<Response> {
    let Invitation { email, is_admin } = context.json()?;
    reply::created(&links::invite(&permit.actor(), &email, is_admin, &context.base_url()).await?)
}

async fn reset_link(permit: Arc<Permit>, context: RequestContext) -> Result<Response> {
    reply::created(&links::create_reset_link(&permit.actor(), context.params.get("user"), &context.base_url()).await?)
}

async fn set_disabled(permit: Arc<Permit>, context: RequestContext, disabled: bool) -> Result<Response> {
    let user = user_status::set_disabled(&permit.actor(), context.params.get("user"), disabled).await?;
    reply::text(format!("{} is {}", user.username, if disabled { "disabled" } else { "enabled" }))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Role {
    is_admin: bool,
}

async fn set_role(permit: Arc<Permit>, context: RequestContext) -> Result<Response> {
    user_status::set_admin(&permit.actor(), context.params.get("user"), context.json::<Role>()?.is_admin).await?;
    reply::text("The role is updated")
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct NewWorkspace {
    id: String,
    #[serde(default)]
    name: String,
}

async fn create_workspace(permit: Arc<Permit>, context: RequestContext) -> Result<Response> {
    let NewWorkspace { id, name } = context.json()?;
    workspaces::create(&permit.actor(), &id, &name).await?;
    reply::created(id.trim())
}

#[derive(Serialize, ToSchema)]
struct MemberSummary {
    email: String,
    username: String,
    is_admin: bool,
    permissions: Vec<String>,
}

async fn list_members(permit: Arc<Permit>, context: RequestContext) -> Result<Response> {
    let page = members::list(&permit.actor(), context.params.get("workspace"), context.paging()?).await?;
    let summary = |Member { username, email, is_admin, permissions }: Member| MemberSummary {
        email,
        username,
        is_admin,
        permissions: permissions.texts(),
    };
    reply::json(page.rows.into_iter().map(summary).collect::<Vec<_>>())
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Named {
    pub(super) name: String,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Permissions {
    /// The permissions, as scopes. The list may be empty.
    pub(super) permissions: Vec<String>,
}

async fn set_permissions(permit: Arc<Permit>, context: RequestContext) -> Result<Response> {
    change_member(&permit, &context, MemberChange::SetPermissions(&context.json::<Permissions>()?.permissions)).await
}

async fn change_member(permit: &Permit, context: &RequestContext, membership: MemberChange<'_>) -> Result<Response> {
    members::update(&permit.actor(), context.params.get("workspace"), context.params.get("user"), membership).await?;
    reply::text("The membership is updated")
}

async fn revoke(permit: Arc<Permit>, context: RequestContext) -> Result<Response> {
    let actor = permit.actor().essential();
    let prefixes = [context.params.get("prefix").to_owned()];
    let owner = users::get(&actor, context.params.get("user")).await?;
    revocation::response(
        &prefixes,
        &tokens::revoke_for(&actor, owner.id, &prefixes, revocation::options(&context)?).await?,
    )
}
