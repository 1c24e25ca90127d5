//! Parses, prints, compares and narrows scopes. This module does no I/O, and is also compiled to wasm.

mod catalog;
mod describe;
mod escape;
#[cfg(feature = "ssr")]
mod narrow;
#[cfg(feature = "ssr")]
mod need;
mod parse;
mod path;
mod path_kind;
mod refs;
mod selection;
#[cfg(feature = "ssr")]
mod selection_merge;
mod set;
#[cfg(all(test, feature = "ssr"))]
mod tests;

use std::fmt;

pub(crate) use catalog::{Catalog, Domain};
pub(crate) use describe::describe;
#[cfg(feature = "ssr")]
pub(crate) use escape::{begins_with_escape, escape};
pub(crate) use escape::{display_path, readable};
#[cfg(feature = "ssr")]
pub(crate) use narrow::{UsageLog, propose};
#[cfg(feature = "ssr")]
pub(crate) use need::{Need, NeededRefs};
#[cfg(feature = "ssr")]
pub(crate) use parse::{ScopeError, nearest};
pub(crate) use path::PathPattern;
#[cfg(feature = "ssr")]
pub(crate) use path::{MAX_PATH_BYTES, check_path};
pub(crate) use path_kind::PathKind;
#[cfg(feature = "ssr")]
pub(crate) use path_kind::{normalize_ollama_model, normalize_project, without_git_suffix};
#[cfg(feature = "ssr")]
pub(crate) use refs::{REVIEW_REFS, full_ref_name, is_valid_ref};
pub(crate) use selection::Selection;
pub(crate) use set::ScopeSet;

pub(crate) const MAX_SCOPES: usize = 256;
pub(crate) const MAX_PATHS: usize = 256;
/// The number of folders with a ref pattern in one list of scopes. An intersection can repeat each of them for every
/// repository in the other list, so this bounds its size.
const MAX_FOLDER_REF_PATTERNS: usize = 16;
/// The only domain whose `run` action has two kinds, scripts and flows.
pub(crate) const JOBS: &str = "jobs";

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Action {
    Read,
    Write,
    /// In the `jobs` domain, this covers both scripts and flows, and also the run routes that name neither.
    Run,
    RunScripts,
    RunFlows,
}

impl Action {
    pub(crate) const ALL: [Self; 5] = [Self::Read, Self::Write, Self::Run, Self::RunScripts, Self::RunFlows];

    pub(crate) fn as_str(self) -> &'static str {
        match self {
            Self::Read => "read",
            Self::Write => "write",
            Self::Run => "run",
            Self::RunScripts => "run:scripts",
            Self::RunFlows => "run:flows",
        }
    }

    /// Returns the actions that grant this one: itself, and the broader action that includes it, if any.
    fn granted_by(self) -> &'static [Self] {
        match self {
            Self::Read => &[Self::Read, Self::Write],
            Self::Write => &[Self::Write],
            Self::Run => &[Self::Run],
            Self::RunScripts => &[Self::RunScripts, Self::Run],
            Self::RunFlows => &[Self::RunFlows, Self::Run],
        }
    }
}

/// Permission for one action in one domain, optionally limited to paths, such as `scripts:read:f/a/*,f/b/x`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Scope {
    pub(crate) domain: String,
    pub(crate) action: Action,
    /// The paths that the scope is limited to. An empty list means the whole domain.
    pub(crate) paths: Vec<PathPattern>,
}

impl Scope {
    pub(crate) fn whole(domain: &str, action: Action) -> Self {
        Self { domain: domain.to_owned(), action, paths: Vec::new() }
    }

    /// Returns the scope without its paths, such as `scripts:read`.
    pub(crate) fn key(&self) -> String {
        format!("{}:{}", self.domain, self.action.as_str())
    }

    fn paths_text(&self) -> String {
        self.paths.iter().map(ToString::to_string).collect::<Vec<_>>().join(",")
    }
}

impl fmt::Display for Scope {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.key())?;
        if self.paths.is_empty() { Ok(()) } else { write!(f, ":{}", self.paths_text()) }
    }
}
