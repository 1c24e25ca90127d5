//! Parses the arguments that set a limit or remove it.

use std::time::Duration;

use crate::clock::parse_duration;
use crate::tokens::{Budget, RateLimit};

/// A value, or a word such as `none`. Clap would take a plain `Option` to mean that the argument can be left out.
#[derive(Clone, Copy)]
pub(super) struct OrNone<T>(pub(super) Option<T>);

pub(super) fn parse_or_none<T>(
    text: &str,
    word_for_none: &str,
    parse: fn(&str) -> Result<T, String>,
) -> Result<OrNone<T>, String> {
    (!text.trim().eq_ignore_ascii_case(word_for_none)).then(|| parse(text)).transpose().map(OrNone)
}

pub(super) fn rate_or_none(text: &str) -> Result<OrNone<RateLimit>, String> {
    parse_or_none(text, "none", str::parse)
}

pub(super) fn budget_or_none(text: &str) -> Result<OrNone<Budget>, String> {
    parse_or_none(text, "none", str::parse)
}

pub(super) fn duration_or_none(text: &str) -> Result<OrNone<Duration>, String> {
    parse_or_none(text, "none", parse_duration)
}
