//! The built-in workspace. Every operation takes a permit and checks it for each path that the operation touches.

mod examples;
pub(crate) mod jobs;
mod library;
mod liveness;
mod process;
mod process_group;
mod references;
mod result;
mod runner;
pub(crate) mod shared_tokens;
mod slots;
mod suggestions;
pub(crate) mod tester;
pub(crate) mod triggers;
pub(crate) mod values;

pub(crate) use library::{Library, Runnable};
pub(crate) use runner::{JobLimits, Runner, RunningJob};
pub(crate) use suggestions::suggest_paths;

use crate::error::{Error, Result, quoted, reject_if_contains_token};
use crate::scope::{Action, Need, check_path};

/// A script or a flow, identified by its path.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Target {
    pub(crate) is_flow: bool,
    pub(crate) path: String,
}

impl Target {
    pub(crate) fn noun(&self) -> &'static str {
        if self.is_flow { "flow" } else { "script" }
    }

    pub(crate) fn domain(&self) -> &'static str {
        if self.is_flow { "flows" } else { "scripts" }
    }

    pub(crate) fn read_need(&self) -> Need {
        Need::new(self.domain(), Action::Read, Some(&self.path))
    }

    pub(crate) fn run_need(&self) -> Need {
        let action = if self.is_flow { Action::RunFlows } else { Action::RunScripts };
        Need::new(crate::scope::JOBS, action, Some(&self.path))
    }
}

/// Checks that a path can be written both in a scope and in a URL, and that it contains no token.
fn check_new_path(path: &str) -> Result {
    let invalid = |cause: &str| Error::invalid(format!("Invalid path {}: {cause}", quoted(path))).with_field("path");
    check_path(path).map_err(|cause| invalid(&cause))?;
    if path.contains(['%', '?', '#', ';']) {
        return Err(invalid("a path cannot contain %, ?, # or ;"));
    }
    reject_if_contains_token("A path", path).map_err(|error| error.with_field("path"))
}
