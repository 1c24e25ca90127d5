//! `"$var:PATH"` and `"$res:PATH"` inside a resource. They are replaced in its text, so that no number
//! loses a digit and no key moves.

use std::collections::HashMap;
use std::ops::Range;

use super::values::{ValueKind, Values};
use crate::error::{Error, Result, quoted};

const MAX_DEPTH: usize = 8;
const MAX_VALUES: usize = 256;
const MAX_BYTES: usize = 4 << 20;

type Reference = (ValueKind, String);

impl Values<'_> {
    /// As JSON. Every reference needs its own scope.
    pub(crate) async fn interpolated(&self, path: &str) -> Result<String> {
        let too_much = |limit: String| Error::invalid(format!("The references of {} go over {limit}", quoted(path)));
        let mut fetched: HashMap<Reference, String> = HashMap::new();
        let mut whole = String::new();
        let mut bytes = 0;
        // The texts being copied, innermost last, each with how much of it is done.
        let mut open = vec![(self.get(path).await?.1, 0)];
        while let Some((json, done)) = open.last_mut() {
            let rest = &json[*done..];
            let Some((span, reference)) = next_reference(rest) else {
                whole += rest;
                open.pop();
                continue;
            };
            whole += &rest[..span.start];
            *done += span.end;
            if open.len() > MAX_DEPTH {
                return Err(too_much(format!("the limit of {MAX_DEPTH} levels: does one refer to itself?")));
            }
            if !fetched.contains_key(&reference) {
                fetched.insert(reference.clone(), Self { kind: reference.0, ..*self }.get(&reference.1).await?.1);
            }
            let value = &fetched[&reference];
            bytes += value.len();
            if fetched.len() > MAX_VALUES || bytes > MAX_BYTES {
                return Err(too_much(format!("the limit of {MAX_VALUES} values and {MAX_BYTES} bytes")));
            }
            match reference.0 {
                // A variable is text, whatever it looks like.
                ValueKind::Variables => whole += value,
                ValueKind::Resources => open.push((value.clone(), 0)),
            }
        }
        Ok(whole)
    }
}

/// The first string that is a reference and no object's key. `json` begins outside a string.
fn next_reference(json: &str) -> Option<(Range<usize>, Reference)> {
    let mut end = 0;
    loop {
        let start = end + json[end..].find('"')?;
        let mut strings = serde_json::Deserializer::from_str(&json[start..]).into_iter::<serde::de::IgnoredAny>();
        strings.next()?.ok()?;
        end = start + strings.byte_offset();
        let text: String = serde_json::from_str(&json[start..end]).unwrap_or_default();
        let (kind, path) = match text.split_once(':') {
            Some(("$var", path)) => (ValueKind::Variables, path),
            Some(("$res", path)) => (ValueKind::Resources, path),
            _ => continue,
        };
        if !json[end..].trim_start().starts_with(':') {
            return Some((start..end, (kind, path.to_owned())));
        }
    }
}
