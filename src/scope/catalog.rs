//! The domains that scopes may name.

use serde::{Deserialize, Serialize};

use super::{Action, JOBS, PathKind};

/// A kind of resource, such as `scripts`, which is the first part of a scope.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Domain {
    pub(crate) name: String,
    pub(crate) title: String,
    pub(crate) description: String,
    /// The heading that the scope selector lists the domain under.
    pub(crate) group: String,
    /// Whether the domain's scopes can be limited to paths.
    pub(crate) paths: bool,
    pub(crate) has_run: bool,
    /// An example of the domain's paths, which the scope selector shows.
    pub(crate) path_hint: Option<String>,
    pub(crate) path_kind: PathKind,
    /// The host at which clients reach the domain's service, if the policy states it.
    pub(crate) host: Option<String>,
    /// False for a default domain that exists only for compatibility with Windmill. The scope selector collapses those.
    pub(crate) is_served: bool,
}

impl Domain {
    pub(crate) fn actions(&self) -> &'static [Action] {
        match self.has_run {
            _ if self.name == JOBS => &Action::ALL,
            true => &[Action::Read, Action::Write, Action::Run],
            false => &[Action::Read, Action::Write],
        }
    }

    pub(crate) fn action_title(&self, action: Action) -> &'static str {
        match action {
            Action::Read => "Read",
            Action::Write => "Write",
            Action::Run if self.name == JOBS => "Run anything",
            Action::Run => "Run",
            Action::RunScripts => "Run scripts",
            Action::RunFlows => "Run flows",
        }
    }

    pub(crate) fn takes_paths(&self, action: Action) -> bool {
        match action {
            Action::Read | Action::Write | Action::Run => self.paths && self.name != JOBS,
            Action::RunScripts | Action::RunFlows => true,
        }
    }

    /// Returns whether the scope selector offers to restrict `action` to paths.
    pub(crate) fn offers_paths(&self, action: Action) -> bool {
        self.takes_paths(action) && self.path_kind.has_paths_for(action)
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub(crate) struct Catalog {
    pub(crate) domains: Vec<Domain>,
}

impl Catalog {
    pub(crate) fn domain(&self, name: &str) -> Option<&Domain> {
        self.domains.iter().find(|domain| domain.name == name)
    }

    /// Returns whether the domain's write scopes can be limited to branches or tags.
    pub(crate) fn has_refs(&self, domain: &str) -> bool {
        self.domain(domain).is_some_and(|domain| domain.path_kind.refs_noun().is_some())
    }

    /// Returns the domain that a scope's text starts with.
    pub(crate) fn domain_of(&self, scope: &str) -> Option<&Domain> {
        self.domain(scope.split(':').next()?)
    }
}
