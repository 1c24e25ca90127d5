//! One rule: which requests it matches, and what they need.

use super::conditions::Conditions;
use super::media_types::MediaTypes;
use super::pattern::{Pattern, Place};
use super::template::Template;

pub(super) const METHODS: [&str; 17] = [
    "GET",
    "HEAD",
    "POST",
    "PUT",
    "PATCH",
    "DELETE",
    "OPTIONS",
    "TRACE",
    "CONNECT",
    "QUERY",
    "PROPFIND",
    "PROPPATCH",
    "MKCOL",
    "COPY",
    "MOVE",
    "LOCK",
    "UNLOCK",
];

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Access {
    Public,
    Denied,
    /// All are needed.
    Scopes(Vec<Template>),
}

/// Whose rule it is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Origin {
    Default,
    Preset,
    /// The operator's.
    Own,
}

#[derive(Debug)]
pub(super) struct Route {
    pub(super) url: String,
    pub(super) line: usize,
    pub(super) origin: Origin,
    /// Empty for any method.
    pub(super) methods: Vec<&'static str>,
    pub(super) conditions: Conditions,
    pub(super) allows_preflight: bool,
    pub(super) allows_encoded_slashes: bool,
    /// Whether its scope is enough for a WebSocket, or none is forwarded. `None` if the rule does not say.
    pub(super) websocket: Option<bool>,
    pub(super) request_types: Option<MediaTypes>,
    pub(super) response_types: Option<MediaTypes>,
    /// Whether it was added so that a deny rule for `/admin/` covers `/admin` too. It never makes a policy ambiguous.
    pub(super) is_implied: bool,
    pub(super) pattern: Pattern,
    /// Of `{ws}`.
    pub(super) workspace_at: Option<Place>,
    pub(super) access: Access,
}

impl Route {
    /// How closely the rule names `method`, or `None` if it does not match it. GET includes HEAD.
    pub(super) fn method_rank(&self, method: &str) -> Option<u8> {
        if self.methods.contains(&method) {
            Some(2)
        } else if method == "HEAD" && self.methods.contains(&"GET") {
            Some(1)
        } else {
            self.methods.is_empty().then_some(0)
        }
    }

    pub(super) fn templates(&self) -> &[Template] {
        if let Access::Scopes(templates) = &self.access { templates } else { &[] }
    }

    /// For a request that both match: whether this rule applies in the other's place.
    pub(super) fn beats(&self, other: &Self, method: &str) -> bool {
        let is_as_close = |a: &Self, b: &Self| match (a.origin, b.origin) {
            // On one URL the operator's denial always wins.
            (Origin::Own, Origin::Preset) if a.access == Access::Denied => true,
            (Origin::Preset, Origin::Own) if b.access == Access::Denied => false,
            // So does any other rule of theirs, whatever its methods, unless it lacks a condition of the preset's.
            (Origin::Own, Origin::Preset) => a.conditions.imply(&b.conditions),
            (Origin::Preset, Origin::Own) => a.conditions.imply(&b.conditions) && !b.conditions.imply(&a.conditions),
            _ => a.method_rank(method) >= b.method_rank(method) && a.conditions.imply(&b.conditions),
        };
        match (self.origin, other.origin) {
            (Origin::Default, Origin::Own) => return self.pattern.is_narrower_than(&other.pattern),
            (Origin::Own, Origin::Default) => return !other.pattern.is_narrower_than(&self.pattern),
            _ => {}
        }
        other.pattern.covers(&self.pattern)
            && (!self.pattern.covers(&other.pattern) || (is_as_close(self, other) && !is_as_close(other, self)))
    }

    /// Whether the two can match one URL without making the policy ambiguous.
    pub(super) fn agrees_with(&self, other: &Self) -> bool {
        let is_fixed = self.workspace_at.is_none() && !self.templates().iter().any(Template::has_parameters);
        let is_implied = self.is_implied || other.is_implied;
        is_implied
            || is_fixed
                && (&self.access, self.workspace_at, self.allows_preflight)
                    == (&other.access, other.workspace_at, other.allows_preflight)
    }
}
