//! Finding one value in a request's body: JSON, a form, or the fields before a multipart form's first file.

use std::convert::Infallible;
use std::fmt;

use bytes::Bytes;
use futures_util::{FutureExt, stream};
use http::HeaderMap;
use http::header::{CONTENT_DISPOSITION, CONTENT_ENCODING, CONTENT_TYPE};
use mime::Mime;
use multer::Error::{IncompleteFieldData, IncompleteHeaders, IncompleteStream};
use serde::de::{Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

use super::hops::may_be_dropped;
use super::json;
use super::source::{Search, Source, Value, looks_like, without_case};
use crate::error::{Error, Kind, Result};

/// Prompts with several images fit.
pub(crate) const MAX_BODY_BYTES: usize = 32 << 20;
const MAX_PARTS: usize = 1000;
pub(super) const END_OF_HEAD: &[u8] = b"\r\n\r\n";

/// Whether the body may hold fields that frameworks mix with those of the query.
pub(super) fn is_form(headers: &HeaderMap) -> bool {
    headers.get_all(CONTENT_TYPE).iter().any(|label| {
        let label = String::from_utf8_lossy(label.as_bytes()).to_ascii_lowercase();
        label.contains("x-www-form-urlencoded") || label.contains("multipart/")
    })
}

/// How a server would read a body.
pub(super) enum Format<'a> {
    Empty,
    /// The text, without a byte-order mark.
    Json(&'a [u8]),
    Form,
    Multipart,
    /// It is not multipart, and servers would differ on its fields.
    Other,
    /// Servers would differ even on what kind of body it is.
    Unclear,
}

impl<'a> Format<'a> {
    pub(super) fn of(headers: &HeaderMap, body: &'a [u8]) -> Result<Self> {
        if body.len() > MAX_BODY_BYTES {
            let message = format!("A body that a rule reads can be at most {} MiB", MAX_BODY_BYTES >> 20);
            return Err(Error::new(Kind::TooLarge, message));
        }
        if body.is_empty() {
            return Ok(Self::Empty);
        }
        let mut labels = headers.get_all(CONTENT_TYPE).iter();
        let label = labels.next().map(|label| label.to_str().ok().and_then(|label| label.parse::<Mime>().ok()));
        if labels.next().is_some() {
            return Err(Error::invalid("The request is refused: Content-Type is given more than once"));
        }
        let Some(label) = label.unwrap_or(Some(mime::APPLICATION_OCTET_STREAM)) else { return Ok(Self::Unclear) };
        let is_packed = headers.get_all(CONTENT_ENCODING).iter().any(|coding| coding != "identity");
        if is_packed
            || may_be_dropped(headers, &CONTENT_TYPE)
            || label.params().any(|(name, value)| name == mime::CHARSET && value != mime::UTF_8)
        {
            return Ok(Self::Unclear);
        }
        let json = body.strip_prefix("\u{feff}".as_bytes()).unwrap_or(body).trim_ascii_start();
        // Many APIs read JSON whatever its label, and `curl -d` labels it as a form.
        let looks_like_json = json.starts_with(b"{") || json.starts_with(b"[");
        // In UTF-16, or after a comment. A real form has these characters escaped.
        let may_be_odd_json = || body.contains(&0) || (body.contains(&b'{') && body.contains(&b'"'));
        Ok(match label.essence_str() {
            "multipart/form-data" => Self::Multipart,
            "application/x-www-form-urlencoded" if !looks_like_json && may_be_odd_json() => Self::Other,
            "application/x-www-form-urlencoded" if !looks_like_json => Self::Form,
            // It is a form too, with other values.
            "application/x-www-form-urlencoded" if body.contains(&b'=') => Self::Other,
            _ if label.type_() == mime::MULTIPART => Self::Unclear,
            _ if looks_like_json || label.subtype() == mime::JSON => Self::Json(json),
            _ => Self::Other,
        })
    }
}

/// Returns the body's JSON object, and fails if a server could read the body as anything else.
pub(super) fn require_json(format: Format<'_>) -> Result<&RawValue> {
    match format {
        Format::Json(text) if text.starts_with(b"{") => serde_json::from_slice(text).map_err(json::malformed),
        _ => Err(not_a_json_object()),
    }
}

pub(super) fn not_a_json_object() -> Error {
    Error::invalid("The request is refused: its body must be one JSON object in UTF-8, sent as application/json")
}

pub(super) fn unclear_form() -> Error {
    Error::invalid("The request is refused: its multipart form could be read in several ways")
}

/// `keys` is the name of a form's field, or the keys that lead to a JSON value, joined by dots.
pub(super) fn find(source: &Source, keys: &str, headers: &HeaderMap, body: &Bytes) -> Result<Value> {
    match Format::of(headers, body)? {
        Format::Empty => Ok(Value::Missing),
        Format::Unclear => Ok(Value::Unclear),
        Format::Multipart => in_multipart(source, keys, headers, body),
        _ if matches!(source, Source::File(_)) => Ok(Value::Missing),
        Format::Form => Search::new(source).in_fields(body, keys),
        Format::Json(json) => in_json(source, keys, json),
        Format::Other => Ok(Value::Unclear),
    }
}

fn in_json(source: &Source, keys: &str, json: &[u8]) -> Result<Value> {
    let malformed =
        |cause: serde_json::Error| source.refusal(&format!("cannot be read: the body is no JSON ({cause})"));
    let mut value: &RawValue = serde_json::from_slice(json).map_err(malformed)?;
    for key in keys.split('.') {
        if !value.get().starts_with('{') {
            // A list may be a batch, and a string may be parsed again.
            return Ok(if value.get().starts_with(['[', '"']) { Value::Unclear } else { Value::Missing });
        }
        value = match value.deserialize_map(Members(key)).map_err(malformed)? {
            (0, _) => return Ok(Value::Missing),
            (1, Some(value)) => value,
            (1, None) => return Ok(Value::Unclear),
            _ => return Err(source.given_twice()),
        };
    }
    serde_json::from_str(value.get()).map(Value::Text).map_err(|_| source.refusal("is not a string"))
}

/// Counts the members of an object that have this key in any case, and gives the one that has it exactly.
struct Members<'a>(&'a str);

impl<'de> Visitor<'de> for Members<'_> {
    type Value = (usize, Option<&'de RawValue>);

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut object: A) -> Result<Self::Value, A::Error> {
        let mut count = 0;
        let mut exact = None;
        while let Some((key, value)) = object.next_entry::<String, &RawValue>()? {
            // Parsers in C end a key at a NUL.
            count += usize::from(without_case(key.split('\0').next().unwrap_or_default()).eq(without_case(self.0)));
            exact = exact.or((key == self.0).then_some(value));
        }
        Ok((count, exact))
    }
}

/// `None` unless the body is a multipart form, with just one.
pub(super) fn boundary_of(headers: &HeaderMap) -> Option<String> {
    let label: Mime = headers.get(CONTENT_TYPE)?.to_str().ok()?.parse().ok()?;
    let mut boundaries = label.params().filter(|(name, _)| name.as_str().starts_with("boundary"));
    let (Some((_, boundary)), None) = (boundaries.next(), boundaries.next()) else { return None };
    (label.essence_str() == "multipart/form-data").then(|| boundary.to_string())
}

/// From a part's delimiter and headers. `None` where parsers would differ on it.
pub(super) fn name_of_part(head: &[u8], boundary: &str) -> Option<String> {
    let whole = stream::iter([Ok::<_, Infallible>(Bytes::copy_from_slice(head))]);
    let part = multer::Multipart::new(whole, boundary).next_field().now_or_never()?.ok()??;
    let name = part.name()?;
    (has_plain_delimiters(head, boundary) && has_plain_name(part.headers(), name, part.file_name().is_some()))
        .then(|| name.to_owned())
}

/// Returns the name of each part of a multipart form, or of the beginning of one.
pub(super) fn names_of_parts(headers: &HeaderMap, body: &[u8]) -> Result<Vec<String>> {
    let boundary = boundary_of(headers).filter(|boundary| has_plain_delimiters(body, boundary));
    let boundary = boundary.ok_or_else(unclear_form)?;
    let name_at = |start: usize| {
        let length = memchr::memmem::find(&body[start..], END_OF_HEAD)? + END_OF_HEAD.len();
        name_of_part(&body[start..start + length], &boundary)
    };
    let delimiter = format!("--{boundary}\r\n");
    let starts = memchr::memmem::find_iter(body, &delimiter).take(MAX_PARTS + 1);
    let names = starts.map(name_at).collect::<Option<Vec<String>>>().ok_or_else(unclear_form)?;
    if names.len() > MAX_PARTS {
        return Err(Error::invalid(format!("A multipart form can have at most {MAX_PARTS} parts")));
    }
    Ok(names)
}

fn in_multipart(source: &Source, name: &str, headers: &HeaderMap, body: &Bytes) -> Result<Value> {
    let Some(boundary) = boundary_of(headers).filter(|boundary| has_plain_delimiters(body, boundary)) else {
        return Ok(Value::Unclear);
    };
    let whole = stream::iter([Ok::<_, Infallible>(body.clone())]);
    let mut form = multer::Multipart::new(whole, boundary);
    let mut search = Search::new(source);
    let mut is_past_a_file = false;
    let malformed = || source.refusal("cannot be read: the body is no multipart form");
    loop {
        // All of the body is at hand, so nothing is ever waited for.
        let part = match form.next_field().now_or_never() {
            Some(Ok(Some(part))) => part,
            Some(Ok(None)) => break,
            // The body may be only its beginning, up to the first file.
            Some(Err(IncompleteFieldData { .. } | IncompleteHeaders | IncompleteStream)) if is_past_a_file => break,
            _ => return Err(malformed()),
        };
        let given = part.name().unwrap_or_default().to_owned();
        let is_file = part.file_name().is_some();
        if !has_plain_name(part.headers(), &given, is_file) {
            return Ok(Value::Unclear);
        }
        let is_encoded = part.headers().keys().any(|header| header != CONTENT_DISPOSITION);
        if let Source::File(_) = source {
            match plain_file_name(part.headers(), name) {
                Some(file_name) => search.found(file_name)?,
                None if looks_like(&given, name) => search.found_doubtful()?,
                None => {}
            }
        } else if given == name && is_file {
            return Err(source.refusal("is a file, not a string"));
        } else if given == name && !is_past_a_file && (!is_encoded || is_plain_text(part.headers())) {
            search.found(&part.bytes().now_or_never().and_then(Result::ok).ok_or_else(malformed)?)?;
        } else if looks_like(&given, name) {
            search.found_doubtful()?;
        }
        is_past_a_file |= is_file;
    }
    // It may yet come after the file.
    Ok(Some(search.value()).filter(|value| *value != Value::Missing || !is_past_a_file).unwrap_or(Value::Unclear))
}

/// Parsers differ on a preamble, on text after the end, and on a delimiter that is not between two CRLFs.
fn has_plain_delimiters(body: &[u8], boundary: &str) -> bool {
    let delimiter = format!("--{boundary}");
    let is_plain = |at: usize| {
        let after = &body[at + delimiter.len()..];
        let is_last = after.strip_prefix(b"--").is_some_and(|rest| rest.trim_ascii().is_empty());
        (at == 0 || body[..at].ends_with(b"\r\n")) && (after.starts_with(b"\r\n") || is_last)
    };
    body.starts_with(delimiter.as_bytes()) && memchr::memmem::find_iter(body, &delimiter).all(is_plain)
}

/// They differ on escapes, on `name*=` and on a second name too.
fn has_plain_name(headers: &HeaderMap, name: &str, is_file: bool) -> bool {
    let mut dispositions = headers.get_all(CONTENT_DISPOSITION).iter().map(|value| value.as_bytes());
    let (Some(disposition), None) = (dispositions.next(), dispositions.next()) else { return false };
    let is_written_as = |start: String| match disposition.strip_prefix(start.as_bytes()) {
        Some(rest) if is_file => {
            let others =
                String::from_utf8_lossy(rest).to_ascii_lowercase().replace([' ', '\t'], "").replace(";filename", "");
            rest.starts_with(b"; filename") && !others.contains(";name")
        }
        rest => rest.is_some_and(<[u8]>::is_empty),
    };
    !name.contains(['\\', '%'])
        && (is_written_as(format!("form-data; name=\"{name}\"")) || is_written_as(format!("form-data; name={name}")))
}

/// Of the file in the field `name`. Servers differ on a name with folders or escapes in it, and on a second name.
fn plain_file_name<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a [u8]> {
    let start = format!("form-data; name=\"{name}\"; filename=\"");
    let file_name = headers.get(CONTENT_DISPOSITION)?.as_bytes().strip_prefix(start.as_bytes())?.strip_suffix(b"\"")?;
    (!file_name.iter().any(|byte| b"\"\\/%;".contains(byte))).then_some(file_name)
}

/// Whether a part's other headers leave its bytes to be read as they are.
fn is_plain_text(headers: &HeaderMap) -> bool {
    headers.iter().all(|(name, value)| {
        let value = String::from_utf8_lossy(value.as_bytes()).to_ascii_lowercase();
        match name.as_str() {
            "content-type" => !value.contains("charset") || value.replace('"', "").ends_with("; charset=utf-8"),
            "content-transfer-encoding" => matches!(&*value, "7bit" | "8bit" | "binary"),
            _ => true,
        }
    })
}
