//! A webhook's body, and the arguments that it stands for.

use std::borrow::Cow;

use axum::body::Bytes;
use axum::http::header::CONTENT_TYPE;
use encoding_rs::Encoding;
use mime::Mime;
use serde_json::value::RawValue;

use super::form::{Form, charset_of, decoded};
use crate::error::{Error, Result};
use crate::fields::Fields;
use crate::http::Call;
use crate::http::call::{invalid_json, json_text};
use crate::text::from_base64;

/// Unpacked.
pub(in crate::http) struct Content {
    pub(super) bytes: Bytes,
    label: Option<Mime>,
}

impl Content {
    pub(in crate::http) async fn of(call: &Call) -> Result<Self> {
        let parse = |label: &str| label.parse().ok().or_else(|| label.split(';').next()?.trim().parse().ok());
        Ok(Self { bytes: call.unpacked().await?, label: call.header(CONTENT_TYPE).and_then(parse) })
    }

    /// Whether its label says that it is text, or says nothing. `curl -d` calls everything a form.
    fn may_be_text(&self) -> bool {
        self.label.as_ref().is_none_or(|label| {
            let is_or_ends_in = |name: mime::Name<'_>| label.subtype() == name || label.suffix() == Some(name);
            label.type_() == mime::TEXT
                || [mime::JSON, mime::XML, mime::WWW_FORM_URLENCODED].into_iter().any(is_or_ends_in)
        })
    }

    /// A binary format may happen to be valid UTF-8, so the label counts too.
    pub(super) fn is_binary(&self) -> bool {
        let is_multipart = self.label.as_ref().is_some_and(|label| label.type_() == mime::MULTIPART);
        let is_plain = str::from_utf8(&self.bytes).is_ok_and(|text| !text.contains('\0'));
        !self.bytes.is_empty() && !(is_plain && (self.may_be_text() || is_multipart))
    }

    /// As UTF-8 if it is that, or else by its byte-order mark or its label's charset.
    pub(super) fn text(&self) -> Option<Cow<'_, str>> {
        str::from_utf8(&self.bytes).ok().map(Cow::Borrowed).or_else(|| {
            let marked = Encoding::for_bom(&self.bytes).map(|(encoding, _)| encoding);
            decoded(&self.bytes, marked.or(self.label.as_ref().and_then(charset_of))).filter(|_| self.may_be_text())
        })
    }

    /// Whatever its label. An empty body is `{}`.
    pub(super) fn json(&self) -> Result<Box<RawValue>> {
        let text = self.text().ok_or_else(|| Error::invalid("The body is not UTF-8. Only a trigger takes binary."))?;
        serde_json::from_str(json_text(&text)).map_err(invalid_json)
    }

    /// For a body that is no JSON. `None` where it is not meant as a form either.
    pub(super) fn form(&self) -> Option<Result<Form>> {
        let label = self.label.as_ref()?;
        // Mistyped JSON must get JSON's error, and not pass for a form with one odd field.
        let may_be_form = || {
            let start = self.bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&self.bytes).trim_ascii_start();
            self.bytes.contains(&b'=') && !start.first().is_some_and(|byte| b"{[\"'".contains(byte))
        };
        match label.essence_str() {
            "application/x-www-form-urlencoded" if may_be_form() => Some(Form::url_encoded(&self.bytes, label)),
            "multipart/form-data" => Some(Form::multipart(&self.bytes, label)),
            _ => None,
        }
    }

    /// For a script or a flow, as JSON.
    pub(in crate::http) fn arguments(&self) -> Result<Box<RawValue>> {
        self.json()
            .or_else(|no_json| serde_json::value::to_raw_value(&self.form().ok_or(no_json)??).map_err(Error::internal))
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
