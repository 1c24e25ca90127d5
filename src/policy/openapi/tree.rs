//! Parses JSON or YAML into a tree of values. Numbers do not matter to a policy, so one out of range is not an error.

use std::collections::HashMap;

use granit_parser::{ErrorKind, Event, Parser, ScalarStyle};
use serde_json::{Map, Value};

use crate::error::Result;
use crate::text::TextFile;

/// The maximum nesting depth, which is the same as serde_json's.
const MAX_DEPTH: usize = 127;
/// The total size that YAML aliases may copy, in addition to the document's own length.
const MAX_COPIED_BYTES: usize = 16 << 20;
/// The memory that each value is charged, in addition to its text.
const VALUE_BYTES: usize = 8;

/// A line number and an error message.
type ParseError = (usize, String);

pub(super) fn parse(file: &TextFile) -> Result<Value> {
    let parsed = match file.text.trim_start().starts_with('{') {
        true => parse_json(&file.text).or_else(|error| parse_yaml(&file.text).map_err(|_| error)),
        false => parse_yaml(&file.text),
    };
    parsed.map_err(|(line, cause)| file.error_on_line(line, cause))
}

fn too_deep() -> String {
    format!("the document is nested more than {MAX_DEPTH} levels deep")
}

fn parse_json(text: &str) -> Result<Value, ParseError> {
    let parsed =
        serde_json::from_str(text).or_else(|error| match error.to_string().starts_with("number out of range") {
            true => serde_json::from_str(&without_huge_numbers(text)),
            false => Err(error),
        });
    parsed.map_err(|error| match error.to_string() {
        cause if cause.starts_with("recursion limit") => (error.line(), too_deep()),
        cause => (error.line(), cause),
    })
}

/// Replaces each number that is too large for a float with 0.
fn without_huge_numbers(json: &str) -> String {
    let mut output = String::with_capacity(json.len());
    let mut is_in_string = false;
    let mut is_escaped = false;
    let is_in_number = |character: char| matches!(character, '0'..='9' | '.' | 'e' | 'E' | '+' | '-');
    for piece in json.split_inclusive(|character| !is_in_number(character)) {
        let (number, last) = piece.split_at(piece.trim_end_matches(|character| !is_in_number(character)).len());
        let is_huge = !is_in_string && number.parse::<f64>().is_ok_and(|number| number.abs() >= f64::MAX);
        output.extend([if is_huge { "0" } else { number }, last]);
        is_escaped &= number.is_empty();
        is_in_string ^= last == "\"" && !is_escaped;
        is_escaped = last == "\\" && !is_escaped;
    }
    output
}

#[derive(Clone)]
struct Node {
    value: Value,
    /// The approximate size in bytes, which each copy counts against [`MAX_COPIED_BYTES`].
    weight: usize,
    depth: usize,
}

/// A sequence or mapping whose end has not been read yet. A mapping's items alternate between keys and values.
struct OpenCollection {
    /// The anchor's id, or 0 if there is no anchor.
    anchor: usize,
    is_mapping: bool,
    items: Vec<Node>,
}

/// Parses YAML one event at a time, so that reading stops as soon as a limit is exceeded.
fn parse_yaml(text: &str) -> Result<Value, ParseError> {
    let mut stack = Vec::<OpenCollection>::new();
    let mut anchors = HashMap::<usize, Node>::new();
    let mut root = None;
    let mut copy_budget = text.len() + MAX_COPIED_BYTES;
    for parsed in Parser::new_from_str(text) {
        let (event, span) = parsed.map_err(|error| {
            let is_too_deep = matches!(error.kind(), ErrorKind::RecursionLimitExceeded);
            (error.marker().line(), if is_too_deep { too_deep() } else { error.info() })
        })?;
        let fail = |cause: String| (span.start.line(), cause);
        let mut copy = |node: &Node| {
            let too_many = || fail(format!("anchors and aliases copy more than {} MiB", MAX_COPIED_BYTES >> 20));
            copy_budget = copy_budget.checked_sub(node.weight).ok_or_else(too_many)?;
            Ok(node.clone())
        };
        let (anchor, node) = match event {
            Event::DocumentStart { .. } if root.is_some() => return Err(fail("a second document begins".to_owned())),
            Event::SequenceStart { .. } | Event::MappingStart { .. } if stack.len() == MAX_DEPTH => {
                return Err(fail(too_deep()));
            }
            Event::SequenceStart { anchor_id, .. } | Event::MappingStart { anchor_id, .. } => {
                let is_mapping = matches!(event, Event::MappingStart { .. });
                stack.push(OpenCollection { anchor: anchor_id, is_mapping, items: Vec::new() });
                continue;
            }
            Event::SequenceEnd { .. } | Event::MappingEnd { .. } => {
                let Some(OpenCollection { anchor, is_mapping, items }) = stack.pop() else { continue };
                (anchor, collection(items, is_mapping))
            }
            Event::Scalar { anchor_id, value, style, .. } => {
                let weight = VALUE_BYTES + value.len();
                let is_null = matches!(style, ScalarStyle::Plain { .. })
                    && matches!(&*value, "" | "~" | "null" | "Null" | "NULL");
                (anchor_id, Node { value: if is_null { Value::Null } else { value.into() }, weight, depth: 0 })
            }
            Event::Alias { anchor_id, .. } => {
                let recursive_alias = || fail("an alias refers to a node that contains it".to_owned());
                (0, copy(anchors.get(&anchor_id).ok_or_else(recursive_alias)?)?)
            }
            _ => continue,
        };
        if stack.len() + node.depth > MAX_DEPTH {
            return Err(fail(too_deep()));
        }
        if anchor != 0 {
            anchors.insert(anchor, copy(&node)?);
        }
        match stack.last_mut() {
            Some(parent) => parent.items.push(node),
            None => root = Some(node.value),
        }
    }
    Ok(root.unwrap_or_default())
}

fn collection(items: Vec<Node>, is_mapping: bool) -> Node {
    let weight = VALUE_BYTES + items.iter().map(|item| item.weight).sum::<usize>();
    let depth = 1 + items.iter().map(|item| item.depth).max().unwrap_or(0);
    let mut values = items.into_iter().map(|item| item.value);
    if !is_mapping {
        return Node { value: values.collect(), weight, depth };
    }
    let mut object = Map::new();
    while let (Some(key), Some(value)) = (values.next(), values.next()) {
        object.insert(key.as_str().unwrap_or_default().to_owned(), value);
    }
    // Apply YAML's merge key. A mapping's own fields take precedence, and then those of the earlier merged mapping.
    let merged = match object.remove("<<") {
        Some(Value::Array(several)) => several,
        one => Vec::from_iter(one),
    };
    for mapping in merged {
        let Value::Object(fields) = mapping else { continue };
        for (name, field) in fields {
            object.entry(name).or_insert(field);
        }
    }
    Node { value: object.into(), weight, depth }
}
