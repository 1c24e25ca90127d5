//! Signing in and out, and the caller's own identity, sessions and workspaces.

use std::sync::Arc;

use axum::response::Response;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::access::{Permit, Requirement};
use crate::accounts::passwords::Credentials;
use crate::accounts::two_factor::SignInOutcome;
use crate::accounts::workspaces::{self, Workspace};
use crate::clock::Timestamp;
use crate::error::{Error, Result};
use crate::http::endpoint::Endpoint;
use crate::http::rule::{AccessRule, READ_OWN, WRITE_OWN};
use crate::http::spec::route;
use crate::http::{RequestContext, reply};
use crate::scope::Action;
use crate::tokens::sessions::{self, Session};

// These global routes accept a workspace-bound token, because a client calls them before it knows of the binding.
const WHOAMI: AccessRule = AccessRule::Domain(
    |need| Requirement::InTokenWorkspace(Box::new(Requirement::Identity(need))),
    "users",
    Action::Read,
);
const READ_WORKSPACES: AccessRule = AccessRule::Domain(
    |need| Requirement::InTokenWorkspace(Box::new(Requirement::Scope(need))),
    "workspaces",
    Action::Read,
);

pub(super) fn endpoints() -> Vec<Endpoint> {
    vec![
        route("POST", "/api/auth/login", "Start a session that lasts three days").body::<Login>().public(login),
        route("POST", "/api/auth/logout", "End the current session").requires(AccessRule::Session, logout),
        route("GET", "/api/users/whoami", "Get the token's owner").returns::<GlobalUser>().requires(WHOAMI, whoami),
        route("GET", "/api/w/{ws}/users/whoami", "Get the token's owner in a workspace")
            .returns::<WorkspaceUser>()
            .requires(AccessRule::Identity, workspace_whoami),
        route("GET", "/api/users/email", "Get the email address of the token's owner")
            .requires(AccessRule::Identity, async |permit: Arc<Permit>, _: RequestContext| {
                reply::text(permit.user().email.clone())
            }),
        route("GET", "/api/users/sign_ins/list", "List your sessions")
            .returns_list::<Session>()
            .requires(READ_OWN, list_sessions),
        route("DELETE", "/api/users/sign_ins/delete/{prefix}", "End one of your sessions")
            .requires(WRITE_OWN, end_session),
        route("GET", "/api/workspaces/list", "List your workspaces")
            .returns_list::<Workspace>()
            .requires(READ_WORKSPACES, async |permit: Arc<Permit>, _: RequestContext| {
                reply::json(workspaces::list(&permit.actor()).await?)
            }),
        route("POST", "/api/workspaces/exists", "Check whether you have access to a workspace")
            .body::<WorkspaceId>()
            .returns_json(200)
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

async fn login(context: RequestContext) -> Result<Response> {
    let Login { email, password, code } = context.json()?;
    let credentials = Credentials { email: &email, password: &password, code: code.as_deref() };
    match context.app.authenticator.sign_in(context.address, credentials, context.client(false)).await? {
        SignInOutcome::SignedIn(secret) => reply::text(secret.expose().to_owned()),
        SignInOutcome::Ticket(_) => Err(Error::internal("only a browser gets a ticket")),
    }
}

async fn logout(permit: Arc<Permit>, _: RequestContext) -> Result<Response> {
    sessions::end(&permit.actor(), permit.token().prefix()).await?;
    reply::text("Signed out")
}

#[derive(Serialize, ToSchema)]
struct GlobalUser<'a> {
    email: &'a str,
    username: &'a str,
    login_type: &'a str,
    super_admin: bool,
    verified: bool,
    first_time_user: bool,
    role_source: &'a str,
    disabled: bool,
    /// The only workspace in which the token is valid.
    #[serde(skip_serializing_if = "Option::is_none")]
    workspace_id: Option<&'a str>,
}

async fn whoami(permit: Arc<Permit>, _: RequestContext) -> Result<Response> {
    let user = permit.user();
    reply::json(GlobalUser {
        email: &user.email,
        username: &user.username,
        login_type: "password",
        super_admin: user.is_admin,
        verified: true,
        first_time_user: false,
        role_source: "manual",
        disabled: user.disabled,
        workspace_id: permit.token().bound_workspace(),
    })
}

#[derive(Default, Serialize, ToSchema)]
struct WorkspaceUser<'a> {
    email: &'a str,
    username: &'a str,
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

async fn workspace_whoami(permit: Arc<Permit>, _: RequestContext) -> Result<Response> {
    let user = permit.user();
    reply::json(WorkspaceUser {
        email: &user.email,
        username: &user.username,
        is_admin: user.is_admin,
        is_super_admin: user.is_admin,
        created_at: user.created_at,
        ..WorkspaceUser::default()
    })
}

async fn list_sessions(permit: Arc<Permit>, _: RequestContext) -> Result<Response> {
    reply::json(sessions::list(&permit.actor()).await?)
}

async fn end_session(permit: Arc<Permit>, context: RequestContext) -> Result<Response> {
    sessions::end(&permit.actor(), context.params.get("prefix")).await?;
    reply::text("The sign-in has ended")
}

#[derive(Deserialize, ToSchema)]
struct WorkspaceId {
    id: String,
}

async fn workspace_exists(permit: Arc<Permit>, context: RequestContext) -> Result<Response> {
    reply::json(permit.workspaces().contains(&context.json::<WorkspaceId>()?.id))
}
