//! The access rules that routes require of their callers.

use super::params::Params;
use crate::access::{Ask, Want};
use crate::error::Result;
use crate::policy::{Outcome, Policy, Request};
use crate::scope::{Action, Need};

#[derive(Clone, Copy)]
pub(super) enum Guard {
    /// The route needs no token. Its handler can reach only what the authenticator offers to anonymous visitors.
    Open,
    /// The required access depends on the request's content, so the handler authorizes the request itself.
    Asking,
    Ruled(Rule),
}

/// The access that a route requires. See [`Requirement`] for what the variants mean.
#[derive(Clone, Copy)]
pub(super) enum Rule {
    AnyToken,
    SignIn,
    AdminSignIn,
    Identity,
    Rotation,
    /// Access depends on who started the job, so the operation authorizes again after loading the job.
    ByJob,
    /// An action on a whole domain. The function wraps it in the kind of requirement to check.
    Domain(fn(Need) -> Want, &'static str, Action),
    /// The scope that the default policy gives the URL. The function wraps it in the kind of requirement to check.
    Policy(fn(Need) -> Want),
}

impl Rule {
    /// Returns the access request to authorize, or `None` if the policy has no rule for the URL.
    pub(super) fn ask(self, request: &Request<'_>, params: &Params) -> Result<Option<Ask>> {
        let users = |action: Action| Need::new("users", action, None);
        let requirement = match self {
            Self::AnyToken | Self::ByJob => Some(Want::Entry),
            Self::SignIn => Some(Want::SignIn { admin: false }),
            Self::AdminSignIn => Some(Want::SignIn { admin: true }),
            Self::Identity => Some(Want::Identity(users(Action::Read))),
            Self::Rotation => Some(Want::Rotation(users(Action::Write), params.get("prefix").to_owned())),
            Self::Domain(wrap, domain, action) => Some(wrap(Need::new(domain, action, None))),
            Self::Policy(wrap) => match Policy::built_in().rule_own_request(request)?.outcome {
                Outcome::Needs(scopes) if scopes.others.is_empty() => Some(wrap(scopes.first)),
                _ => None,
            },
        };
        Ok(requirement.map(|requirement| Ask::new(params.find("ws").map(str::to_owned), requirement)))
    }
}

pub(super) const READ_OWN: Rule = Rule::Domain(Want::Own, "users", Action::Read);
pub(super) const WRITE_OWN: Rule = Rule::Domain(Want::Own, "users", Action::Write);
/// Requires the route's scope on the path in the URL.
pub(super) const AT_PATH: Rule = Rule::Policy(Want::Scope);
/// Requires the scope on at least one path. Lists then filter their rows, and creates check the path in the body.
pub(super) const AT_SOME_PATH: Rule = Rule::Policy(Want::SomePath);

pub(super) const ADMIN_READ: Rule = Rule::Domain(Want::Admin, "users", Action::Read);
pub(super) const TAKE_AWAY: Rule = Rule::Domain(Want::Admin, "users", Action::Write);
/// The rule for routes that grant permissions. It requires a session, because a token could widen its own access.
pub(super) const GRANT: Rule = Rule::AdminSignIn;
