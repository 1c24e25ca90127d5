//! The access rules that routes require of their callers.

use super::params::PathParams;
use crate::access::{AccessRequest, Requirement};
use crate::error::Result;
use crate::policy::{Policy, Request, RequiredAccess};
use crate::scope::{Action, Need};

/// How a route is protected, as the OpenAPI document and the token tester report it.
#[derive(Clone, Copy)]
pub(super) enum Guard {
    /// The route needs no token. Its handler can reach only what the authenticator offers to anonymous visitors.
    Public,
    /// The required access depends on the request's content, so the handler authorizes the request itself.
    CustomAuth,
    Protected(AccessRule),
}

/// The access that a route requires. See [`Requirement`] for what the variants mean.
#[derive(Clone, Copy)]
pub(super) enum AccessRule {
    AnyToken,
    /// Works like `AnyToken`, but also accepts a workspace-bound token on a global route.
    AnyTokenInItsWorkspace,
    Session,
    AdminSession,
    Identity,
    Rotation,
    /// Access depends on who started the job, so the operation authorizes again after loading the job.
    Job,
    /// Requires an action on a whole domain. The function turns that scope into the kind of requirement to check.
    Domain(fn(Need) -> Requirement, &'static str, Action),
    /// Requires the scope that the default policy gives the URL. The function has the same role as in `Domain`.
    Policy(fn(Need) -> Requirement),
}

impl AccessRule {
    /// Returns the access request to authorize, or `None` if the policy has no rule for the URL.
    pub(super) fn access_request(self, request: &Request<'_>, params: &PathParams) -> Result<Option<AccessRequest>> {
        let users = |action: Action| Need::new("users", action, None);
        let requirement = match self {
            Self::AnyToken | Self::Job => Some(Requirement::Authenticated),
            Self::AnyTokenInItsWorkspace => Some(Requirement::InTokenWorkspace(Box::new(Requirement::Authenticated))),
            Self::Session => Some(Requirement::Session { admin: false }),
            Self::AdminSession => Some(Requirement::Session { admin: true }),
            Self::Identity => Some(Requirement::Identity(users(Action::Read))),
            Self::Rotation => Some(Requirement::Rotation(users(Action::Write), params.get("prefix").to_owned())),
            Self::Domain(wrap, domain, action) => Some(wrap(Need::new(domain, action, None))),
            Self::Policy(wrap) => match Policy::built_in().evaluate_own_request(request)?.access {
                RequiredAccess::Scopes(scopes) if scopes.others.is_empty() => Some(wrap(scopes.first)),
                _ => None,
            },
        };
        Ok(requirement.map(|requirement| AccessRequest::new(params.find("ws").map(str::to_owned), requirement)))
    }
}

pub(super) const READ_OWN: AccessRule = AccessRule::Domain(Requirement::OwnData, "users", Action::Read);
pub(super) const WRITE_OWN: AccessRule = AccessRule::Domain(Requirement::OwnData, "users", Action::Write);
/// Requires the route's scope on the path in the URL.
pub(super) const PATH_SCOPE: AccessRule = AccessRule::Policy(Requirement::Scope);
/// Requires the scope on at least one path. The operation then checks each path that it lists or creates.
pub(super) const SOME_PATH_SCOPE: AccessRule = AccessRule::Policy(Requirement::SomePath);

pub(super) const ADMIN_READ: AccessRule = AccessRule::Domain(Requirement::Admin, "users", Action::Read);
pub(super) const ADMIN_WRITE: AccessRule = AccessRule::Domain(Requirement::Admin, "users", Action::Write);
/// The rule for routes that grant permissions. It requires a session, because a token could widen its own access.
pub(super) const ADMIN_SESSION: AccessRule = AccessRule::AdminSession;
