//! Administration of users, workspaces and members.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use crate::accounts::invitations::{self, PendingInvitation};
use crate::accounts::members::{self, Member, MemberChange};
use crate::accounts::users::{self, User};
use crate::accounts::{links, user_status, workspaces};
use crate::clock::Timestamp;
use crate::error::Result;
use crate::http::conditional::Versioned;
use crate::http::extract::{Json, Path, Query};
use crate::http::reply::{Created, JsonList, Text, created, json_list, text};
use crate::http::rule::{ADMIN_READ, ADMIN_SESSION, ADMIN_WRITE};
use crate::http::spec::{delete, get, post};
use crate::http::{Endpoint, RequestContext};
use crate::paging::Paging;
use crate::store::Actor;
use crate::version::Precondition;

pub(super) fn endpoints() -> Vec<Endpoint> {
    vec![
        get("/api/admin/users/list", "List all users").requires(ADMIN_READ, list_users),
        post("/api/admin/users/invite", "Create a one-time invitation link").requires(ADMIN_SESSION, invite),
        get("/api/admin/invitations/list", "List the pending invitations").requires(ADMIN_READ, list_invitations),
        delete("/api/admin/invitations/delete/{email}", "Withdraw an invitation")
            .requires(ADMIN_WRITE, withdraw_invitation),
        post("/api/admin/users/reset_link/{user}", "Create a one-time password reset link")
            .requires(ADMIN_SESSION, reset_link),
        post("/api/admin/users/disable/{user}", "Disable a user and all of their tokens")
            .without_rate_limit()
            .requires(ADMIN_WRITE, disable),
        post("/api/admin/users/enable/{user}", "Enable a disabled user").requires(ADMIN_SESSION, enable),
        post("/api/admin/users/update_role/{user}", "Set a user's role to admin or member")
            .requires(ADMIN_SESSION, set_role),
        post("/api/admin/workspaces/create", "Create a workspace").requires(ADMIN_SESSION, create_workspace),
        get("/api/admin/members/list/{workspace}", "List a workspace's members").requires(ADMIN_READ, list_members),
        get("/api/admin/members/get/{workspace}/{user}", "Get a member and their permissions")
            .requires(ADMIN_READ, get_member),
        post("/api/admin/members/add/{workspace}/{user}", "Add a member with the default permissions")
            .requires(ADMIN_SESSION, add_member),
        post("/api/admin/members/update_permissions/{workspace}/{user}", "Replace a member's permissions")
            .requires(ADMIN_SESSION, set_permissions),
        delete("/api/admin/members/delete/{workspace}/{user}", "Remove a member").requires(ADMIN_WRITE, remove_member),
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

impl From<User> for UserSummary {
    fn from(User { email, username, is_admin, disabled, is_service_account, created_at, .. }: User) -> Self {
        Self { email, username, is_admin, disabled, is_service_account, created_at }
    }
}

#[derive(Deserialize, IntoParams)]
pub(super) struct UserQuery {
    pub(super) q: Option<String>,
}

async fn list_users(actor: Actor, paging: Paging, Query(query): Query<UserQuery>) -> Result<JsonList<UserSummary>> {
    Ok(json_list(users::list(&actor, query.q.as_deref(), None, paging).await?.rows))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Invitation {
    email: String,
    #[serde(default)]
    is_admin: bool,
}

async fn invite(actor: Actor, context: Arc<RequestContext>, Json(body): Json<Invitation>) -> Result<Created> {
    links::invite(&actor, &body.email, body.is_admin, &context.base_url()).await.map(created)
}

async fn list_invitations(actor: Actor, paging: Paging) -> Result<JsonList<PendingInvitation>> {
    Ok(json_list(invitations::list(&actor, paging).await?.rows))
}

async fn withdraw_invitation(actor: Actor, Path(email): Path<String>) -> Result<Text> {
    invitations::withdraw(&actor, &email).await?;
    Ok(text("The invitation was withdrawn"))
}

async fn reset_link(actor: Actor, context: Arc<RequestContext>, Path(user): Path<String>) -> Result<Created> {
    links::create_reset_link(&actor, &user, &context.base_url()).await.map(created)
}

async fn disable(actor: Actor, Path(user): Path<String>) -> Result<Text> {
    Ok(text(format!("{} is disabled", user_status::set_disabled(&actor, &user, true).await?.username)))
}

async fn enable(actor: Actor, Path(user): Path<String>) -> Result<Text> {
    Ok(text(format!("{} is enabled", user_status::set_disabled(&actor, &user, false).await?.username)))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Role {
    is_admin: bool,
}

async fn set_role(actor: Actor, Path(user): Path<String>, Json(role): Json<Role>) -> Result<Text> {
    user_status::set_admin(&actor, &user, role.is_admin).await?;
    Ok(text("The role was updated"))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct NewWorkspace {
    id: String,
    #[serde(default)]
    name: String,
}

async fn create_workspace(actor: Actor, Json(NewWorkspace { id, name }): Json<NewWorkspace>) -> Result<Created> {
    workspaces::create(&actor, &id, &name).await?;
    Ok(created(id.trim()))
}

#[derive(Serialize, ToSchema)]
struct MemberSummary {
    email: String,
    username: String,
    is_admin: bool,
    permissions: Vec<String>,
}

impl From<Member> for MemberSummary {
    fn from(Member { username, email, is_admin, permissions }: Member) -> Self {
        Self { email, username, is_admin, permissions: permissions.texts() }
    }
}

async fn list_members(actor: Actor, Path(workspace): Path<String>, paging: Paging) -> Result<JsonList<MemberSummary>> {
    Ok(json_list(members::list(&actor, &workspace, paging).await?.rows))
}

async fn get_member(
    actor: Actor,
    Path((workspace, user)): Path<(String, String)>,
) -> Result<Versioned<Json<MemberSummary>>> {
    let member = members::get(&actor, &workspace, &user).await?;
    Ok(Versioned(member.version(), Json(member.into())))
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

async fn add_member(actor: Actor, path: Path<(String, String)>) -> Result<Text> {
    change_member(&actor, path, MemberChange::Add).await
}

async fn set_permissions(
    actor: Actor,
    path: Path<(String, String)>,
    precondition: Precondition,
    Json(body): Json<Permissions>,
) -> Result<Text> {
    change_member(&actor, path, MemberChange::SetPermissions(&body.permissions, &precondition)).await
}

async fn remove_member(actor: Actor, path: Path<(String, String)>) -> Result<Text> {
    change_member(&actor, path, MemberChange::Remove).await
}

async fn change_member(actor: &Actor, path: Path<(String, String)>, change: MemberChange<'_>) -> Result<Text> {
    let Path((workspace, user)) = path;
    members::update(actor, &workspace, &user, change).await?;
    Ok(text("The membership was updated"))
}
