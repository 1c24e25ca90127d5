//! Signing in and out, and the caller's own identity, sessions and workspaces.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::access::Permit;
use crate::access::Requirement::{Identity, InTokenWorkspace, Scope};
use crate::accounts::passwords::Credentials;
use crate::accounts::two_factor::SignInOutcome;
use crate::accounts::workspaces::{self, Workspace};
use crate::clock::Timestamp;
use crate::error::{Error, Result};
use crate::http::extract::{Json, Path};
use crate::http::reply::{JsonList, RawJson, Text, json_list, text};
use crate::http::rule::{AccessRule, READ_OWN, WRITE_OWN};
use crate::http::spec::{delete, get, post};
use crate::http::{Endpoint, RequestContext};
use crate::scope::Action;
use crate::store::Actor;
use crate::tokens::sessions::{self, Session};

// These global routes accept a workspace-bound token, because a client calls them before it knows of the binding.
const WHOAMI: AccessRule = AccessRule::Domain(|need| InTokenWorkspace(Box::new(Identity(need))), "users", Action::Read);
const READ_WORKSPACES: AccessRule =
    AccessRule::Domain(|need| InTokenWorkspace(Box::new(Scope(need))), "workspaces", Action::Read);

pub(super) fn endpoints() -> Vec<Endpoint> {
    vec![
        post("/api/auth/login", "Start a session that lasts three days").public(login),
        post("/api/auth/logout", "End the current session").requires(AccessRule::Session, logout),
        get("/api/users/whoami", "Get the token's owner").requires(WHOAMI, whoami),
        get("/api/w/{ws}/users/whoami", "Get the token's owner in a workspace")
            .requires(AccessRule::Identity, workspace_whoami),
        get("/api/users/email", "Get the email address of the token's owner").requires(AccessRule::Identity, email),
        get("/api/users/sign_ins/list", "List your sessions").requires(READ_OWN, list_sessions),
        delete("/api/users/sign_ins/delete/{prefix}", "End one of your sessions")
            .without_rate_limit()
            .requires(WRITE_OWN, end_session),
        get("/api/workspaces/list", "List your workspaces").requires(READ_WORKSPACES, list_workspaces),
        post("/api/workspaces/exists", "Check whether you have access to a workspace")
            .requires(READ_WORKSPACES, workspace_exists),
    ]
}

#[derive(Deserialize, ToSchema)]
struct Login {
    email: String,
    password: String,
    /// An authenticator app code or a recovery code. If the account uses 2FA and this is missing, the response is 401.
    code: Option<String>,
}

async fn login(context: Arc<RequestContext>, Json(body): Json<Login>) -> Result<Text> {
    let credentials = Credentials { email: &body.email, password: &body.password, code: body.code.as_deref() };
    match context.app.authenticator.sign_in(context.address, credentials, context.session_client(false)).await? {
        SignInOutcome::SignedIn(secret) => Ok(text(secret.expose().to_owned())),
        SignInOutcome::Ticket(_) => Err(Error::internal("only a browser gets a ticket")),
    }
}

async fn logout(permit: Arc<Permit>) -> Result<Text> {
    sessions::end(&permit.actor(), permit.token().prefix()).await?;
    Ok(text("Signed out"))
}

#[derive(Serialize, ToSchema)]
struct GlobalUser {
    email: String,
    username: String,
    login_type: &'static str,
    super_admin: bool,
    verified: bool,
    first_time_user: bool,
    role_source: &'static str,
    disabled: bool,
    /// The only workspace in which the token is valid.
    #[serde(skip_serializing_if = "Option::is_none")]
    workspace_id: Option<String>,
}

async fn whoami(permit: Arc<Permit>) -> Result<Json<GlobalUser>> {
    let user = permit.user();
    // Windmill's clients expect these fields, so those that mean nothing in Scopekey have fixed values.
    Ok(Json(GlobalUser {
        email: user.email.clone(),
        username: user.username.clone(),
        login_type: "password",
        super_admin: user.is_admin,
        verified: true,
        first_time_user: false,
        role_source: "manual",
        disabled: user.disabled,
        workspace_id: permit.token().bound_workspace().map(str::to_owned),
    }))
}

#[derive(Default, Serialize, ToSchema)]
struct WorkspaceUser {
    email: String,
    username: String,
    is_admin: bool,
    is_super_admin: bool,
    created_at: Timestamp,
    operator: bool,
    disabled: bool,
    /// Always empty, as are `folders_read` and `folders_owners`, because Scopekey expresses permissions as scopes.
    folders: Vec<String>,
    folders_read: Vec<String>,
    folders_owners: Vec<String>,
}

async fn workspace_whoami(permit: Arc<Permit>) -> Result<Json<WorkspaceUser>> {
    let user = permit.user();
    Ok(Json(WorkspaceUser {
        email: user.email.clone(),
        username: user.username.clone(),
        is_admin: user.is_admin,
        is_super_admin: user.is_admin,
        created_at: user.created_at,
        ..WorkspaceUser::default()
    }))
}

async fn email(permit: Arc<Permit>) -> Result<Text> {
    Ok(text(permit.user().email.clone()))
}

async fn list_sessions(actor: Actor) -> Result<JsonList<Session>> {
    sessions::list(&actor, actor.id()?).await.map(json_list)
}

async fn end_session(actor: Actor, Path(prefix): Path<String>) -> Result<Text> {
    sessions::end(&actor, &prefix).await?;
    Ok(text("The session has ended"))
}

async fn list_workspaces(actor: Actor) -> Result<JsonList<Workspace>> {
    workspaces::list(&actor).await.map(json_list)
}

#[derive(Deserialize, ToSchema)]
struct WorkspaceId {
    id: String,
}

async fn workspace_exists(permit: Arc<Permit>, Json(body): Json<WorkspaceId>) -> Result<RawJson> {
    Ok(RawJson(permit.workspaces().contains(&body.id).to_string().into()))
}
