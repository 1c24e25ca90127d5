//! Expansion of `"$var:PATH"` and `"$res:PATH"` references in a resource. They are replaced in the JSON text, without
//! reserializing it, so that numbers keep their precision and keys keep their order.

use std::collections::HashMap;
use std::ops::Range;

use super::values::{ValueKind, Values};
use crate::error::{Error, Result, quoted};

const MAX_DEPTH: usize = 8;
const MAX_VALUES: usize = 256;
const MAX_BYTES: usize = 4 << 20;

type Reference = (ValueKind, String);

impl Values<'_> {
    /// Returns a resource as JSON with its references expanded. The permit must be able to read each referenced value.
    pub(crate) async fn interpolated(&self, path: &str) -> Result<String> {
        let over_limit = |limit: String| Error::invalid(format!("The references of {} exceed {limit}", quoted(path)));
        let mut fetched: HashMap<Reference, String> = HashMap::new();
        let mut expanded = String::new();
        let mut bytes = 0;
        // The stack holds the JSON texts that are being copied, innermost last, each with the offset reached so far.
        let mut stack = vec![(self.get(path).await?.1, 0)];
        while let Some((json, offset)) = stack.last_mut() {
            let rest = &json[*offset..];
            let Some((span, reference)) = next_reference(rest) else {
                expanded += rest;
                stack.pop();
                continue;
            };
            expanded += &rest[..span.start];
            *offset += span.end;
            if stack.len() > MAX_DEPTH {
                return Err(over_limit(format!("the limit of {MAX_DEPTH} levels. Check whether one refers to itself")));
            }
            if !fetched.contains_key(&reference) {
                fetched.insert(reference.clone(), Self { kind: reference.0, ..*self }.get(&reference.1).await?.1);
            }
            let value = &fetched[&reference];
            bytes += value.len();
            if fetched.len() > MAX_VALUES || bytes > MAX_BYTES {
                return Err(over_limit(format!("the limit of {MAX_VALUES} values and {MAX_BYTES} bytes")));
            }
            match reference.0 {
                // A variable is never expanded, even if its value looks like a reference.
                ValueKind::Variables => expanded += value,
                ValueKind::Resources => stack.push((value.clone(), 0)),
            }
        }
        Ok(expanded)
    }
}

/// Finds the first string that is a reference and is not an object key. `json` must not start inside a string.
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
