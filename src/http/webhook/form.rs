//! Parses URL-encoded and multipart forms for scripts.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::convert::Infallible;

use axum::body::Bytes;
use axum::http::HeaderValue;
use axum::http::header::CONTENT_DISPOSITION;
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use encoding_rs::{Encoding, UTF_8};
use futures_util::{FutureExt, stream};
use mime::Mime;
use percent_encoding::percent_decode;
use serde::{Serialize, Serializer};

use crate::error::{Error, Result, quoted};
use crate::fields::Fields;
use crate::text::{self, Charset};

/// A parsed form. It serializes as a JSON object in which a repeated field has an array of values.
#[derive(Default)]
pub(super) struct Form(BTreeMap<String, Vec<Field>>);

#[derive(Serialize)]
#[serde(untagged)]
enum Field {
    Text(String),
    File { filename: Option<String>, content_type: Option<String>, content_base64: String },
}

pub(super) fn charset(content_type: &Mime) -> Charset {
    Encoding::for_label(content_type.get_param(mime::CHARSET)?.as_str().as_bytes())
}

/// Returns whether a content type is textual. Forms count, because `curl -d` labels any body as one.
pub(super) fn may_be_text(content_type: &Mime) -> bool {
    let format = content_type.suffix().unwrap_or(content_type.subtype());
    content_type.type_() == mime::TEXT || matches!(format, mime::JSON | mime::XML | mime::WWW_FORM_URLENCODED)
}

/// Decodes text. Data of a binary type counts as text only in UTF-8, since it may begin like UTF-16 by chance.
pub(super) fn decode_text<'a>(bytes: &'a [u8], content_type: Option<&Mime>, charset: Charset) -> Option<Cow<'a, str>> {
    let is_text_type = content_type.is_none_or(may_be_text);
    let (text, encoding) = text::decode(bytes, charset.filter(|_| is_text_type))?;
    (is_text_type || encoding == UTF_8).then_some(text)
}

fn decode_error(name: &str, charset: Charset) -> Error {
    let charset = charset.unwrap_or(UTF_8).name();
    Error::invalid(format!("The form's field {} is not {charset}. Name its charset in Content-Type.", quoted(name)))
}

impl Form {
    pub(super) fn url_encoded(body: &str, encoding: &'static Encoding) -> Result<Self> {
        let unescape = |escaped: &str| {
            // Escapes stand for bytes in the sender's encoding, so the text around them is converted back to it.
            let (bytes, encoding, _) = encoding.encode(escaped);
            text::decode_fragment(&Cow::from(percent_decode(&bytes)), encoding).map(Cow::into_owned)
        };
        let mut form = Self::default();
        // The parser would silently replace escapes that are not UTF-8, so they are hidden from it and decoded here.
        for (name, value) in Fields(body.replace('%', "%25").as_bytes()).pairs() {
            let undecodable = || decode_error(&name, Some(encoding));
            let (name, value) = unescape(&name).zip(unescape(&value)).ok_or_else(undecodable)?;
            form.0.entry(name).or_default().push(Field::Text(value));
        }
        Ok(form)
    }

    pub(super) fn multipart(body: &Bytes, body_type: &Mime) -> Result<Self> {
        let malformed = |cause: &str| Error::invalid(format!("The body is not a valid multipart form: {cause}"));
        let no_boundary = || malformed("Content-Type names no boundary");
        let boundary = body_type.get_param(mime::BOUNDARY).ok_or_else(no_boundary)?;
        let mut parts = multer::Multipart::new(stream::iter([Ok::<_, Infallible>(body.clone())]), boundary.as_str());
        let unreadable = || malformed("it is incomplete, or its parts do not match its boundary");
        let mut form = Self::default();
        // The whole body is in memory, so these futures are always ready.
        while let Some(part) = parts.next_field().now_or_never().and_then(Result::ok).ok_or_else(unreadable)? {
            let name = part.name().ok_or_else(|| malformed("a part has no name in UTF-8"))?.to_owned();
            let filename = part.file_name().map(str::to_owned);
            let disposition = part.headers().get(CONTENT_DISPOSITION).map_or(&[][..], HeaderValue::as_bytes);
            if filename.is_none() && memchr::memmem::find(disposition, b"; filename").is_some() {
                return Err(malformed("a file's name must be in UTF-8, in the parameter filename"));
            }
            let part_type = part.content_type().cloned();
            let charset = part_type.as_ref().and_then(charset).or(charset(body_type));
            let bytes = part.bytes().now_or_never().and_then(Result::ok).ok_or_else(unreadable)?;
            let is_labelled_text = part_type.as_ref().is_none_or(|mime| mime.type_() == mime::TEXT);
            let field = match filename.is_none().then(|| decode_text(&bytes, part_type.as_ref(), charset)) {
                Some(Some(text)) => Field::Text(text.into_owned()),
                Some(None) if is_labelled_text => return Err(decode_error(&name, charset)),
                _ => {
                    let content_type = part_type.map(|mime| mime.essence_str().to_owned());
                    Field::File { filename, content_type, content_base64: STANDARD.encode(&bytes) }
                }
            };
            form.0.entry(name).or_default().push(field);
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
