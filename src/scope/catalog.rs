//! The domains that scopes may name.

use serde::{Deserialize, Serialize};

use super::{Action, JOBS};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Domain {
    pub(crate) name: String,
    pub(crate) title: String,
    pub(crate) description: String,
    /// The heading it stands under in the selector.
    pub(crate) group: String,
    pub(crate) paths: bool,
    /// What its paths look like, for the selector.
    pub(crate) path_hint: Option<String>,
    /// False for a default domain that only Windmill's own routes ask for. The selector folds those away.
    pub(crate) is_served: bool,
}

impl Domain {
    pub(crate) fn actions(&self) -> &'static [Action] {
        if self.name == JOBS { &Action::ALL } else { &[Action::Read, Action::Write] }
    }

    pub(crate) fn takes_paths(&self, action: Action) -> bool {
        match action {
            Action::Read | Action::Write => self.paths && self.name != JOBS,
            Action::Run => false,
            Action::RunScripts | Action::RunFlows => true,
        }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Catalog {
    pub(crate) domains: Vec<Domain>,
}

impl Catalog {
    pub(crate) fn domain(&self, name: &str) -> Option<&Domain> {
        self.domains.iter().find(|domain| domain.name == name)
    }
}
