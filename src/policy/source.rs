//! The values of a request that a rule can name, such as `query.service`.

use std::fmt;

use http::HeaderName;

use crate::error::{Error, Result, quoted};

const MAX_NAME_BYTES: usize = 128;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Source {
    Query(String),
    Header(HeaderName),
    /// The name of a form field, or the dot-separated path to a JSON value.
    Body(String),
    /// The name of the file in this field of a multipart form.
    File(String),
}

impl Source {
    pub(super) fn parse(text: &str) -> Result<Self, String> {
        let fits = |(_, name): &(&str, &str)| (1..=MAX_NAME_BYTES).contains(&name.len());
        match text.split_once('.').filter(fits) {
            Some(("query", name)) => Ok(Self::Query(name.to_owned())),
            Some(("header", name)) => {
                name.parse().map(Self::Header).map_err(|_| format!("{} is not a valid header name", quoted(name)))
            }
            Some(("body", keys)) if !keys.split('.').any(str::is_empty) => Ok(Self::Body(keys.to_owned())),
            Some(("file", field)) => Ok(Self::File(field.to_owned())),
            _ => Err(format!(
                "{} is not query.NAME, header.NAME, body.NAME or file.NAME, with a name of 1 to {MAX_NAME_BYTES} bytes",
                quoted(text)
            )),
        }
    }

    pub(super) fn is_body(&self) -> bool {
        matches!(self, Self::Body(_) | Self::File(_))
    }

    pub(super) fn error(&self, cause: &str) -> Error {
        value_error(self, cause)
    }

    pub(super) fn duplicate_error(&self) -> Error {
        self.error("is given more than once")
    }
}

pub(super) fn value_error(subject: &dyn fmt::Display, cause: &str) -> Error {
    Error::invalid(format!("Invalid request: {subject} {cause}"))
}

impl fmt::Display for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Query(name) => write!(f, "query.{name}"),
            Self::Header(name) => write!(f, "header.{name}"),
            Self::Body(keys) => write!(f, "body.{keys}"),
            Self::File(field) => write!(f, "file.{field}"),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Value {
    Text(String),
    Missing,
    /// Scopekey cannot see the value, such as a body under forward-auth, so it could be anything.
    Unseen,
    /// Servers would disagree about the value, so it could also be anything. Any client can cause this on purpose.
    /// The text says why, and reads on from the value's name.
    Unclear(&'static str),
}

impl Value {
    /// Returns why the value cannot be used, in words that follow its name, or `None` if it can.
    pub(super) fn problem(&self) -> Option<&'static str> {
        match self {
            Self::Text(_) => None,
            Self::Missing => Some("is missing"),
            Self::Unseen => Some("cannot be seen through forward-auth"),
            Self::Unclear(reason) => Some(reason),
        }
    }
}

pub(super) const LOOKALIKE: &str = "is written in a way that only some servers would read, such as in another case";

/// Looks for one value among a request's fields, and fails if a server might read several of them as that value.
pub(super) struct ValueSearch<'a> {
    source: &'a Source,
    found: Value,
}

impl<'a> ValueSearch<'a> {
    pub(super) fn new(source: &'a Source) -> Self {
        Self { source, found: Value::Missing }
    }

    /// Records a field that has exactly the right name.
    pub(super) fn found(&mut self, bytes: &[u8]) -> Result {
        let text = str::from_utf8(bytes).map_err(|_| self.source.error("is not UTF-8"))?;
        self.add(Value::Text(text.to_owned()))
    }

    /// Records a field that only some servers would read as the value.
    pub(super) fn found_lookalike(&mut self) -> Result {
        self.found_unclear(LOOKALIKE)
    }

    pub(super) fn found_unclear(&mut self, reason: &'static str) -> Result {
        self.add(Value::Unclear(reason))
    }

    fn add(&mut self, value: Value) -> Result {
        match std::mem::replace(&mut self.found, value) {
            Value::Missing => Ok(()),
            _ => Err(self.source.duplicate_error()),
        }
    }

    /// Searches a query or a form that is still URL-encoded.
    pub(super) fn in_fields(mut self, encoded: &[u8], name: &str) -> Result<Value> {
        for pair in encoded.split(|&byte| byte == b'&') {
            // Older servers also separate fields at a semicolon, and newer ones drop a field that contains one.
            let is_plain = !pair.contains(&b';');
            for piece in pair.split(|&byte| byte == b';') {
                let mut halves = piece.splitn(2, |&byte| byte == b'=').map(form_decode);
                let key = halves.next().unwrap_or_default();
                if is_plain && key == name.as_bytes() {
                    self.found(&halves.next().unwrap_or_default())?;
                } else if looks_like(&String::from_utf8_lossy(&key), name) {
                    self.found_lookalike()?;
                }
            }
        }
        Ok(self.value())
    }

    pub(super) fn value(self) -> Value {
        self.found
    }
}

/// Decodes to bytes rather than a string, because invalid UTF-8 must be rejected instead of replaced.
fn form_decode(encoded: &[u8]) -> Vec<u8> {
    let spaced: Vec<u8> = encoded.iter().map(|&byte| if byte == b'+' { b' ' } else { byte }).collect();
    percent_encoding::percent_decode(&spaced).collect()
}

/// Folds case in the way that Go does for JSON keys, where even `ſ` equals `s`.
pub(super) fn fold_case(text: &str) -> impl Iterator<Item = char> {
    text.chars().flat_map(char::to_uppercase).flat_map(char::to_lowercase)
}

/// Returns whether some framework would read the field or header `actual` as `name`: in a different case, with `_` for
/// other punctuation, with `a[b]` for `a.b`, truncated at a NUL, or as a list such as `name[]`.
pub(super) fn looks_like(actual: &str, name: &str) -> bool {
    let letters = |text| fold_case(text).filter(|&character| character != ']');
    let folded = |character: char| if matches!(character, '-' | '.' | ' ' | '[') { '_' } else { character };
    let mut actual = letters(actual.trim_start_matches([' ', '[']));
    letters(name).all(|expected| actual.next().map(folded) == Some(folded(expected)))
        && matches!(actual.next(), None | Some('[' | '\0'))
}
