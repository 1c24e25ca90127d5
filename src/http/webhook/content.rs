//! A webhook's body, and the arguments that it stands for.

use std::borrow::Cow;

use axum::body::Bytes;
use axum::http::header::CONTENT_TYPE;
use encoding_rs::Encoding;
use serde_json::value::RawValue;

use super::form::{Form, decoded};
use super::label::Label;
use crate::error::{Error, Result};
use crate::fields::Fields;
use crate::http::Call;
use crate::http::call::{invalid_json, json_text};
use crate::text::from_base64;

const URL_ENCODED: &str = "application/x-www-form-urlencoded";
const MULTIPART: &str = "multipart/form-data";

/// Unpacked.
pub(in crate::http) struct Content {
    pub(super) bytes: Bytes,
    label: Label,
}

impl Content {
    pub(in crate::http) async fn of(call: &Call) -> Result<Self> {
        let label = call.parts.headers.get(CONTENT_TYPE).map(|label| Label::parse(label.as_bytes()));
        Ok(Self { bytes: call.unpacked().await?, label: label.unwrap_or_default() })
    }

    /// Whether its label says that it is text, or says nothing. `curl -d` calls everything a form.
    fn may_be_text(&self) -> bool {
        let essence = self.label.essence.as_str();
        let ends_as_text = ["/json", "+json", "/xml", "+xml"].iter().any(|end| essence.ends_with(end));
        ends_as_text || essence.starts_with("text/") || matches!(essence, "" | URL_ENCODED)
    }

    /// A binary format may happen to be valid UTF-8, so the label counts too.
    pub(super) fn is_binary(&self) -> bool {
        let is_plain = str::from_utf8(&self.bytes).is_ok_and(|text| !text.contains('\0'));
        !self.bytes.is_empty() && !(is_plain && (self.may_be_text() || self.label.essence == MULTIPART))
    }

    /// By its byte-order mark, or else its label.
    fn encoding(&self) -> Option<&'static Encoding> {
        Encoding::for_bom(&self.bytes).map(|(encoding, _)| encoding).or(self.label.charset())
    }

    /// As UTF-8 if it is that, since senders name other charsets in error.
    pub(super) fn text(&self) -> Option<Cow<'_, str>> {
        let as_named = || decoded(&self.bytes, self.encoding()).filter(|_| self.may_be_text());
        str::from_utf8(&self.bytes).ok().map(Cow::Borrowed).or_else(as_named)
    }

    /// For an encoding such as UTF-16, which may pass for UTF-8, and in which `&` and `{` are other bytes.
    fn in_utf8(&self) -> Option<Self> {
        let encoding = self.encoding().filter(|encoding| !encoding.is_ascii_compatible() && self.may_be_text())?;
        let bytes = decoded(&self.bytes, Some(encoding))?.into_owned().into();
        Some(Self { bytes, label: Label::parse(self.label.essence.as_bytes()) })
    }

    /// Whatever its label. An empty body is `{}`.
    pub(super) fn json(&self) -> Result<Box<RawValue>> {
        let text = self.text().ok_or_else(|| Error::invalid("The body is not UTF-8. Only a trigger takes binary."))?;
        serde_json::from_str(json_text(&text)).map_err(invalid_json)
    }

    /// For a body that is no JSON. `None` where it is not meant as a form either.
    pub(super) fn form(&self) -> Option<Result<Form>> {
        if let Some(recoded) = self.in_utf8() {
            return recoded.form();
        }
        let text = self.bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&self.bytes).trim_ascii();
        // XML and mistyped JSON must not pass for a form with one odd field.
        let may_be_form = text.contains(&b'=') && !text.first().is_some_and(|byte| b"{[\"'<".contains(byte));
        match self.label.essence.as_str() {
            URL_ENCODED if may_be_form => Some(Form::url_encoded(text, self.encoding())),
            MULTIPART => Some(Form::multipart(&self.bytes, &self.label)),
            _ => None,
        }
    }

    /// For a script or a flow, as JSON.
    pub(in crate::http) fn arguments(&self) -> Result<Box<RawValue>> {
        self.json().or_else(|no_json| match self.in_utf8() {
            Some(recoded) => recoded.arguments(),
            None => serde_json::value::to_raw_value(&self.form().ok_or(no_json)??).map_err(Error::internal),
        })
    }
}

/// The JSON in `?payload=`, for a sender that can only open a URL.
pub(in crate::http) fn arguments_in_query(query: Fields<'_>) -> Result<Option<Box<RawValue>>> {
    let Some(payload) = query.only("payload")? else { return Ok(None) };
    // A plus that was not escaped has become a space.
    let bytes = from_base64(&payload.replace(' ', "+")).ok_or_else(|| Error::invalid("payload is not base64url"))?;
    let text = str::from_utf8(&bytes).map_err(|_| Error::invalid("payload, once decoded, is not UTF-8"))?;
    let no_json = |cause: serde_json::Error| Error::invalid(format!("payload, once decoded, is no JSON: {cause}"));
    serde_json::from_str(json_text(text)).map(Some).map_err(no_json)
}
