//! The authorization decision that every entry point uses. It is pure: the same input always gives the same result.

use std::fmt;
use std::net::IpAddr;

use crate::accounts::Owner;
use crate::clock::Timestamp;
use crate::error::{Error, Kind, quoted};
use crate::policy::{CROSS_SITE_WRITE, Needs, Policy};
use crate::scope::{Action, Need, ScopeSet};
use crate::tokens::{KnownToken, TokenKind};

pub(crate) struct Ask {
    /// The workspace that the request is for, or `None` for a global route.
    pub(crate) workspace: Option<String>,
    pub(crate) want: Want,
    /// Additional scopes that both the token and its owner must allow.
    pub(crate) also: Vec<Need>,
    /// Whether the request counts against the token's rate limits.
    pub(crate) takes_rate: bool,
}

impl Ask {
    pub(crate) fn new(workspace: Option<String>, requirement: Want) -> Self {
        Self { workspace, want: requirement, also: Vec::new(), takes_rate: true }
    }

    pub(crate) fn global(requirement: Want) -> Self {
        Self::new(None, requirement)
    }

    pub(crate) fn within(workspace: &str, requirement: Want) -> Self {
        Self::new(Some(workspace.to_owned()), requirement)
    }

    pub(super) fn needs(&self) -> impl Iterator<Item = &Need> {
        self.want.need().into_iter().chain(&self.also)
    }
}

impl From<Needs> for Ask {
    fn from(Needs { workspace, first, others }: Needs) -> Self {
        Self { also: others, ..Self::new(Some(workspace), Want::Scope(first)) }
    }
}

pub(crate) enum Want {
    /// Any valid token is accepted. No scope is checked yet.
    Entry,
    /// Both the token and its owner must allow the scope.
    Scope(Need),
    /// Token and owner must allow the action on at least one path. The operation then checks each path it touches.
    SomePath(Need),
    /// Only the token must allow the scope, because an owner needs no permission to access their own data.
    Own(Need),
    /// The request asks who the owner is. This works like `OwnData`, but job tokens are accepted too.
    Identity(Need),
    /// The token must allow the scope, and its owner must be an admin.
    Admin(Need),
    /// Rotates the token with this prefix. This works like `OwnData`, but a `self_rotate` token may rotate itself.
    Rotation(Need, String),
    /// Only a session is accepted, because a token could use the operation to widen its own access.
    SignIn { admin: bool },
    /// Lets a workspace-bound token use a global route, by authorizing the request in that token's workspace.
    AtHome(Box<Self>),
}

impl Want {
    /// Returns whether a token with `self_rotate` is rotating itself, which even a bound or read-only token may do.
    pub(super) fn is_self_rotation(&self, token: &KnownToken) -> bool {
        token.limits.self_rotate && matches!(self, Self::Rotation(_, prefix) if prefix == token.prefix())
    }

    pub(crate) fn need(&self) -> Option<&Need> {
        match self {
            Self::Entry | Self::SignIn { .. } => None,
            Self::AtHome(requirement) => requirement.need(),
            Self::Scope(need)
            | Self::SomePath(need)
            | Self::Own(need)
            | Self::Identity(need)
            | Self::Admin(need)
            | Self::Rotation(need, _) => Some(need),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Denial {
    /// The token is unknown, expired or revoked, or its owner is disabled. Callers are not told which.
    Dead,
    BoundTo(String),
    OnlyAt(String),
    Address(IpAddr),
    NotMember(String),
    ReadOnly(Need),
    TokenLacks(Need),
    OwnerLacks(Need),
    CrossSite,
    JobToken,
    NeedsAdmin,
    NeedsSignIn,
}

pub(super) struct Facts<'a> {
    pub(super) token: &'a KnownToken,
    pub(super) owner: &'a Owner,
    pub(super) policy: &'a Policy,
    pub(super) now: Timestamp,
    /// See [`crate::policy::PresentedToken::is_cross_site`].
    pub(super) is_cross_site: bool,
    /// The guarded service that the token was presented to.
    pub(super) service: Option<&'a str>,
}

/// Returns whether the token is revoked or expired, or its owner is disabled.
pub(super) fn is_dead(token: &KnownToken, owner: &Owner, now: Timestamp) -> bool {
    !token.is_live(now) || owner.user.disabled
}

impl Facts<'_> {
    pub(super) fn judge_all(&self, request: &Ask, address: Option<IpAddr>) -> Result<(), Denial> {
        let workspace = request.workspace.as_deref();
        self.judge(workspace, &request.want, address)?;
        request.also.iter().try_for_each(|need| self.both_allow(workspace, need, |set| set.allows(need)))
    }

    /// Returns the request's additional scopes that the token or its owner does not allow.
    pub(super) fn also_lacking(&self, request: &Ask) -> Vec<Need> {
        let is_denied =
            |need: &&Need| self.both_allow(request.workspace.as_deref(), need, |set| set.allows(need)).is_err();
        request.also.iter().filter(is_denied).cloned().collect()
    }

    /// Decides whether the requirement is met. If `address` is `None`, the token's IP restrictions are not checked.
    pub(super) fn judge(
        &self,
        workspace: Option<&str>,
        requirement: &Want,
        address: Option<IpAddr>,
    ) -> Result<(), Denial> {
        let Self { token, owner, .. } = self;
        if is_dead(token, owner, self.now) {
            return Err(Denial::Dead);
        }
        if let Some(bound) = token.limits.service.as_ref().filter(|bound| self.service != Some(bound)) {
            return Err(Denial::OnlyAt(bound.clone()));
        }
        let (workspace, requirement) = match requirement {
            Want::AtHome(requirement) => (workspace.or(token.home()), &**requirement),
            requirement => (workspace, requirement),
        };
        let rotates_itself = requirement.is_self_rotation(token);
        match (&token.limits.workspace_id, workspace) {
            (Some(bound), Some(requested)) if bound != requested => return Err(Denial::BoundTo(bound.clone())),
            (Some(_), None) if token.kind == TokenKind::Job && matches!(requirement, Want::Identity(_)) => {}
            (Some(_), None) if token.kind == TokenKind::Job => return Err(Denial::JobToken),
            (Some(bound), None) if !rotates_itself => return Err(Denial::BoundTo(bound.clone())),
            _ => {}
        }
        if let Some(address) = address.filter(|&address| !token.limits.admits(address)) {
            return Err(Denial::Address(address));
        }
        if let Some(workspace_id) = workspace.filter(|workspace| owner.permissions(workspace).is_none()) {
            return Err(Denial::NotMember(workspace_id.to_owned()));
        }
        match requirement {
            Want::Entry => Ok(()),
            Want::AtHome(requirement) => self.judge(workspace, requirement, address),
            Want::Scope(need) => self.both_allow(workspace, need, |set| set.allows(need)),
            Want::SomePath(need) => self.both_allow(workspace, need, |set| set.allows_some(&need.domain, need.action)),
            Want::Rotation(..) if rotates_itself => Ok(()),
            Want::Own(need) | Want::Identity(need) | Want::Rotation(need, _) => {
                self.token_allows(need, |set| set.allows(need))
            }
            Want::Admin(need) => self.token_allows(need, |set| set.allows(need)).and_then(|()| self.is_admin()),
            Want::SignIn { .. } if !token.kind.is_sign_in() => Err(Denial::NeedsSignIn),
            Want::SignIn { admin } => {
                if *admin {
                    self.is_admin()
                } else {
                    Ok(())
                }
            }
        }
    }

    fn is_admin(&self) -> Result<(), Denial> {
        if self.owner.user.is_admin { Ok(()) } else { Err(Denial::NeedsAdmin) }
    }

    fn both_allow(
        &self,
        workspace: Option<&str>,
        need: &Need,
        allows: impl Fn(&ScopeSet) -> bool,
    ) -> Result<(), Denial> {
        self.token_allows(need, &allows)?;
        if self.owner_allows(workspace, allows) { Ok(()) } else { Err(Denial::OwnerLacks(need.clone())) }
    }

    fn token_allows(&self, need: &Need, allows: impl Fn(&ScopeSet) -> bool) -> Result<(), Denial> {
        self.may_act(need)?;
        match &self.token.limits.scopes {
            Some(scopes) if !allows(scopes) => Err(Denial::TokenLacks(need.clone())),
            // A read-only token cannot use a `run` scope, so "any scope of the domain" requires a read scope.
            Some(scopes)
                if need.is_any_scope
                    && self.token.limits.read_only
                    && !scopes.allows_some(&need.domain, Action::Read) =>
            {
                Err(Denial::ReadOnly(need.clone()))
            }
            _ => Ok(()),
        }
    }

    /// Denies any action but reading if the request is cross-site or the token is read-only, regardless of scopes.
    pub(super) fn may_act(&self, need: &Need) -> Result<(), Denial> {
        match need.action {
            Action::Read => Ok(()),
            _ if self.is_cross_site => Err(Denial::CrossSite),
            _ if self.token.limits.read_only => Err(Denial::ReadOnly(need.clone())),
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
    pub(super) fn need(&self) -> Option<&Need> {
        match self {
            Self::ReadOnly(need) | Self::TokenLacks(need) | Self::OwnerLacks(need) => Some(need),
            _ => None,
        }
    }
}

impl fmt::Display for Denial {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Dead => f.write_str("The token is unknown, expired or revoked"),
            Self::BoundTo(workspace) => write!(f, "The token works only in the workspace {workspace}"),
            Self::OnlyAt(service) => write!(f, "The token works only at the service {service}"),
            Self::Address(address) => write!(f, "The token cannot be used from the address {address}"),
            Self::NotMember(workspace) => write!(f, "The token's owner has no workspace {}", quoted(workspace)),
            Self::ReadOnly(need) => write!(f, "This needs the scope {need}, and the token is read-only"),
            Self::TokenLacks(need) => write!(f, "This needs {}, which the token lacks", need.in_words()),
            Self::OwnerLacks(need) => write!(f, "This needs {}, which the owner's permissions lack", need.in_words()),
            Self::CrossSite => f.write_str(CROSS_SITE_WRITE),
            Self::JobToken => f.write_str("A job's token works only in its workspace, and cannot manage tokens"),
            Self::NeedsAdmin => f.write_str("Only an admin may do this"),
            Self::NeedsSignIn => f.write_str("This needs a sign-in from /api/auth/login; a token cannot do it"),
        }
    }
}

impl From<Denial> for Error {
    fn from(denial: Denial) -> Self {
        let kind = match denial {
            Denial::Dead | Denial::BoundTo(_) | Denial::OnlyAt(_) => Kind::InvalidToken,
            _ => Kind::Forbidden(denial.need().map(ToString::to_string)),
        };
        Self::new(kind, denial.to_string())
    }
}
