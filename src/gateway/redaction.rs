//! Redacts the secrets in `upstream_headers` from a response's body as it streams.

use std::sync::Arc;

use axum::http::HeaderMap;
use axum::http::header::CONTENT_TYPE;
use bytes::{Bytes, BytesMut};

use super::secret_finder::{SecretFinder, SecretMatch};
use crate::error::Result;
use crate::policy::content_type;
use crate::rewrite::Rewrite;

const PLACEHOLDER: &[u8] = b"[hidden]";

/// Returns whether a response could be text. A response without a valid content type is assumed to be text.
pub(super) fn may_be_text(headers: &HeaderMap) -> bool {
    const TEXT_FORMATS: [&str; 12] =
        ["xml", "html", "-text", "yaml", "toml", "script", "urlencoded", "graphql", "sql", "-sh", "pem-file", "jwt"];
    let Some(mime) = content_type(headers) else { return true };
    matches!(mime.type_().as_str(), "text" | "message" | "multipart")
        || TEXT_FORMATS.iter().any(|name| mime.essence_str().ends_with(name))
        || mime.essence_str().contains("json")
        || headers.get_all(CONTENT_TYPE).iter().count() > 1
        // Some servers add a charset to `application/octet-stream` too.
        || (mime.get_param(mime::CHARSET).is_some() && mime.essence_str() != "application/octet-stream")
}

pub(super) struct SecretRedactor {
    finder: Arc<SecretFinder>,
    /// Whether the replacement is padded with `*` to the secret's length, so that sizes and ranges stay right.
    keeps_length: bool,
    /// The end of the previous chunk, held back because it may be the start of a secret.
    pending: Bytes,
}

impl SecretRedactor {
    pub(super) fn new(finder: Arc<SecretFinder>, keeps_length: bool) -> Self {
        Self { finder, keeps_length, pending: Bytes::new() }
    }

    fn redact(&mut self, mut text: Bytes, is_complete: bool) -> Bytes {
        let mut output = BytesMut::new();
        loop {
            match self.finder.find(&text, is_complete) {
                SecretMatch::Full(range) => {
                    output.extend_from_slice(&text.split_to(range.end)[..range.start]);
                    let length = output.len() + if self.keeps_length { range.len() } else { PLACEHOLDER.len() };
                    output.extend_from_slice(PLACEHOLDER);
                    output.resize(length, b'*');
                }
                SecretMatch::Partial(start) => break self.pending = text.split_off(start),
                SecretMatch::Nothing => break,
            }
        }
        if output.is_empty() {
            return text;
        }
        output.extend_from_slice(&text);
        output.freeze()
    }
}

impl Rewrite for SecretRedactor {
    fn push(&mut self, chunk: Bytes) -> Result<Bytes> {
        let pending = std::mem::take(&mut self.pending);
        Ok(self.redact(if pending.is_empty() { chunk } else { [pending, chunk].concat().into() }, false))
    }

    fn finish(&mut self) -> Result<Bytes> {
        let pending = std::mem::take(&mut self.pending);
        Ok(self.redact(pending, true))
    }
}

#[cfg(test)]
mod tests {
    use base64::Engine;
    use base64::engine::general_purpose::{STANDARD, URL_SAFE};

    use super::*;

    /// A secret with characters that URLs, JSON and HTML escape. The `~~~???` puts `+` and `/` into its Base64.
    const KEY: &str = "sk-a+b/c=%25&\"\\é~~~???0123";

    fn new_redactor(keeps_length: bool) -> SecretRedactor {
        let mut finder = SecretFinder::default();
        finder.add(KEY);
        SecretRedactor::new(Arc::new(finder), keeps_length)
    }

    /// Returns the redacted text. Also asserts that the chunk size makes no difference, and that length can be kept.
    fn redacted(text: &[u8]) -> String {
        let in_chunks = |size: usize, keeps_length: bool| {
            let mut redactor = new_redactor(keeps_length);
            let mut output: Vec<Bytes> =
                text.chunks(size).map(|chunk| redactor.push(chunk.to_vec().into()).unwrap()).collect();
            output.push(redactor.finish().unwrap());
            output.concat()
        };
        let whole = in_chunks(text.len(), false);
        for size in [1, 2, 3, 7] {
            assert_eq!(in_chunks(size, false), whole);
            assert_eq!(in_chunks(size, true).len(), text.len());
        }
        String::from_utf8(whole).unwrap()
    }

    #[test]
    fn secret_is_redacted_in_common_encodings() {
        let in_url = |text: &str| form_urlencoded::byte_serialize(text.as_bytes()).collect::<String>();
        let in_json = |text: &str| serde_json::to_string(text).unwrap().trim_matches('"').replace('/', "\\/");
        for encoded in [
            KEY.to_owned(),
            in_url(KEY),
            in_url(KEY).to_lowercase(),
            in_url(&in_url(KEY)),
            in_json(KEY),
            in_json(&in_json(KEY)),
            in_json(KEY).replace('+', "\\u002B").replace('&', "\\u0026").replace('é', "\\u00e9"),
            KEY.replace('&', "&amp;").replace('"', "&quot;").replace('+', "&#43;").replace('/', "&#x2F;"),
            hex::encode(KEY),
            hex::encode_upper(KEY),
        ] {
            let text = format!("sk-{encoded} and {encoded}");
            assert_eq!(redacted(text.as_bytes()), "sk-[hidden] and [hidden]", "{encoded}");
        }
        let utf16: Vec<u8> = KEY.encode_utf16().flat_map(u16::to_be_bytes).collect();
        assert_eq!(redacted(&utf16), "\0[hidden]");
    }

    #[test]
    fn secret_is_redacted_in_base64_at_any_offset() {
        for before in ["", "u:", "Bearer ", "abc"] {
            for alphabet in [STANDARD, URL_SAFE] {
                let result = redacted(alphabet.encode(format!("{before}{KEY}")).as_bytes());
                let (start, end) = result.split_once("[hidden]").unwrap();
                assert!(start.len() <= (before.len() * 8).div_ceil(6) && end.len() <= 3, "{result}");
            }
        }
    }

    #[test]
    fn only_a_partial_secret_is_held_back() {
        let mut redactor = new_redactor(false);
        assert_eq!(redactor.push("data: sk-b\n\n".into()).unwrap(), "data: sk-b\n\n");
        assert_eq!(redactor.push("a sk-a%2".into()).unwrap(), "a ");
        assert_eq!(redactor.finish().unwrap(), "sk-a%2");
    }
}
