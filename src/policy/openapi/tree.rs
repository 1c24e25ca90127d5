//! JSON or YAML, as a tree of values. A policy needs no number, so none may fail a document.

use std::collections::HashMap;

use granit_parser::{ErrorKind, Event, Parser, ScalarStyle};
use serde_json::{Map, Value};

use crate::error::Result;
use crate::text::TextFile;

/// serde_json's own limit.
const MAX_DEPTH: usize = 127;
/// What aliases may copy in all, beyond the document's own length.
const MAX_COPIED_BYTES: usize = 16 << 20;
/// A value's weight in memory, beside its text.
const VALUE_BYTES: usize = 8;

/// A line, and what is wrong on it.
type Fault = (usize, String);

pub(super) fn parse(file: &TextFile) -> Result<Value> {
    let parsed = match file.text.trim_start().starts_with('{') {
        true => json(&file.text).or_else(|fault| yaml(&file.text).map_err(|_| fault)),
        false => yaml(&file.text),
    };
    parsed.map_err(|(line, cause)| file.error_on_line(line, cause))
}

fn too_deep() -> String {
    format!("the document is nested more than {MAX_DEPTH} levels deep")
}

fn json(text: &str) -> Result<Value, Fault> {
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

/// With 0 for each number that no float can hold.
fn without_huge_numbers(json: &str) -> String {
    let mut tidied = String::with_capacity(json.len());
    let mut is_in_string = false;
    let mut is_escaped = false;
    let is_in_number = |character: char| matches!(character, '0'..='9' | '.' | 'e' | 'E' | '+' | '-');
    for piece in json.split_inclusive(|character| !is_in_number(character)) {
        let (number, last) = piece.split_at(piece.trim_end_matches(|character| !is_in_number(character)).len());
        let is_huge = !is_in_string && number.parse::<f64>().is_ok_and(|number| number.abs() >= f64::MAX);
        tidied.extend([if is_huge { "0" } else { number }, last]);
        is_escaped &= number.is_empty();
        is_in_string ^= last == "\"" && !is_escaped;
        is_escaped = last == "\\" && !is_escaped;
    }
    tidied
}

#[derive(Clone)]
struct Node {
    value: Value,
    weight: usize,
    depth: usize,
}

/// A list or a mapping that has not ended yet. A mapping's keys and values alternate.
struct Open {
    /// 0 for none.
    anchor: usize,
    is_mapping: bool,
    items: Vec<Node>,
}

/// Event by event, so that a limit stops the reading at once.
fn yaml(text: &str) -> Result<Value, Fault> {
    let mut open = Vec::<Open>::new();
    let mut anchors = HashMap::<usize, Node>::new();
    let mut root = None;
    let mut may_copy = text.len() + MAX_COPIED_BYTES;
    for parsed in Parser::new_from_str(text) {
        let (event, span) = parsed.map_err(|error| {
            let is_too_deep = matches!(error.kind(), ErrorKind::RecursionLimitExceeded);
            (error.marker().line(), if is_too_deep { too_deep() } else { error.info() })
        })?;
        let fault = |cause: String| (span.start.line(), cause);
        let mut copy = |node: &Node| {
            let too_many = || fault(format!("anchors and aliases copy more than {} MiB", MAX_COPIED_BYTES >> 20));
            may_copy = may_copy.checked_sub(node.weight).ok_or_else(too_many)?;
            Ok(node.clone())
        };
        let (anchor, node) = match event {
            Event::DocumentStart { .. } if root.is_some() => return Err(fault("a second document begins".to_owned())),
            Event::SequenceStart { .. } | Event::MappingStart { .. } if open.len() == MAX_DEPTH => {
                return Err(fault(too_deep()));
            }
            Event::SequenceStart { anchor_id, .. } | Event::MappingStart { anchor_id, .. } => {
                let is_mapping = matches!(event, Event::MappingStart { .. });
                open.push(Open { anchor: anchor_id, is_mapping, items: Vec::new() });
                continue;
            }
            Event::SequenceEnd { .. } | Event::MappingEnd { .. } => {
                let Some(Open { anchor, is_mapping, items }) = open.pop() else { continue };
                (anchor, collection(items, is_mapping))
            }
            Event::Scalar { anchor_id, value, style, .. } => {
                let weight = VALUE_BYTES + value.len();
                let is_null = matches!(style, ScalarStyle::Plain { .. })
                    && matches!(&*value, "" | "~" | "null" | "Null" | "NULL");
                (anchor_id, Node { value: if is_null { Value::Null } else { value.into() }, weight, depth: 0 })
            }
            Event::Alias { anchor_id, .. } => {
                let inside_itself = || fault("an alias stands inside what it names".to_owned());
                (0, copy(anchors.get(&anchor_id).ok_or_else(inside_itself)?)?)
            }
            _ => continue,
        };
        if open.len() + node.depth > MAX_DEPTH {
            return Err(fault(too_deep()));
        }
        if anchor != 0 {
            anchors.insert(anchor, copy(&node)?);
        }
        match open.last_mut() {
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
    let mut own = Map::new();
    while let (Some(key), Some(value)) = (values.next(), values.next()) {
        own.insert(key.as_str().unwrap_or_default().to_owned(), value);
    }
    // YAML's merge key. A mapping's own fields win, and then the earlier of those merged in.
    let merged = match own.remove("<<") {
        Some(Value::Array(several)) => several,
        one => Vec::from_iter(one),
    };
    for mapping in merged {
        let Value::Object(fields) = mapping else { continue };
        for (name, field) in fields {
            own.entry(name).or_insert(field);
        }
    }
    Node { value: own.into(), weight, depth }
}
