//! Decodes a webhook's body into job arguments.

use std::borrow::Cow;

use axum::body::Bytes;
use axum::http::header::CONTENT_TYPE;
use encoding_rs::Encoding;
use serde_json::value::RawValue;

use super::form::{Form, decode};
use super::header::ParsedHeader;
use crate::error::{Error, Result};
use crate::fields::Fields;
use crate::http::RequestContext;
use crate::http::context::{invalid_json, trim_json};
use crate::text::from_base64;

const URL_ENCODED: &str = "application/x-www-form-urlencoded";
const MULTIPART: &str = "multipart/form-data";

/// A decompressed request body and its `Content-Type`.
pub(in crate::http) struct WebhookBody {
    pub(super) bytes: Bytes,
    content_type: ParsedHeader,
}

impl WebhookBody {
    pub(in crate::http) async fn decompress(context: &RequestContext) -> Result<Self> {
        let content_type =
            context.parts.headers.get(CONTENT_TYPE).map(|content_type| ParsedHeader::parse(content_type.as_bytes()));
        Ok(Self { bytes: context.decompressed_body().await?, content_type: content_type.unwrap_or_default() })
    }

    /// Returns whether the content type is textual or missing. Forms count, because `curl -d` labels any body as one.
    fn may_be_text(&self) -> bool {
        let essence = self.content_type.essence.as_str();
        let ends_as_text = ["/json", "+json", "/xml", "+xml"].iter().any(|end| essence.ends_with(end));
        ends_as_text || essence.starts_with("text/") || matches!(essence, "" | URL_ENCODED)
    }

    /// Returns whether the body is binary. The content type counts too, because binary data can be valid UTF-8.
    pub(super) fn is_binary(&self) -> bool {
        let is_plain = str::from_utf8(&self.bytes).is_ok_and(|text| !text.contains('\0'));
        !self.bytes.is_empty() && !(is_plain && (self.may_be_text() || self.content_type.essence == MULTIPART))
    }

    /// Returns the encoding that the byte-order mark indicates, or else the content type's charset.
    fn encoding(&self) -> Option<&'static Encoding> {
        Encoding::for_bom(&self.bytes).map(|(encoding, _)| encoding).or(self.content_type.charset())
    }

    /// Returns the body as text. UTF-8 is tried first, because senders often declare another charset by mistake.
    pub(super) fn text(&self) -> Option<Cow<'_, str>> {
        let in_declared_charset = || decode(&self.bytes, self.encoding()).filter(|_| self.may_be_text());
        str::from_utf8(&self.bytes).ok().map(Cow::Borrowed).or_else(in_declared_charset)
    }

    /// Converts the body to UTF-8 if its encoding is not ASCII-compatible. UTF-16, for example, can look like valid
    /// UTF-8, but encodes `&` and `{` differently.
    fn to_utf8(&self) -> Option<Self> {
        let encoding = self.encoding().filter(|encoding| !encoding.is_ascii_compatible() && self.may_be_text())?;
        let bytes = decode(&self.bytes, Some(encoding))?.into_owned().into();
        Some(Self { bytes, content_type: ParsedHeader::parse(self.content_type.essence.as_bytes()) })
    }

    /// Parses the body as JSON, regardless of its content type. An empty body is treated as `{}`.
    pub(super) fn json(&self) -> Result<Box<RawValue>> {
        let text = self.text().ok_or_else(|| Error::invalid("The body is not UTF-8. Only a trigger takes binary."))?;
        serde_json::from_str(trim_json(&text)).map_err(invalid_json)
    }

    /// Parses a body that is not JSON as a form. Returns `None` if it does not appear to be a form either.
    pub(super) fn form(&self) -> Option<Result<Form>> {
        if let Some(recoded) = self.to_utf8() {
            return recoded.form();
        }
        let text = self.bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&self.bytes).trim_ascii();
        // XML and malformed JSON must not be mistaken for a form with one odd field.
        let may_be_form = text.contains(&b'=') && !text.first().is_some_and(|byte| b"{[\"'<".contains(byte));
        match self.content_type.essence.as_str() {
            URL_ENCODED if may_be_form => Some(Form::url_encoded(text, self.encoding())),
            MULTIPART => Some(Form::multipart(&self.bytes, &self.content_type)),
            _ => None,
        }
    }

    /// Returns the JSON arguments for a script or a flow.
    pub(in crate::http) fn arguments(&self) -> Result<Box<RawValue>> {
        self.json().or_else(|json_error| match self.to_utf8() {
            Some(recoded) => recoded.arguments(),
            None => serde_json::value::to_raw_value(&self.form().ok_or(json_error)??).map_err(Error::internal),
        })
    }
}

/// Returns the base64-encoded JSON arguments in `?payload=`, which is for senders that can only open a URL.
pub(in crate::http) fn arguments_in_query(query: Fields<'_>) -> Result<Option<Box<RawValue>>> {
    let Some(payload) = query.get_single("payload")? else { return Ok(None) };
    // Query decoding turns an unescaped plus sign into a space.
    let bytes = from_base64(&payload.replace(' ', "+")).ok_or_else(|| Error::invalid("payload is not base64url"))?;
    let text = str::from_utf8(&bytes).map_err(|_| Error::invalid("payload, once decoded, is not UTF-8"))?;
    let json_error = |cause: serde_json::Error| Error::invalid(format!("payload, once decoded, is no JSON: {cause}"));
    serde_json::from_str(trim_json(text)).map(Some).map_err(json_error)
}
