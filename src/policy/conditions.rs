//! A rule's `when`.

use std::fmt;

use super::request::Request;
use super::request_path::has_dot_segment;
use super::source::{Source, Value, without_case};
use crate::error::Result;

pub(super) const MAX_CONDITIONS: usize = 8;
const ANY_VALUE: &str = "*";

/// All must hold. Those on the body come last, so that it is only read where the others hold.
#[derive(Clone, Debug, Default)]
pub(super) struct Conditions(Vec<(Source, String)>);

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Holds {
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

    /// Whether one of them is about the `Upgrade` header, which shows that the rule was written for WebSockets.
    pub(super) fn name_upgrade(&self) -> bool {
        self.sources().any(|source| *source == Source::Header(http::header::UPGRADE))
    }

    pub(super) fn hold_for(&self, request: &Request<'_>) -> Result<Holds> {
        let mut all = Holds::Yes;
        for (source, wanted) in &self.0 {
            all = all.min(match request.value(source)? {
                Value::Text(text) if wanted == ANY_VALUE || text == *wanted => Holds::Yes,
                Value::Text(text) if has_dot_segment(&text) => return Err(source.refusal("has a dot segment")),
                Value::Text(text) if might_be_read_as(&text, wanted) => Holds::Unclear,
                Value::Text(_) | Value::Missing => return Ok(Holds::No),
                Value::Unclear => Holds::Unclear,
                Value::Unseen => Holds::Unseen,
            });
        }
        Ok(all)
    }

    fn wanted_of(&self, source: &Source) -> Option<&str> {
        self.0.iter().find(|(own, _)| own == source).map(|(_, wanted)| wanted.as_str())
    }

    /// Whether `other` holds wherever these do.
    pub(super) fn imply(&self, other: &Self) -> bool {
        other
            .0
            .iter()
            .all(|(source, wanted)| self.wanted_of(source).is_some_and(|own| wanted == ANY_VALUE || own == wanted))
    }

    /// Whether no request meets both.
    pub(super) fn exclude(&self, other: &Self) -> bool {
        let differ = |own: &str, wanted: &str| own != wanted && own != ANY_VALUE && wanted != ANY_VALUE;
        other.0.iter().any(|(source, wanted)| self.wanted_of(source).is_some_and(|own| differ(own, wanted)))
    }
}

/// The API may ignore case and the spaces around a value, or end it at a control character.
fn might_be_read_as(text: &str, wanted: &str) -> bool {
    without_case(text.trim().split(char::is_control).next().unwrap_or_default().trim_end()).eq(without_case(wanted))
}

impl fmt::Display for Conditions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let in_words = |(source, wanted): &(Source, String)| match wanted.as_str() {
            ANY_VALUE => format!("{source} is given"),
            _ => format!("{source} is {wanted:?}"),
        };
        f.write_str(&self.0.iter().map(in_words).collect::<Vec<_>>().join(" and "))
    }
}
