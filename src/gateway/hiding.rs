//! Redacts the secrets in `upstream_headers` from a response's body as it streams.

use std::sync::Arc;

use axum::http::header::CONTENT_TYPE;
use axum::http::{HeaderMap, HeaderValue};
use bytes::{Bytes, BytesMut};

use super::rewriting::Rewrite;
use super::spellings::{Found, SecretFinder};
use crate::error::Result;
use crate::policy::media_type_of;

const HIDDEN: &[u8] = b"[hidden]";

/// Returns whether a response could be text. A response without a valid content type is assumed to be text.
pub(super) fn may_be_text(headers: &HeaderMap) -> bool {
    let Some(media_type) = media_type_of(headers) else { return true };
    let text_suffixes = [
        "/xml",
        "+xml",
        "html",
        "-text",
        "yaml",
        "toml",
        "script",
        "urlencoded",
        "graphql",
        "sql",
        "-sh",
        "pem-file",
        "/jwt",
    ];
    ["text/", "message/", "multipart/"].iter().any(|kind| media_type.starts_with(kind))
        || media_type.contains("json")
        || text_suffixes.iter().any(|suffix| media_type.ends_with(suffix))
        || headers.get_all(CONTENT_TYPE).iter().count() > 1
        || headers.get(CONTENT_TYPE).is_some_and(names_charset)
}

/// Returns whether a content type has a charset. It ignores `application/octet-stream`, to which some servers add one.
fn names_charset(content_type: &HeaderValue) -> bool {
    let text = String::from_utf8_lossy(content_type.as_bytes()).to_ascii_lowercase();
    text.contains("charset=") && !text.starts_with("application/octet-stream")
}

pub(super) struct HideSecrets {
    finder: Arc<SecretFinder>,
    /// Whether the replacement is padded with `*` to the secret's length, so that sizes and ranges stay right.
    keeps_length: bool,
    /// The end of the previous chunk, held back because it may be the start of a secret.
    held: Bytes,
}

impl HideSecrets {
    pub(super) fn new(finder: Arc<SecretFinder>, keeps_length: bool) -> Self {
        Self { finder, keeps_length, held: Bytes::new() }
    }

    fn hide(&mut self, mut text: Bytes, is_complete: bool) -> Bytes {
        let mut output = BytesMut::new();
        loop {
            match self.finder.find(&text, is_complete) {
                Found::Secret(range) => {
                    output.extend_from_slice(&text.split_to(range.end)[..range.start]);
                    let length = output.len() + if self.keeps_length { range.len() } else { HIDDEN.len() };
                    output.extend_from_slice(HIDDEN);
                    output.resize(length, b'*');
                }
                Found::Beginning(start) => break self.held = text.split_off(start),
                Found::Nothing => break,
            }
        }
        if output.is_empty() {
            return text;
        }
        output.extend_from_slice(&text);
        output.freeze()
    }
}

impl Rewrite for HideSecrets {
    fn push(&mut self, chunk: Bytes) -> Result<Bytes> {
        let pending = std::mem::take(&mut self.held);
        Ok(self.hide(if pending.is_empty() { chunk } else { [pending, chunk].concat().into() }, false))
    }

    fn finish(&mut self) -> Result<Bytes> {
        let pending = std::mem::take(&mut self.held);
        Ok(self.hide(pending, true))
    }
}

#[cfg(test)]
mod tests {
    use base64::Engine;
    use base64::engine::general_purpose::{STANDARD, URL_SAFE};

    use super::*;

    const KEY: &str = "sk-a+b/c=%25&\"\\é~~~???0123";

    fn hider(keeps_length: bool) -> HideSecrets {
        let mut finder = SecretFinder::default();
        finder.add(KEY);
        HideSecrets::new(Arc::new(finder), keeps_length)
    }

    /// Returns the redacted text. Also asserts that the chunk size makes no difference, and that length can be kept.
    fn hidden(text: &[u8]) -> String {
        let in_chunks = |size: usize, keeps_length: bool| {
            let mut redactor = hider(keeps_length);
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
    fn the_key_is_hidden_in_its_usual_encodings() {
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
            assert_eq!(
                hidden(format!("sk-{encoded} and {encoded}").as_bytes()),
                "sk-[hidden] and [hidden]",
                "{encoded}"
            );
        }
        let utf16: Vec<u8> = KEY.encode_utf16().flat_map(u16::to_be_bytes).collect();
        assert_eq!(hidden(&utf16), "\0[hidden]");
    }

    #[test]
    fn the_key_is_hidden_in_base64_wherever_it_starts() {
        for before in ["", "u:", "Bearer ", "abc"] {
            for alphabet in [STANDARD, URL_SAFE] {
                let result = hidden(alphabet.encode(format!("{before}{KEY}")).as_bytes());
                let (start, end) = result.split_once("[hidden]").unwrap();
                assert!(start.len() <= (before.len() * 8).div_ceil(6) && end.len() <= 3, "{result}");
            }
        }
    }

    #[test]
    fn only_what_may_begin_the_key_is_held_back() {
        let mut redactor = hider(false);
        assert_eq!(redactor.push("data: sk-b\n\n".into()).unwrap(), "data: sk-b\n\n");
        assert_eq!(redactor.push("a sk-a%2".into()).unwrap(), "a ");
        assert_eq!(redactor.finish().unwrap(), "sk-a%2");
    }
}
