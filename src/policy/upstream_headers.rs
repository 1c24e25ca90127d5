//! Parses a service's `upstream_headers`, which have placeholders for secrets. Errors never quote a header's value.

use http::{HeaderName, HeaderValue};

use crate::error::quoted;

const MAX_HEADERS: usize = 16;
pub(crate) const MAX_HEADER_BYTES: usize = 8192;
/// These headers frame the message or control the connection, so only the gateway itself may set them.
const RESERVED: [&str; 8] =
    ["connection", "content-length", "expect", "keep-alive", "te", "trailer", "transfer-encoding", "upgrade"];

#[derive(Clone)]
pub(crate) struct UpstreamHeader {
    pub(crate) name: HeaderName,
    pub(crate) pieces: Vec<ValuePiece>,
}

#[derive(Clone)]
pub(crate) enum ValuePiece {
    Text(String),
    /// An environment variable, written as `${NAME}`.
    Variable(String),
    /// The contents of a file, written as `${file:PATH}`.
    File(String),
}

pub(super) fn parse(table: &toml::Value) -> Result<Vec<UpstreamHeader>, String> {
    let table = table.as_table().ok_or("write a table, such as { Authorization = \"Bearer ${KEY}\" }")?;
    if table.len() > MAX_HEADERS {
        return Err(format!("there can be at most {MAX_HEADERS}"));
    }
    let mut headers: Vec<UpstreamHeader> = Vec::new();
    for (key, value) in table {
        let name = key.parse::<HeaderName>().ok().filter(|name| !RESERVED.contains(&name.as_str()));
        let name = name.ok_or_else(|| format!("{} is not a header that can be set", quoted(key)))?;
        if headers.iter().any(|earlier| earlier.name == name) {
            return Err(format!("{name} is given twice"));
        }
        let pieces = value.as_str().ok_or("must be a string".to_owned()).and_then(parse_pieces);
        headers.push(UpstreamHeader { pieces: pieces.map_err(|cause| format!("the value of {name} {cause}"))?, name });
    }
    Ok(headers)
}

fn parse_pieces(mut rest: &str) -> Result<Vec<ValuePiece>, String> {
    if rest.len() > MAX_HEADER_BYTES || HeaderValue::from_str(rest).is_err() {
        return Err(format!("can have at most {MAX_HEADER_BYTES} bytes, and no control character"));
    }
    let mut pieces = Vec::new();
    while let Some((before, after)) = rest.split_once("${") {
        let (inside, after) = after.split_once('}').ok_or("lacks a closing brace")?;
        let is_name = !inside.is_empty() && inside.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_');
        let placeholder = match inside.strip_prefix("file:") {
            Some(path) if !path.is_empty() => ValuePiece::File(path.to_owned()),
            None if is_name => ValuePiece::Variable(inside.to_owned()),
            _ => return Err("has a placeholder that is neither ${NAME} nor ${file:PATH}".to_owned()),
        };
        pieces.extend([ValuePiece::Text(before.to_owned()), placeholder]);
        rest = after;
    }
    pieces.push(ValuePiece::Text(rest.to_owned()));
    Ok(pieces)
}
