//! The permission that a request requires of a token and its owner.

use std::fmt::{self, Write};

use super::refs::ref_name_after;
use super::{Action, escape};

/// Which of a repository's branches and tags, or of an image's tags, a write must be allowed to change.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum NeededRefs {
    /// The scope must have no ref pattern. This is the case for every write that is not known to be narrower.
    All,
    /// Any pattern is enough, because the request changes no ref. For example, it only uploads a blob.
    Any,
    /// The full name of a ref, escaped as in a scope.
    One(String),
}

/// A required action, on one resource or on a whole domain.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Need {
    pub(crate) domain: String,
    pub(crate) action: Action,
    /// The path, escaped as in a scope and without a wildcard. `None` requires the whole domain.
    pub(crate) path: Option<String>,
    pub(crate) refs: NeededRefs,
    /// Whether everything below the path is also required.
    pub(crate) is_folder: bool,
    /// Whether any path of the domain is enough, as it is for pings and handshakes. Any action then counts as `Read`.
    pub(crate) is_any_scope: bool,
}

impl Need {
    /// Creates a need for the resource `name`, which must not be escaped yet.
    pub(crate) fn new(domain: &str, action: Action, name: Option<&str>) -> Self {
        let path = name.map(|name| escape(name).into_owned());
        Self { domain: domain.to_owned(), action, path, refs: NeededRefs::All, is_folder: false, is_any_scope: false }
    }

    pub(crate) fn any_scope_of(domain: &str) -> Self {
        Self { is_any_scope: true, ..Self::new(domain, Action::Read, None) }
    }

    /// Returns whether everyone who satisfies this need also satisfies `other`.
    pub(crate) fn includes(&self, other: &Self) -> bool {
        let includes_action = other.action.granted_by().contains(&self.action);
        let includes_path = self.path.is_none() || (self.path == other.path && self.is_folder >= other.is_folder);
        let includes_refs = self.refs == NeededRefs::All || self.refs == other.refs;
        let includes = match other.is_any_scope {
            true => other.action == Action::Read || includes_action,
            false => !self.is_any_scope && includes_action && includes_path && includes_refs,
        };
        self.domain == other.domain && includes
    }

    /// Writes a scope that satisfies the need. It avoids `write!`, which is slow, because every request is logged.
    pub(crate) fn write_scope(&self, output: &mut impl Write) -> fmt::Result {
        [&self.domain, ":", self.action.as_str()].into_iter().try_for_each(|part| output.write_str(part))?;
        let Some(path) = &self.path else { return Ok(()) };
        [":", path, if self.is_folder { "/*" } else { "" }].into_iter().try_for_each(|part| output.write_str(part))?;
        let NeededRefs::One(name) = &self.refs else { return Ok(()) };
        [":", ref_name_after(path, name)].into_iter().try_for_each(|part| output.write_str(part))
    }

    /// Describes the need as a phrase that can follow the word "needs".
    pub(crate) fn describe(&self) -> String {
        match (self.is_any_scope, self.action) {
            (true, Action::Read) => format!("some scope of {}", self.domain),
            (true, action) => format!("some {} scope of {}", action.as_str(), self.domain),
            (false, _) => format!("the scope {self}"),
        }
    }
}

impl fmt::Display for Need {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.write_scope(f)
    }
}
