//! What a request needs of a token and its owner.

use std::fmt;

use super::{Action, escape};

/// One action on one thing, or on a whole domain.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Need {
    pub(crate) domain: String,
    pub(crate) action: Action,
    /// As a scope spells it, with no wildcard. `None` asks for the whole domain.
    pub(crate) path: Option<String>,
    /// Whether it also asks for everything below the path.
    pub(crate) is_folder: bool,
    /// For pings and handshakes: any action on any path of the domain will do.
    pub(crate) is_any_scope: bool,
}

impl Need {
    /// `name` is the thing's own, with its plain characters.
    pub(crate) fn new(domain: &str, action: Action, name: Option<&str>) -> Self {
        let path = name.map(|name| escape(name).into_owned());
        Self { domain: domain.to_owned(), action, path, is_folder: false, is_any_scope: false }
    }

    pub(crate) fn any_scope_of(domain: &str) -> Self {
        Self { is_any_scope: true, ..Self::new(domain, Action::Read, None) }
    }

    /// Whether all who meet this need meet `other` too.
    pub(crate) fn includes(&self, other: &Self) -> bool {
        let by_action = other.action.granted_by().contains(&self.action);
        let by_path = self.path.is_none() || (self.path == other.path && self.is_folder >= other.is_folder);
        self.domain == other.domain && (other.is_any_scope || (!self.is_any_scope && by_action && by_path))
    }

    /// To follow "needs".
    pub(crate) fn in_words(&self) -> String {
        if self.is_any_scope { format!("some scope of {}", self.domain) } else { format!("the scope {self}") }
    }
}

impl fmt::Display for Need {
    /// A scope that meets the need.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.domain, self.action.as_str())?;
        self.path.as_ref().map_or(Ok(()), |path| write!(f, ":{path}{}", if self.is_folder { "/*" } else { "" }))
    }
}
