//! The operations that every kind of limit defines, and the simpler kinds.

use std::ops::Deref;

use crate::clock::Timestamp;
use crate::scope::ScopeSet;

pub(crate) trait Limit: Clone {
    /// Whether a new token that does not set this limit copies it from the token that creates it.
    const IS_INHERITED: bool;

    /// Returns whether this limit allows nothing that `outer` does not.
    fn fits_inside(&self, outer: &Self) -> bool;

    /// Returns a limit that fits inside both.
    fn intersect(&self, other: &Self) -> Self;

    /// Describes the limit for the audit log and notifications, or returns `None` if it has its default value.
    fn describe(&self) -> Option<String>;
}

/// `None` is the absence of the limit.
impl<T: Limit> Limit for Option<T> {
    const IS_INHERITED: bool = T::IS_INHERITED;

    fn fits_inside(&self, outer: &Self) -> bool {
        outer.as_ref().is_none_or(|outer| self.as_ref().is_some_and(|inner| inner.fits_inside(outer)))
    }

    fn intersect(&self, other: &Self) -> Self {
        match (self, other) {
            (Some(own), Some(other)) => Some(own.intersect(other)),
            _ => self.as_ref().or(other.as_ref()).cloned(),
        }
    }

    fn describe(&self) -> Option<String> {
        self.as_ref()?.describe()
    }
}

impl Limit for ScopeSet {
    /// Omitting the scopes asks for full access. A scoped parent denies that, rather than silently granting less.
    const IS_INHERITED: bool = false;

    fn fits_inside(&self, outer: &Self) -> bool {
        self.is_subset_of(outer)
    }

    fn intersect(&self, other: &Self) -> Self {
        self.intersection(other)
    }

    fn describe(&self) -> Option<String> {
        Some(self.to_string())
    }
}

/// The time at which a token expires.
impl Limit for Timestamp {
    const IS_INHERITED: bool = true;

    fn fits_inside(&self, outer: &Self) -> bool {
        self <= outer
    }

    fn intersect(&self, other: &Self) -> Self {
        *self.min(other)
    }

    fn describe(&self) -> Option<String> {
        Some(format!("expires {}", self.format_date_time()))
    }
}

/// The one workspace, or the one service, in which a token works.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Binding {
    kind: &'static str,
    /// The name of the workspace or service. It is empty in the intersection of two different ones, and matches none.
    pub(crate) name: String,
}

impl Binding {
    pub(crate) fn workspace(name: String) -> Self {
        Self { kind: "workspace", name }
    }

    pub(crate) fn service(name: String) -> Self {
        Self { kind: "service", name }
    }
}

impl Deref for Binding {
    type Target = str;

    fn deref(&self) -> &str {
        &self.name
    }
}

impl Limit for Binding {
    const IS_INHERITED: bool = true;

    fn fits_inside(&self, outer: &Self) -> bool {
        self == outer || self.is_empty()
    }

    fn intersect(&self, other: &Self) -> Self {
        Self { kind: self.kind, name: if self == other { self.name.clone() } else { String::new() } }
    }

    fn describe(&self) -> Option<String> {
        Some(format!("{} {}", self.kind, self.name))
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct ReadOnly(pub(crate) bool);

impl Limit for ReadOnly {
    const IS_INHERITED: bool = true;

    fn fits_inside(&self, outer: &Self) -> bool {
        self.0 || !outer.0
    }

    fn intersect(&self, other: &Self) -> Self {
        Self(self.0 || other.0)
    }

    fn describe(&self) -> Option<String> {
        self.0.then(|| "read-only".to_owned())
    }
}

/// Whether a token may rotate itself without `users:write`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct SelfRotate(pub(crate) bool);

impl Limit for SelfRotate {
    const IS_INHERITED: bool = false;

    /// A token that can create this one has `users:write`, so it could rotate this one anyway.
    fn fits_inside(&self, _: &Self) -> bool {
        true
    }

    fn intersect(&self, other: &Self) -> Self {
        Self(self.0 && other.0)
    }

    fn describe(&self) -> Option<String> {
        self.0.then(|| "may rotate itself".to_owned())
    }
}
