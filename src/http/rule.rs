//! What a route asks of its caller.

use super::params::Params;
use crate::access::{Ask, Want};
use crate::error::Result;
use crate::policy::{Outcome, Policy, Request};
use crate::scope::{Action, Need};

#[derive(Clone, Copy)]
pub(super) enum Guard {
    /// Needs no token, and can reach no data but through what the gate offers to visitors.
    Open,
    /// What is asked is in the request itself, so the handler puts it to the decision.
    Asking,
    Ruled(Rule),
}

/// See [`Want`] for the meanings.
#[derive(Clone, Copy)]
pub(super) enum Rule {
    AnyToken,
    SignIn,
    AdminSignIn,
    Identity,
    Rotation,
    /// Who may read a job depends on who started it, so the operation asks again once it has the job.
    ByJob,
    /// A whole domain, asked for in the given way.
    Domain(fn(Need) -> Want, &'static str, Action),
    /// What the default policy says of the URL, asked for in the given way.
    Policy(fn(Need) -> Want),
}

impl Rule {
    /// `None` where the policy has no rule.
    pub(super) fn ask(self, request: &Request<'_>, params: &Params) -> Result<Option<Ask>> {
        let users = |action: Action| Need::new("users", action, None);
        let want = match self {
            Self::AnyToken | Self::ByJob => Some(Want::Entry),
            Self::SignIn => Some(Want::SignIn { admin: false }),
            Self::AdminSignIn => Some(Want::SignIn { admin: true }),
            Self::Identity => Some(Want::Identity(users(Action::Read))),
            Self::Rotation => Some(Want::Rotation(users(Action::Write), params.get("prefix").to_owned())),
            Self::Domain(want, domain, action) => Some(want(Need::new(domain, action, None))),
            Self::Policy(want) => match Policy::built_in().rule_own_request(request)?.outcome {
                Outcome::Needs(needs) if needs.others.is_empty() => Some(want(needs.first)),
                _ => None,
            },
        };
        Ok(want.map(|want| Ask::new(params.find("ws").map(str::to_owned), want)))
    }
}

pub(super) const READ_OWN: Rule = Rule::Domain(Want::Own, "users", Action::Read);
pub(super) const WRITE_OWN: Rule = Rule::Domain(Want::Own, "users", Action::Write);
/// The path in the URL.
pub(super) const AT_PATH: Rule = Rule::Policy(Want::Scope);
/// For lists, which filter their rows, and creates, whose path is in the body.
pub(super) const AT_SOME_PATH: Rule = Rule::Policy(Want::SomePath);

pub(super) const ADMIN_READ: Rule = Rule::Domain(Want::Admin, "users", Action::Read);
pub(super) const TAKE_AWAY: Rule = Rule::Domain(Want::Admin, "users", Action::Write);
/// Whatever grants rights takes a sign-in: a token could widen itself with it.
pub(super) const GRANT: Rule = Rule::AdminSignIn;
