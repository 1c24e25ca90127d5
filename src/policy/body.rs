//! Finds a value in a request body: in JSON, in a form, or in the fields before a multipart form's first file.

use std::convert::Infallible;

use bytes::Bytes;
use futures_util::{FutureExt, stream};
use http::HeaderMap;
use http::header::{CONTENT_DISPOSITION, CONTENT_TYPE};
use mime::Mime;
use multer::Error::{IncompleteFieldData, IncompleteHeaders, IncompleteStream};
use serde_json::value::RawValue;

use super::hop_headers::may_be_dropped;
use super::json;
use super::media_types::{content_type, is_encoded};
use super::source::{LOOKALIKE, Source, Value, ValueSearch, fold_case, looks_like};
use crate::error::{Error, Kind, Result};
use crate::text::without_bom;

/// The maximum size of a body that is read for a rule. It is large enough for a prompt with several images.
pub(crate) const MAX_BODY_BYTES: usize = 32 << 20;
const MAX_PARTS: usize = 1000;
const UNCLEAR_MULTIPART: &str = "is in a multipart form that could be read in several ways";
pub(super) const END_OF_HEADERS: &[u8] = b"\r\n\r\n";

/// Returns whether the body may contain form fields, which many frameworks merge with the query's parameters.
/// The header is searched instead of parsed, because some frameworks find these words anywhere in it.
pub(super) fn is_form(headers: &HeaderMap) -> bool {
    headers.get_all(CONTENT_TYPE).iter().any(|value| {
        let value = String::from_utf8_lossy(value.as_bytes()).to_ascii_lowercase();
        value.contains("x-www-form-urlencoded") || value.contains("multipart/")
    })
}

pub(super) enum BodyFormat<'a> {
    Empty,
    /// The JSON text, without a byte-order mark.
    Json(&'a [u8]),
    Form,
    Multipart,
    /// Servers could disagree about the body's fields. It is not multipart, so it has no files.
    Other,
    /// Servers could disagree even about which format the body has. The text says why, as in [`Value::Unclear`].
    Unclear(&'static str),
}

impl<'a> BodyFormat<'a> {
    pub(super) fn detect(headers: &HeaderMap, body: &'a [u8]) -> Result<Self> {
        if body.len() > MAX_BODY_BYTES {
            let message = format!("A body that a rule reads can be at most {} MiB", MAX_BODY_BYTES >> 20);
            return Err(Error::new(Kind::TooLarge, message));
        }
        if body.is_empty() {
            return Ok(Self::Empty);
        }
        let mime_type = match headers.get_all(CONTENT_TYPE).iter().count() {
            0 => Some(mime::APPLICATION_OCTET_STREAM),
            1 => content_type(headers),
            _ => return Err(Error::invalid("Invalid request: Content-Type is given more than once")),
        };
        let Some(mime_type) = mime_type.filter(|_| !may_be_dropped(headers, &CONTENT_TYPE)) else {
            return Ok(Self::Unclear("is in a body whose Content-Type is not valid, or is listed in Connection"));
        };
        if is_encoded(headers) {
            return Ok(Self::Unclear("is in a body whose Content-Encoding Scopekey did not decode"));
        }
        if !is_utf8(&mime_type) {
            return Ok(Self::Unclear("is in a body whose charset is not UTF-8"));
        }
        let json = without_bom(body).trim_ascii_start();
        // Many APIs parse JSON regardless of the content type, and `curl -d` sends JSON with that of a form.
        let looks_like_json = json.starts_with(b"{") || json.starts_with(b"[");
        // JSON could also be in UTF-16 or follow a comment. A real form would have these characters escaped.
        let may_be_hidden_json = || body.contains(&0) || (body.contains(&b'{') && body.contains(&b'"'));
        Ok(match mime_type.essence_str() {
            "multipart/form-data" => Self::Multipart,
            "application/x-www-form-urlencoded" if !looks_like_json && may_be_hidden_json() => Self::Other,
            "application/x-www-form-urlencoded" if !looks_like_json => Self::Form,
            // This JSON can also be parsed as a form, which would give different values.
            "application/x-www-form-urlencoded" if body.contains(&b'=') => Self::Other,
            _ if mime_type.type_() == mime::MULTIPART => Self::Unclear("is in a multipart body that is not a form"),
            _ if looks_like_json || mime_type.subtype() == mime::JSON => Self::Json(json),
            _ => Self::Other,
        })
    }
}

/// Returns the body's JSON object, and fails if a server could read the body as anything else.
pub(super) fn require_json(format: BodyFormat<'_>) -> Result<&RawValue> {
    match format {
        BodyFormat::Json(text) if text.starts_with(b"{") => serde_json::from_slice(text).map_err(json::malformed),
        _ => Err(not_a_json_object()),
    }
}

pub(super) fn not_a_json_object() -> Error {
    Error::invalid("Invalid request: its body must be one JSON object in UTF-8, sent as application/json")
}

pub(super) fn unclear_form() -> Error {
    Error::invalid("Invalid request: its multipart form could be read in several ways")
}

/// The fields of a multipart form that a rule can use.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum FormFields {
    /// This gives the same result whether the form is buffered in full or streams.
    BeforeFirstFile,
    All,
}

/// Looks up a value in the body. `keys` is the name of a form field, or the dot-separated path to a JSON value.
pub(super) fn find(
    source: &Source,
    keys: &str,
    headers: &HeaderMap,
    body: &Bytes,
    fields: FormFields,
) -> Result<Value> {
    match BodyFormat::detect(headers, body)? {
        BodyFormat::Empty => Ok(Value::Missing),
        BodyFormat::Unclear(reason) => Ok(Value::Unclear(reason)),
        BodyFormat::Multipart => find_in_multipart(source, keys, headers, body, fields),
        _ if matches!(source, Source::File(_)) => Ok(Value::Missing),
        BodyFormat::Form => ValueSearch::new(source).in_fields(body, keys),
        BodyFormat::Json(json) => find_in_json(source, keys, json),
        BodyFormat::Other => Ok(Value::Unclear("is in a body that is not plainly either JSON or a form")),
    }
}

fn find_in_json(source: &Source, keys: &str, json: &[u8]) -> Result<Value> {
    let malformed = |cause: serde_json::Error| source.error(&format!("cannot be read: the body is not JSON ({cause})"));
    let mut value: &RawValue = serde_json::from_slice(json).map_err(malformed)?;
    for key in keys.split('.') {
        if !json::is_object(value) {
            // The server may treat an array as a batch of requests, or parse a string as JSON again.
            let unclear = Value::Unclear("is looked for in a JSON array or string, rather than in an object");
            return Ok(if value.get().starts_with(['[', '"']) { unclear } else { Value::Missing });
        }
        let mut count = 0;
        let mut exact = None;
        json::walk(value, malformed, &mut |name, member| {
            // Parsers written in C truncate a key at a NUL.
            count += usize::from(fold_case(name.split('\0').next().unwrap_or_default()).eq(fold_case(key)));
            exact = exact.or((name == key).then_some(member));
            Ok(())
        })?;
        value = match (count, exact) {
            (0, _) => return Ok(Value::Missing),
            (1, Some(value)) => value,
            (1, None) => return Ok(Value::Unclear(LOOKALIKE)),
            _ => return Err(source.duplicate_error()),
        };
    }
    serde_json::from_str(value.get()).map(Value::Text).map_err(|_| source.error("is not a string"))
}

/// Returns the boundary of a multipart form, or `None` if the body is not one or does not have exactly one boundary.
pub(super) fn multipart_boundary(headers: &HeaderMap) -> Option<String> {
    let mime_type = content_type(headers)?;
    let mut boundaries = mime_type.params().filter(|(name, _)| name.as_str().starts_with("boundary"));
    let (Some((_, boundary)), None) = (boundaries.next(), boundaries.next()) else { return None };
    (mime_type.essence_str() == "multipart/form-data").then(|| boundary.to_string())
}

/// Returns a part's name, given its delimiter and headers, or `None` if parsers could disagree about the name.
pub(super) fn parse_part_name(head: &[u8], boundary: &str) -> Option<String> {
    let chunks = stream::iter([Ok::<_, Infallible>(Bytes::copy_from_slice(head))]);
    let part = multer::Multipart::new(chunks, boundary).next_field().now_or_never()?.ok()??;
    let name = part.name()?;
    (has_plain_delimiters(head, boundary) && has_plain_name(part.headers(), name, part.file_name().is_some()))
        .then(|| name.to_owned())
}

/// Returns the name of each part of a multipart form, or of the beginning of one.
pub(super) fn part_names(headers: &HeaderMap, body: &[u8]) -> Result<Vec<String>> {
    let boundary = multipart_boundary(headers).filter(|boundary| has_plain_delimiters(body, boundary));
    let boundary = boundary.ok_or_else(unclear_form)?;
    let name_at = |start: usize| {
        let length = memchr::memmem::find(&body[start..], END_OF_HEADERS)? + END_OF_HEADERS.len();
        parse_part_name(&body[start..start + length], &boundary)
    };
    let delimiter = format!("--{boundary}\r\n");
    let starts = memchr::memmem::find_iter(body, &delimiter).take(MAX_PARTS + 1);
    let names = starts.map(name_at).collect::<Option<Vec<String>>>().ok_or_else(unclear_form)?;
    if names.len() > MAX_PARTS {
        return Err(Error::invalid(format!("A multipart form can have at most {MAX_PARTS} parts")));
    }
    Ok(names)
}

fn find_in_multipart(
    source: &Source,
    name: &str,
    headers: &HeaderMap,
    body: &Bytes,
    fields: FormFields,
) -> Result<Value> {
    let boundary = multipart_boundary(headers).filter(|boundary| has_plain_delimiters(body, boundary));
    let Some(boundary) = boundary else { return Ok(Value::Unclear(UNCLEAR_MULTIPART)) };
    let chunks = stream::iter([Ok::<_, Infallible>(body.clone())]);
    let mut form = multer::Multipart::new(chunks, boundary);
    let mut search = ValueSearch::new(source);
    let mut is_after_file = false;
    let malformed = || source.error("cannot be read: the body is not a valid multipart form");
    loop {
        // The body is already in memory, so the future is always ready.
        let part = match form.next_field().now_or_never() {
            Some(Ok(Some(part))) => part,
            Some(Ok(None)) => break,
            // `body` may be only a prefix of the real body, which ends where the first file's content begins.
            Some(Err(IncompleteFieldData { .. } | IncompleteHeaders | IncompleteStream)) if is_after_file => break,
            _ => return Err(malformed()),
        };
        let part_name = part.name().unwrap_or_default().to_owned();
        let is_file = part.file_name().is_some();
        if !has_plain_name(part.headers(), &part_name, is_file) {
            return Ok(Value::Unclear(UNCLEAR_MULTIPART));
        }
        let is_in_view = !is_after_file || fields == FormFields::All;
        let has_other_headers = part.headers().keys().any(|header| header != CONTENT_DISPOSITION);
        if let Source::File(_) = source {
            match plain_file_name(part.headers(), name) {
                Some(file_name) => search.found(file_name)?,
                None if looks_like(&part_name, name) => search.found_lookalike()?,
                None => {}
            }
        } else if part_name == name && is_file {
            return Err(source.error("is a file, not a string"));
        } else if part_name == name && is_in_view && (!has_other_headers || is_plain_text(part.headers())) {
            search.found(&part.bytes().now_or_never().and_then(Result::ok).ok_or_else(malformed)?)?;
        } else if looks_like(&part_name, name) {
            search.found_lookalike()?;
        }
        is_after_file |= is_file;
    }
    // A field that has not been found could still follow the file, in the part of the body that was not read.
    let value = Some(search.value()).filter(|value| *value != Value::Missing || !is_after_file);
    Ok(value.unwrap_or(Value::Unclear("does not come before the form's first file")))
}

/// Rejects what parsers disagree about: a preamble, text after the end, or a delimiter that is not between two CRLFs.
fn has_plain_delimiters(body: &[u8], boundary: &str) -> bool {
    let delimiter = format!("--{boundary}");
    let is_plain = |at: usize| {
        let after = &body[at + delimiter.len()..];
        let is_last = after.strip_prefix(b"--").is_some_and(|rest| rest.trim_ascii().is_empty());
        (at == 0 || body[..at].ends_with(b"\r\n")) && (after.starts_with(b"\r\n") || is_last)
    };
    body.starts_with(delimiter.as_bytes()) && memchr::memmem::find_iter(body, &delimiter).all(is_plain)
}

/// Rejects the spellings of a part's name that parsers disagree about: escapes, `name*=` and a second name.
fn has_plain_name(headers: &HeaderMap, name: &str, is_file: bool) -> bool {
    let mut dispositions = headers.get_all(CONTENT_DISPOSITION).iter().map(|value| value.as_bytes());
    let (Some(disposition), None) = (dispositions.next(), dispositions.next()) else { return false };
    let is_written_as = |start: String| match disposition.strip_prefix(start.as_bytes()) {
        Some(rest) if is_file => {
            let compact = String::from_utf8_lossy(rest).to_ascii_lowercase().replace([' ', '\t'], "");
            rest.starts_with(b"; filename") && !compact.replace(";filename", "").contains(";name")
        }
        rest => rest.is_some_and(<[u8]>::is_empty),
    };
    !name.contains(['\\', '%'])
        && (is_written_as(format!("form-data; name=\"{name}\"")) || is_written_as(format!("form-data; name={name}")))
}

/// Returns the file name in the field `name`, or `None` if servers could disagree: a folder, an escape, a second name.
fn plain_file_name<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a [u8]> {
    let start = format!("form-data; name=\"{name}\"; filename=\"");
    let file_name = headers.get(CONTENT_DISPOSITION)?.as_bytes().strip_prefix(start.as_bytes())?.strip_suffix(b"\"")?;
    (!file_name.iter().any(|byte| b"\"\\/%;".contains(byte))).then_some(file_name)
}

/// Returns whether a part's headers declare no charset or transfer encoding that would change how its bytes are read.
fn is_plain_text(headers: &HeaderMap) -> bool {
    let is_identity =
        |value: &[u8]| ["7bit", "8bit", "binary"].iter().any(|name| value.eq_ignore_ascii_case(name.as_bytes()));
    headers.iter().all(|(name, value)| match name.as_str() {
        "content-type" => value.to_str().ok().and_then(|text| text.parse().ok()).is_some_and(|mime| is_utf8(&mime)),
        "content-transfer-encoding" => is_identity(value.as_bytes()),
        _ => true,
    })
}

/// Returns whether a content type declares no charset other than UTF-8. A charset inside another parameter's quoted
/// value counts too, because some upstreams split the header at every semicolon.
fn is_utf8(mime_type: &Mime) -> bool {
    mime_type.params().all(|(name, value)| {
        let parameter = format!("{name}={value}").to_ascii_lowercase();
        matches!(parameter.as_str(), "charset=utf-8" | "charset=utf8") || !parameter.contains("charset")
    })
}
