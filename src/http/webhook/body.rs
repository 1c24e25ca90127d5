//! Decodes a webhook's body into job arguments.

use std::borrow::Cow;

use axum::body::Bytes;
use axum::http::header::CONTENT_TYPE;
use mime::Mime;
use serde::Deserialize;
use serde_json::value::{RawValue, to_raw_value};
use utoipa::IntoParams;

use super::form::{Form, charset, decode_text, may_be_text};
use crate::error::{Error, Result};
use crate::fields::Fields;
use crate::http::RequestContext;
use crate::http::extract::{invalid_json, trim_json};
use crate::http::spec::{ANY_JSON_BODY, DocumentInput, RouteSpec};
use crate::policy::content_type;
use crate::text::{self, from_base64};

pub(in crate::http) struct WebhookBody {
    pub(super) bytes: Bytes,
    /// The body's type, or `None` if `Content-Type` is missing or malformed.
    content_type: Option<Mime>,
    is_type_malformed: bool,
}

impl DocumentInput for WebhookBody {
    fn document(route: &mut RouteSpec) {
        route.body = Some(ANY_JSON_BODY);
    }
}

impl WebhookBody {
    pub(in crate::http) async fn decompress(context: &RequestContext) -> Result<Self> {
        let content_type = content_type(&context.parts.headers);
        let is_type_malformed = content_type.is_none() && context.parts.headers.contains_key(CONTENT_TYPE);
        Ok(Self { bytes: context.decompressed_body().await?, content_type, is_type_malformed })
    }

    /// Returns whether the body is binary. The content type counts too, because binary data can be valid UTF-8.
    pub(super) fn is_binary(&self) -> bool {
        let is_plain = str::from_utf8(&self.bytes).is_ok_and(|text| !text.contains('\0'));
        let is_text_type = |mime: &Mime| may_be_text(mime) || mime.type_() == mime::MULTIPART;
        let is_text = is_plain && self.content_type.as_ref().is_none_or(is_text_type);
        !is_text && !self.bytes.is_empty()
    }

    pub(super) fn text(&self) -> Option<Cow<'_, str>> {
        let content_type = self.content_type.as_ref();
        decode_text(&self.bytes, content_type, content_type.and_then(charset))
    }

    /// Parses the body as JSON, regardless of its content type. An empty body is treated as `{}`.
    pub(super) fn json(&self) -> Result<Box<RawValue>> {
        let not_text = || {
            Error::invalid("The body is not UTF-8, or does not match its charset. Only a trigger accepts binary data.")
        };
        serde_json::from_str(trim_json(&self.text().ok_or_else(not_text)?)).map_err(invalid_json)
    }

    /// Parses a body that is not JSON as a form. Returns `None` if it does not appear to be a form either.
    pub(super) fn form(&self) -> Option<Result<Form>> {
        if self.is_type_malformed {
            let message =
                "The body is not JSON, and its Content-Type is malformed. Write it like text/plain; charset=utf-8.";
            return Some(Err(Error::invalid(message)));
        }
        let content_type = self.content_type.as_ref()?;
        match content_type.essence_str() {
            "multipart/form-data" => Some(Form::multipart(&self.bytes, content_type)),
            "application/x-www-form-urlencoded" => {
                let (text, encoding, is_malformed) = text::decode_lossy(&self.bytes, charset(content_type));
                let text = text.trim_ascii();
                // XML and malformed JSON must not be mistaken for a form with one odd field.
                let may_be_form = text.contains('=') && !text.starts_with(['{', '[', '"', '\'', '<']);
                let undecodable = || format!("The form is not {}. Name its charset in Content-Type.", encoding.name());
                may_be_form.then(|| {
                    if is_malformed { Err(Error::invalid(undecodable())) } else { Form::url_encoded(text, encoding) }
                })
            }
            _ => None,
        }
    }

    /// Returns the arguments for a script or a flow: the body as JSON if it parses, or else the fields of its form.
    pub(in crate::http) fn arguments(&self) -> Result<Box<RawValue>> {
        self.json().or_else(|json_error| to_raw_value(&self.form().ok_or(json_error)??).map_err(Error::internal))
    }
}

#[derive(Deserialize, IntoParams)]
pub(in crate::http) struct PayloadQuery {
    /// The arguments as base64-encoded JSON, for senders that can only open a URL.
    payload: Option<String>,
}

pub(in crate::http) fn arguments_in_query(query: Fields<'_>) -> Result<Option<Box<RawValue>>> {
    let PayloadQuery { payload: Some(payload) } = query.deserialize()? else { return Ok(None) };
    // Query decoding turns an unescaped plus sign into a space.
    let bytes = from_base64(&payload.replace(' ', "+")).ok_or_else(|| Error::invalid("payload is not base64url"))?;
    let (text, _) = text::decode(&bytes, None).ok_or_else(|| Error::invalid("payload, once decoded, is not UTF-8"))?;
    let json_error = |cause: serde_json::Error| Error::invalid(format!("payload, once decoded, is not JSON: {cause}"));
    serde_json::from_str(trim_json(&text)).map(Some).map_err(json_error)
}
