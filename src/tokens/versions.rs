//! The versions of a token and of its editable parts.

use super::Token;
use crate::scope::ScopeSet;
use crate::version::Version;

impl<Scopes> Token<Scopes> {
    pub(crate) fn label_version(&self) -> Version {
        Version::of(("label", &self.label))
    }

    /// Returns the version of every limit except the scopes.
    pub(crate) fn limits_version(&self) -> Version {
        Version::of(("limits", self.limits.expires_at, self.limits.describe_without_scopes()))
    }

    /// Returns the version of everything that can be edited, given the token's scopes as text.
    pub(super) fn version_with(&self, scopes: Option<&[String]>) -> Version {
        Version::of((self.label_version().as_str(), self.limits_version().as_str(), scopes))
    }
}

impl Token {
    pub(crate) fn scopes_version(&self) -> Version {
        Version::of(("scopes", self.limits.scopes.as_ref().map(ScopeSet::texts)))
    }

    pub(super) fn version(&self) -> Version {
        self.version_with(self.limits.scopes.as_ref().map(ScopeSet::texts).as_deref())
    }
}
