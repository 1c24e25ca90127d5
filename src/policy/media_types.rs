//! The content types that a rule accepts in a request or a response.

use std::borrow::Cow;
use std::fmt;

use http::HeaderMap;
use http::header::{CONTENT_ENCODING, CONTENT_TYPE};
use mime::Mime;

use crate::error::quoted;

const MAX_TYPES: usize = 32;
/// Stands for a message that has no `Content-Type` header.
const NO_TYPE: &str = "none";

/// Lower-case patterns, separated by spaces. Each is `none` or a media type, which may contain one `*`.
#[derive(Clone, Debug)]
pub(crate) struct MediaTypes(Cow<'static, str>);

impl MediaTypes {
    pub(super) const fn from_static(patterns: &'static str) -> Self {
        Self(Cow::Borrowed(patterns))
    }

    pub(super) fn parse(input: &[String]) -> Result<Self, String> {
        if !(1..=MAX_TYPES).contains(&input.len()) {
            return Err(format!("list 1 to {MAX_TYPES} content types, or leave the key out to accept any"));
        }
        let parse_one = |input: &String| {
            let pattern = input.trim().to_ascii_lowercase();
            let is_media_type = pattern.matches('*').count() <= 1 && pattern.replace('*', "x").parse::<Mime>().is_ok();
            if pattern == NO_TYPE || (is_media_type && !pattern.contains(';')) {
                return Ok(pattern);
            }
            let examples = r#""application/json", "image/*" or "none""#;
            Err(format!("{} is not a content type such as {examples}", quoted(input)))
        };
        Ok(Self(input.iter().map(parse_one).collect::<Result<Vec<_>, _>>()?.join(" ").into()))
    }

    /// Returns whether the message's content type is listed. Several `Content-Type` headers are never accepted.
    pub(crate) fn accepts(&self, headers: &HeaderMap) -> bool {
        match headers.get_all(CONTENT_TYPE).iter().count() {
            0 => self.accepts_untyped(),
            1 => content_type(headers)
                .is_some_and(|actual| self.0.split(' ').any(|pattern| matches(pattern, actual.essence_str()))),
            _ => false,
        }
    }

    pub(super) fn accepts_untyped(&self) -> bool {
        self.0.split(' ').any(|pattern| pattern == NO_TYPE)
    }
}

pub(crate) fn content_type(headers: &HeaderMap) -> Option<Mime> {
    headers.get(CONTENT_TYPE)?.to_str().ok()?.parse().ok()
}

/// Returns whether a message names any content coding but `identity`.
pub(crate) fn is_encoded(headers: &HeaderMap) -> bool {
    headers.get_all(CONTENT_ENCODING).iter().any(|coding| !coding.as_bytes().eq_ignore_ascii_case(b"identity"))
}

fn matches(pattern: &str, actual: &str) -> bool {
    match pattern.split_once('*') {
        Some((start, end)) => actual.strip_prefix(start).is_some_and(|rest| rest.ends_with(end)),
        None => pattern == actual,
    }
}

impl fmt::Display for MediaTypes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.replace(' ', " or "))
    }
}
