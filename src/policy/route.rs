//! A rule of the policy, from an entry in `[[routes]]`: which requests it matches, and what access they need.

use super::conditions::Conditions;
use super::media_types::MediaTypes;
use super::pattern::{ParamPosition, Pattern};
use super::template::ScopeTemplate;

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
    /// The request needs all of these scopes.
    Scopes(Vec<ScopeTemplate>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum RuleOrigin {
    Default,
    Preset,
    /// The operator's policy file.
    Operator,
}

#[derive(Debug)]
pub(super) struct Route {
    pub(super) url: String,
    pub(super) line: usize,
    pub(super) origin: RuleOrigin,
    /// The methods that the rule matches. An empty list matches every method.
    pub(super) methods: Vec<&'static str>,
    pub(super) conditions: Conditions,
    pub(super) allows_preflight: bool,
    pub(super) allows_encoded_slashes: bool,
    /// The rule's `websocket` option. With `true`, the rule's own scope is enough to open a WebSocket. With `false`,
    /// WebSockets are denied. Without the option, opening one needs the same scopes as a write to the URL.
    pub(super) websocket: Option<bool>,
    pub(super) request_types: Option<MediaTypes>,
    pub(super) response_types: Option<MediaTypes>,
    /// Whether Scopekey added this rule, so that a deny rule for `/admin/` also covers `/admin`. The operator did not
    /// write it, so an overlap with another rule is not reported as an error.
    pub(super) is_implied: bool,
    pub(super) pattern: Pattern,
    /// The position of the `{ws}` parameter, whose value is the request's workspace.
    pub(super) workspace_param: Option<ParamPosition>,
    pub(super) access: Access,
}

impl Route {
    /// Returns whether the rule allows a WebSocket, or `None` if it does not say.
    pub(super) fn websocket_setting(&self) -> Option<bool> {
        self.websocket.or(self.conditions.tests_upgrade().then_some(true))
    }

    /// Ranks how exactly the rule names `method`, or returns `None` if it does not match. A GET rule also matches HEAD.
    pub(super) fn method_rank(&self, method: &str) -> Option<u8> {
        if self.methods.contains(&method) {
            Some(2)
        } else if method == "HEAD" && self.methods.contains(&"GET") {
            Some(1)
        } else {
            self.methods.is_empty().then_some(0)
        }
    }

    pub(super) fn templates(&self) -> &[ScopeTemplate] {
        if let Access::Scopes(templates) = &self.access { templates } else { &[] }
    }

    /// Returns whether this rule applies instead of `other` to a request that both match.
    pub(super) fn overrides(&self, other: &Self, method: &str) -> bool {
        let is_as_specific = |a: &Self, b: &Self| match (a.origin, b.origin) {
            // For the same URLs, the operator's deny rule always overrides a preset's rule.
            (RuleOrigin::Operator, RuleOrigin::Preset) if a.access == Access::Denied => true,
            (RuleOrigin::Preset, RuleOrigin::Operator) if b.access == Access::Denied => false,
            // So does any other operator rule, whatever its methods, unless it lacks a condition of the preset's rule.
            (RuleOrigin::Operator, RuleOrigin::Preset) => a.conditions.implies(&b.conditions),
            (RuleOrigin::Preset, RuleOrigin::Operator) => {
                a.conditions.implies(&b.conditions) && !b.conditions.implies(&a.conditions)
            }
            _ => a.method_rank(method) >= b.method_rank(method) && a.conditions.implies(&b.conditions),
        };
        // An operator's rule overrides a default rule, unless the default rule's URL pattern is narrower.
        match (self.origin, other.origin) {
            (RuleOrigin::Default, RuleOrigin::Operator) => return self.pattern.is_narrower_than(&other.pattern),
            (RuleOrigin::Operator, RuleOrigin::Default) => return !other.pattern.is_narrower_than(&self.pattern),
            _ => {}
        }
        other.pattern.covers(&self.pattern)
            && (!self.pattern.covers(&other.pattern) || (is_as_specific(self, other) && !is_as_specific(other, self)))
    }

    /// Returns whether both rules can match the same URL without making the policy ambiguous.
    pub(super) fn is_compatible(&self, other: &Self) -> bool {
        // A parameter can have a different value under each rule's pattern, so only constant scopes can be compared.
        let is_constant = self.workspace_param.is_none() && !self.templates().iter().any(ScopeTemplate::has_parameters);
        let has_same_access = self.access == other.access && self.workspace_param == other.workspace_param;
        let is_equivalent = is_constant && has_same_access && self.allows_preflight == other.allows_preflight;
        self.is_implied || other.is_implied || is_equivalent
    }
}
