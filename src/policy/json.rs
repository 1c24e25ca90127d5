//! Walks JSON without building a tree, so that a large body takes no further memory.

use std::borrow::Cow;
use std::fmt;

use serde::de::{self, Deserializer, MapAccess, SeqAccess, Visitor};
use serde_json::value::RawValue;

use super::source::fold_case;
use crate::error::{Error, Result};

pub(super) fn malformed(cause: serde_json::Error) -> Error {
    Error::invalid(format!("Invalid request: its body is not valid JSON ({cause})"))
}

/// Visits every member of an object, including repeated keys. Any other value has no members.
pub(super) fn for_each_member<'a>(value: &'a RawValue, mut visit: impl FnMut(&str, &'a RawValue) -> Result) -> Result {
    if is_object(value) { walk(value, malformed, &mut visit) } else { Ok(()) }
}

/// Visits every item of an array. Any other value counts as a single item.
pub(super) fn for_each_item<'a>(value: &'a RawValue, mut visit: impl FnMut(&'a RawValue) -> Result) -> Result {
    if is_array(value) { walk(value, malformed, &mut |_, item| visit(item)) } else { visit(value) }
}

pub(super) fn is_object(value: &RawValue) -> bool {
    value.get().starts_with('{')
}

pub(super) fn is_array(value: &RawValue) -> bool {
    value.get().starts_with('[')
}

/// Returns whether the value is `null`, or an empty string, array or object.
pub(super) fn is_empty(value: &RawValue) -> bool {
    let text = value.get();
    matches!(text, "null" | "\"\"") || matches!(text.strip_prefix(['[', '{']).map(str::trim_ascii), Some("]" | "}"))
}

/// Returns a member's name as a server that ignores case reads it.
pub(super) fn folded(name: &str) -> Cow<'_, str> {
    let is_plain = name.bytes().all(|byte| byte.is_ascii() && !byte.is_ascii_uppercase());
    if is_plain { name.into() } else { fold_case(name).collect() }
}

/// Returns whether a value may contain `word` anywhere. An escape could spell any word.
pub(super) fn mentions(value: &RawValue, word: &str) -> bool {
    value.get().contains(word) || value.get().contains("\\u")
}

pub(super) fn as_string(value: &RawValue) -> Option<String> {
    serde_json::from_str(value.get()).ok()
}

/// Visits an object's members, or an array's items with an empty key. `to_error` converts a syntax error.
pub(super) fn walk<'a>(
    value: &'a RawValue,
    to_error: impl FnOnce(serde_json::Error) -> Error,
    visit: &mut dyn FnMut(&str, &'a RawValue) -> Result,
) -> Result {
    let mut walker = Walker { visit, error: None };
    let result = value.deserialize_any(&mut walker);
    walker.error.map_or_else(|| result.map_err(to_error), Err)
}

struct Walker<'a, 'v> {
    visit: &'v mut dyn FnMut(&str, &'a RawValue) -> Result,
    /// The callback's error, which serde's own error type cannot carry.
    error: Option<Error>,
}

impl<'a> Walker<'a, '_> {
    fn step<E: de::Error>(&mut self, key: &str, value: &'a RawValue) -> Result<(), E> {
        self.error = (self.visit)(key, value).err();
        if self.error.is_some() { Err(E::custom("stopped")) } else { Ok(()) }
    }
}

impl<'a> Visitor<'a> for &mut Walker<'a, '_> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object or an array")
    }

    fn visit_map<A: MapAccess<'a>>(self, mut object: A) -> Result<(), A::Error> {
        while let Some((key, value)) = object.next_entry::<String, &RawValue>()? {
            self.step(&key, value)?;
        }
        Ok(())
    }

    fn visit_seq<A: SeqAccess<'a>>(self, mut array: A) -> Result<(), A::Error> {
        while let Some(item) = array.next_element()? {
            self.step("", item)?;
        }
        Ok(())
    }
}
