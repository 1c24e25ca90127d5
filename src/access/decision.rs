//! The authorization decision that every entry point uses. It is pure: the same input always gives the same result.

use std::fmt;
use std::net::IpAddr;

use crate::accounts::Owner;
use crate::clock::Timestamp;
use crate::error::{Error, Kind, quoted};
use crate::policy::{CROSS_SITE_WRITE, Policy, RequiredScopes};
use crate::scope::{Action, Need, ScopeSet};
use crate::tokens::{CompactToken, DenialCause, Limits, Omitted, TokenKind};

pub(crate) struct AccessRequest {
    /// The workspace that the request is for, or `None` for a global route.
    pub(crate) workspace: Option<String>,
    pub(crate) requirement: Requirement,
    /// Additional scopes that both the token and its owner must allow.
    pub(crate) extra_needs: Vec<Need>,
    pub(crate) uses_rate_limit: bool,
}

impl AccessRequest {
    pub(crate) fn new(workspace: Option<String>, requirement: Requirement) -> Self {
        Self { workspace, requirement, extra_needs: Vec::new(), uses_rate_limit: true }
    }

    pub(crate) fn global(requirement: Requirement) -> Self {
        Self::new(None, requirement)
    }

    pub(crate) fn in_workspace(workspace: &str, requirement: Requirement) -> Self {
        Self::new(Some(workspace.to_owned()), requirement)
    }

    pub(super) fn needs(&self) -> impl Iterator<Item = &Need> {
        self.requirement.need().into_iter().chain(&self.extra_needs)
    }
}

impl From<RequiredScopes> for AccessRequest {
    fn from(RequiredScopes { workspace, first, others }: RequiredScopes) -> Self {
        Self { extra_needs: others, ..Self::new(Some(workspace), Requirement::Scope(first)) }
    }
}

pub(crate) enum Requirement {
    /// Any valid token is accepted. No scope is checked yet.
    Authenticated,
    /// Both the token and its owner must allow the scope.
    Scope(Need),
    /// Token and owner must allow the action on at least one path. The operation then checks each path it touches.
    SomePath(Need),
    /// Only the token must allow the scope, because an owner needs no permission to access their own data.
    OwnData(Need),
    /// The request asks who the owner is. This works like `OwnData`, but job tokens are accepted too.
    Identity(Need),
    /// The token must allow the scope, and its owner must be an admin.
    Admin(Need),
    /// Rotates the token with this prefix. This works like `OwnData`, but a `self_rotate` token may rotate itself.
    Rotation(Need, String),
    /// Only a session is accepted, because a token could use the operation to widen its own access.
    Session { admin: bool },
    /// Lets a workspace-bound token use a global route, by authorizing the request in that token's workspace.
    InTokenWorkspace(Box<Self>),
}

impl Requirement {
    /// Returns whether a token with `self_rotate` is rotating itself, which even a bound or read-only token may do.
    pub(super) fn is_self_rotation(&self, token: &CompactToken) -> bool {
        token.limits.self_rotate.0 && matches!(self, Self::Rotation(_, prefix) if prefix == token.prefix())
    }

    /// Returns whether this is about a resource, such as a repository or a script, rather than about accounts or
    /// tokens.
    pub(super) fn is_for_resource(&self) -> bool {
        matches!(self, Self::Scope(_) | Self::SomePath(_))
    }

    pub(crate) fn need(&self) -> Option<&Need> {
        match self {
            Self::Authenticated | Self::Session { .. } => None,
            Self::InTokenWorkspace(requirement) => requirement.need(),
            Self::Scope(need)
            | Self::SomePath(need)
            | Self::OwnData(need)
            | Self::Identity(need)
            | Self::Admin(need)
            | Self::Rotation(need, _) => Some(need),
        }
    }
}

pub(super) type Decision = Result<(), Denial>;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Denial {
    /// The token is unknown, expired or revoked, or its owner is disabled. Callers are not told which.
    InvalidToken,
    BoundToWorkspace(String),
    BoundToService(String),
    IpNotAllowed(IpAddr),
    NotMember(String),
    ReadOnly(Need),
    TokenLacks(Need),
    OwnerLacks(Need),
    CrossSite,
    JobToken,
    NeedsAdmin,
    NeedsSession,
}

pub(super) struct DecisionInput<'a> {
    pub(super) token: &'a CompactToken,
    pub(super) owner: &'a Owner,
    pub(super) policy: &'a Policy,
    pub(super) now: Timestamp,
    /// See [`crate::policy::PresentedToken::is_cross_site`].
    pub(super) is_cross_site: bool,
    /// The guarded service that the token was presented to.
    pub(super) service: Option<&'a str>,
}

pub(super) fn is_inactive(token: &CompactToken, owner: &Owner, now: Timestamp) -> bool {
    !token.is_live(now) || owner.user.disabled
}

/// Says why a token for which [`is_inactive`] is true does not work. Only the request log is told, never the client.
pub(super) fn inactivity_cause(token: &CompactToken, now: Timestamp) -> DenialCause {
    match token.is_live(now) {
        true => DenialCause::OwnerDisabled,
        false if token.is_revoked => DenialCause::Revoked,
        false => DenialCause::Expired,
    }
}

impl DecisionInput<'_> {
    pub(super) fn authorize_request(&self, request: &AccessRequest, address: Option<IpAddr>) -> Decision {
        let workspace = request.workspace.as_deref();
        self.authorize(workspace, &request.requirement, address)?;
        request.extra_needs.iter().try_for_each(|need| self.check_both(workspace, need, |set| set.allows(need)))
    }

    pub(super) fn denied_extra_needs(&self, request: &AccessRequest) -> Vec<Need> {
        let workspace = request.workspace.as_deref();
        let is_denied = |need: &&Need| self.check_both(workspace, need, |set| set.allows(need)).is_err();
        request.extra_needs.iter().filter(is_denied).cloned().collect()
    }

    /// Decides whether the requirement is met. If `address` is `None`, the token's IP restrictions are not checked.
    pub(super) fn authorize(
        &self,
        workspace: Option<&str>,
        requirement: &Requirement,
        address: Option<IpAddr>,
    ) -> Decision {
        let Self { token, owner, .. } = self;
        if is_inactive(token, owner, self.now) {
            return Err(Denial::InvalidToken);
        }
        // Every limit is named here, so that a new one does not compile until it is enforced.
        let Limits {
            workspace: bound_workspace,
            service,
            allowed_ips: _,      // See `allows_ip`, below.
            scopes: _,           // See `check_token`.
            read_only: _,        // See `check_action`.
            self_rotate: _,      // See `is_self_rotation`.
            expires_at: Omitted, // See `is_inactive`.
            rate_limit: _,       // It needs the database, so `Caller::authorize` applies it next.
            budget: _,           // It needs the database and the request's body. See `budgets.rs`.
        } = &token.limits;
        if let Some(bound) = service.as_deref().filter(|bound| self.service != Some(bound)) {
            return Err(Denial::BoundToService(bound.to_owned()));
        }
        let (workspace, requirement) = match requirement {
            Requirement::InTokenWorkspace(requirement) => (workspace.or(token.bound_workspace()), &**requirement),
            requirement => (workspace, requirement),
        };
        let rotates_itself = requirement.is_self_rotation(token);
        match (bound_workspace.as_deref(), workspace) {
            (Some(bound), Some(requested)) if bound != requested => return Err(Denial::BoundToWorkspace(bound.into())),
            (Some(_), None) if token.kind == TokenKind::Job && matches!(requirement, Requirement::Identity(_)) => {}
            (Some(_), None) if token.kind == TokenKind::Job => return Err(Denial::JobToken),
            (Some(bound), None) if !rotates_itself => return Err(Denial::BoundToWorkspace(bound.to_owned())),
            _ => {}
        }
        if let Some(address) = address.filter(|&address| !token.limits.allows_ip(address)) {
            return Err(Denial::IpNotAllowed(address));
        }
        if let Some(workspace_id) = workspace.filter(|workspace| owner.permissions(workspace).is_none()) {
            return Err(Denial::NotMember(workspace_id.to_owned()));
        }
        match requirement {
            Requirement::Authenticated => Ok(()),
            Requirement::InTokenWorkspace(requirement) => self.authorize(workspace, requirement, address),
            Requirement::Scope(need) => self.check_both(workspace, need, |set| set.allows(need)),
            Requirement::SomePath(need) => {
                self.check_both(workspace, need, |set| set.allows_some(&need.domain, need.action))
            }
            Requirement::Rotation(..) if rotates_itself => Ok(()),
            Requirement::OwnData(need) | Requirement::Identity(need) | Requirement::Rotation(need, _) => {
                self.check_token(need, |set| set.allows(need))
            }
            Requirement::Admin(need) => {
                self.check_token(need, |set| set.allows(need)).and_then(|()| self.require_admin())
            }
            Requirement::Session { .. } if !token.kind.is_session() => Err(Denial::NeedsSession),
            Requirement::Session { admin: true } => self.require_admin(),
            Requirement::Session { admin: false } => Ok(()),
        }
    }

    fn require_admin(&self) -> Decision {
        if self.owner.user.is_admin { Ok(()) } else { Err(Denial::NeedsAdmin) }
    }

    fn check_both(&self, workspace: Option<&str>, need: &Need, allows: impl Fn(&ScopeSet) -> bool) -> Decision {
        self.check_token(need, &allows)?;
        if self.owner_allows(workspace, allows) { Ok(()) } else { Err(Denial::OwnerLacks(need.clone())) }
    }

    fn check_token(&self, need: &Need, allows: impl Fn(&ScopeSet) -> bool) -> Decision {
        self.check_action(need)?;
        let Some(scopes) = &self.token.limits.scopes else { return Ok(()) };
        if !allows(scopes) {
            return Err(Denial::TokenLacks(need.clone()));
        }
        // A read-only token cannot use a `run` scope, so "any scope of the domain" requires a read scope.
        if need.is_any_scope && self.token.limits.read_only.0 && !scopes.allows_some(&need.domain, Action::Read) {
            return Err(Denial::ReadOnly(need.clone()));
        }
        Ok(())
    }

    /// Denies any action but reading if the request is cross-site or the token is read-only, regardless of scopes.
    pub(super) fn check_action(&self, need: &Need) -> Decision {
        match need.action {
            Action::Read => Ok(()),
            _ if self.is_cross_site => Err(Denial::CrossSite),
            _ if self.token.limits.read_only.0 => Err(Denial::ReadOnly(need.clone())),
            _ => Ok(()),
        }
    }

    /// Returns whether the owner's permissions pass `allows`. On a global route, a permission in any workspace counts.
    pub(super) fn owner_allows(&self, workspace: Option<&str>, allows: impl Fn(&ScopeSet) -> bool) -> bool {
        let as_member = |permissions: &ScopeSet| allows(permissions) || allows(self.policy.member_scopes());
        self.owner.user.is_admin
            || match workspace {
                Some(workspace) => self.owner.permissions(workspace).is_some_and(as_member),
                None => self.owner.workspaces().any(|(_, permissions)| as_member(permissions)),
            }
    }
}

impl Denial {
    /// Returns the missing scope, if having it would have allowed the request.
    pub(super) fn need(&self) -> Option<&Need> {
        match self {
            Self::TokenLacks(need) | Self::OwnerLacks(need) => Some(need),
            _ => None,
        }
    }

    pub(super) fn cause(&self) -> DenialCause {
        match self {
            Self::TokenLacks(_) => DenialCause::MissingScope,
            Self::OwnerLacks(_) | Self::NotMember(_) | Self::NeedsAdmin => DenialCause::OwnerPermissions,
            Self::ReadOnly(_) => DenialCause::ReadOnly,
            Self::IpNotAllowed(_) => DenialCause::IpAddress,
            Self::BoundToWorkspace(_) => DenialCause::Workspace,
            Self::BoundToService(_) => DenialCause::Service,
            Self::InvalidToken | Self::CrossSite | Self::JobToken | Self::NeedsSession => DenialCause::Other,
        }
    }
}

impl fmt::Display for Denial {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::InvalidToken => f.write_str("The token is unknown, expired or revoked"),
            Self::BoundToWorkspace(workspace) => write!(f, "The token works only in the workspace {workspace}"),
            Self::BoundToService(service) => write!(f, "The token works only at the service {service}"),
            Self::IpNotAllowed(address) => write!(f, "The token cannot be used from the IP address {address}"),
            Self::NotMember(workspace) => {
                write!(f, "The token's owner is not a member of the workspace {}", quoted(workspace))
            }
            Self::ReadOnly(need) => write!(f, "The token is read-only, so it cannot use the scope {need}"),
            Self::TokenLacks(need) => write!(f, "This needs {}, which the token lacks", need.describe()),
            Self::OwnerLacks(need) => write!(f, "This needs {}, which the owner's permissions lack", need.describe()),
            Self::CrossSite => f.write_str(CROSS_SITE_WRITE),
            Self::JobToken => f.write_str("A job's token works only in its workspace, and cannot manage tokens"),
            Self::NeedsAdmin => f.write_str("Only an admin can do this"),
            Self::NeedsSession => f.write_str("This needs a session from /api/auth/login. A token cannot do it"),
        }
    }
}

impl From<Denial> for Error {
    fn from(denial: Denial) -> Self {
        let kind = match denial {
            Denial::InvalidToken | Denial::BoundToWorkspace(_) | Denial::BoundToService(_) => Kind::InvalidToken,
            _ => Kind::Forbidden(denial.need().map(ToString::to_string)),
        };
        Self::new(kind, denial.to_string())
    }
}
