//! Parses URL-encoded and multipart forms for scripts.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::convert::Infallible;

use axum::body::Bytes;
use axum::http::HeaderName;
use axum::http::header::{CONTENT_DISPOSITION, CONTENT_TYPE};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use encoding_rs::{Encoding, UTF_8};
use futures_util::{FutureExt, stream};
use percent_encoding::percent_decode;
use serde::{Serialize, Serializer};

use super::header::ParsedHeader;
use crate::error::{Error, Result, quoted};

/// A parsed form. It serializes as a JSON object in which a repeated field has an array of values.
#[derive(Default)]
pub(super) struct Form(BTreeMap<String, Vec<Field>>);

#[derive(Serialize)]
#[serde(untagged)]
enum Field {
    Text(String),
    File { filename: Option<String>, content_type: Option<String>, content_base64: String },
}

/// Decodes `bytes`, by default as UTF-8. Returns `None` if any character is invalid in that encoding.
pub(super) fn decode<'a>(bytes: &'a [u8], encoding: Option<&'static Encoding>) -> Option<Cow<'a, str>> {
    encoding.unwrap_or(UTF_8).decode_without_bom_handling_and_without_replacement(bytes)
}

fn decode_error(name: &str, encoding: Option<&'static Encoding>) -> Error {
    let name = quoted(name);
    let charset = encoding.unwrap_or(UTF_8).name();
    Error::invalid(format!("The form's field {name} is not {charset}. Name its charset in Content-Type."))
}

impl Form {
    /// Parses a URL-encoded form. `form_urlencoded` is not used because it silently replaces anything but UTF-8.
    pub(super) fn url_encoded(body: &[u8], encoding: Option<&'static Encoding>) -> Result<Self> {
        let unescape = |escaped: &[u8]| {
            let spaced: Vec<u8> = escaped.iter().map(|&byte| if byte == b'+' { b' ' } else { byte }).collect();
            decode(&Cow::from(percent_decode(&spaced)), encoding).map(Cow::into_owned)
        };
        let mut form = Self::default();
        for pair in body.split(|&byte| byte == b'&').filter(|pair| !pair.is_empty()) {
            let mut halves = pair.splitn(2, |&byte| byte == b'=');
            let name = halves.next().unwrap_or_default();
            let value = halves.next().unwrap_or_default();
            let unescaped = unescape(name).zip(unescape(value));
            let (name, value) = unescaped.ok_or_else(|| decode_error(&String::from_utf8_lossy(name), encoding))?;
            form.0.entry(name).or_default().push(Field::Text(value));
        }
        Ok(form)
    }

    pub(super) fn multipart(body: &Bytes, body_type: &ParsedHeader) -> Result<Self> {
        let malformed = |cause: &str| Error::invalid(format!("The body is no multipart form: {cause}"));
        let boundary = body_type.get("boundary").ok_or_else(|| malformed("Content-Type names no boundary"))?;
        let mut parts = multer::Multipart::new(stream::iter([Ok::<_, Infallible>(body.clone())]), boundary);
        let unreadable = || malformed("it is cut short, or its parts do not lie between its boundaries");
        let mut form = Self::default();
        // The whole body is in memory, so these futures are always ready.
        while let Some(part) = parts.next_field().now_or_never().and_then(Result::ok).ok_or_else(unreadable)? {
            let header = |name: HeaderName| part.headers().get(name).map(|value| ParsedHeader::parse(value.as_bytes()));
            let disposition = header(CONTENT_DISPOSITION).unwrap_or_default();
            let part_type = header(CONTENT_TYPE);
            let name = disposition.get("name").ok_or_else(|| malformed("a part has no name"))?;
            let bytes = part.bytes().now_or_never().and_then(Result::ok).ok_or_else(unreadable)?;
            let encoding = part_type.as_ref().and_then(ParsedHeader::charset).or(body_type.charset());
            let filename = disposition.filename();
            let content_type = part_type.map(|body_type| body_type.essence);
            let is_labelled_text = content_type.as_ref().is_none_or(|essence| essence.starts_with("text/"));
            let field = match (&filename, decode(&bytes, encoding)) {
                (None, Some(text)) => Field::Text(text.into_owned()),
                (None, None) if is_labelled_text => return Err(decode_error(name, encoding)),
                _ => Field::File { filename, content_type, content_base64: STANDARD.encode(&bytes) },
            };
            form.0.entry(name.to_owned()).or_default().push(field);
        }
        Ok(form)
    }
}

impl Serialize for Form {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        #[derive(Serialize)]
        #[serde(untagged)]
        enum OneOrMany<'a> {
            One(&'a Field),
            Many(&'a [Field]),
        }
        serializer.collect_map(self.0.iter().map(|(name, fields)| match fields.as_slice() {
            [field] => (name, OneOrMany::One(field)),
            fields => (name, OneOrMany::Many(fields)),
        }))
    }
}
