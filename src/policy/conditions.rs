//! The conditions in a rule's `when` table.

use std::fmt;

use super::request::Request;
use super::request_path::has_dot_segment;
use super::source::{Source, Value, fold_case};
use crate::error::Result;

pub(super) const MAX_CONDITIONS: usize = 8;
const ANY_VALUE: &str = "*";

/// Conditions that must all be met. Those on the body come last, so that it is read only if the others may be met.
#[derive(Clone, Debug, Default)]
pub(super) struct Conditions(Vec<(Source, String)>);

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum ConditionMatch {
    No,
    /// See [`Value::Unclear`].
    Unclear,
    /// See [`Value::Unseen`].
    Unseen,
    Yes,
}

impl Conditions {
    pub(super) fn new(mut conditions: Vec<(Source, String)>) -> Self {
        conditions.sort_by_key(|(source, _)| source.is_body());
        Self(conditions)
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(super) fn sources(&self) -> impl Iterator<Item = &Source> {
        self.0.iter().map(|(source, _)| source)
    }

    /// Returns whether a condition tests the `Upgrade` header, which shows that the rule was written for WebSockets.
    pub(super) fn tests_upgrade(&self) -> bool {
        self.sources().any(|source| *source == Source::Header(http::header::UPGRADE))
    }

    pub(super) fn evaluate(&self, request: &Request<'_>) -> Result<ConditionMatch> {
        let mut result = ConditionMatch::Yes;
        for (source, expected) in &self.0 {
            result = result.min(match request.value(source)? {
                Value::Text(text) if expected == ANY_VALUE || text == *expected => ConditionMatch::Yes,
                Value::Text(text) if has_dot_segment(&text) => return Err(source.error("has a dot segment")),
                Value::Text(text) if might_be_read_as(&text, expected) => ConditionMatch::Unclear,
                Value::Text(_) | Value::Missing => return Ok(ConditionMatch::No),
                Value::Unclear(_) => ConditionMatch::Unclear,
                Value::Unseen => ConditionMatch::Unseen,
            });
        }
        Ok(result)
    }

    /// Describes the first value that keeps these conditions from being decided.
    pub(super) fn describe_doubt(&self, request: &Request<'_>) -> Option<String> {
        self.0.iter().find_map(|(source, expected)| match request.value_if_consulted(source)? {
            Value::Text(text) if expected == ANY_VALUE || text == *expected => None,
            Value::Text(_) => Some(format!("{source} could also be read as {expected:?}")),
            value => Some(format!("{source} {}", value.problem()?)),
        })
    }

    fn expected_value(&self, source: &Source) -> Option<&str> {
        self.0.iter().find(|(own, _)| own == source).map(|(_, expected)| expected.as_str())
    }

    /// Returns whether every request that meets these conditions also meets `other`.
    pub(super) fn implies(&self, other: &Self) -> bool {
        other.0.iter().all(|(source, expected)| {
            self.expected_value(source).is_some_and(|own| expected == ANY_VALUE || own == expected)
        })
    }

    /// Returns whether no request can meet both sets of conditions.
    pub(super) fn excludes(&self, other: &Self) -> bool {
        let differ = |own: &str, expected: &str| own != expected && own != ANY_VALUE && expected != ANY_VALUE;
        other.0.iter().any(|(source, expected)| self.expected_value(source).is_some_and(|own| differ(own, expected)))
    }
}

/// The upstream may ignore case and surrounding spaces, or truncate the value at a control character.
fn might_be_read_as(text: &str, expected: &str) -> bool {
    fold_case(text.trim().split(char::is_control).next().unwrap_or_default().trim_end()).eq(fold_case(expected))
}

impl fmt::Display for Conditions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let describe = |(source, expected): &(Source, String)| match expected.as_str() {
            ANY_VALUE => format!("{source} is given"),
            _ => format!("{source} is {expected:?}"),
        };
        f.write_str(&self.0.iter().map(describe).collect::<Vec<_>>().join(" and "))
    }
}
