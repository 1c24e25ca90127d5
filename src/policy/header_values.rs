//! Extracts credentials from a header value.

use std::borrow::Cow;

use base64::Engine;
use http::HeaderValue;

use crate::secret::{TOKEN_MARKER, contains_token};
use crate::text::BASE64;

pub(crate) fn after_scheme<'a>(value: &'a HeaderValue, scheme: &str) -> Option<&'a [u8]> {
    let (prefix, rest) = value.as_bytes().trim_ascii().split_at_checked(scheme.len())?;
    (prefix.eq_ignore_ascii_case(scheme.as_bytes()) && rest.first()?.is_ascii_whitespace()).then(|| rest.trim_ascii())
}

/// Decodes Basic credentials into `user:password`.
pub(crate) fn basic_credentials(value: &HeaderValue) -> Option<Vec<u8>> {
    BASE64.decode(after_scheme(value, "Basic")?).ok()
}

pub(super) fn is_our_token(value: &[u8]) -> bool {
    value.starts_with(TOKEN_MARKER.as_bytes())
}

/// Returns whether a Scopekey token is anywhere in a header, which must then not reach the upstream. A proxy may have
/// joined two headers of the same name with a comma, and a `Referer` can quote a URL that contains a token.
pub(crate) fn contains_our_token(value: &HeaderValue) -> bool {
    let in_basic = |word: &[u8]| {
        let pair = BASE64.decode(word).unwrap_or_default();
        pair.splitn(2, |&byte| byte == b':').any(|half| is_our_token(half.trim_ascii()))
    };
    let mut words = value.as_bytes().split(|&byte| byte == b',' || byte.is_ascii_whitespace());
    // The first test is only a shortcut for the most common case.
    value.as_bytes().starts_with(b"Bearer sck_")
        || words.any(|word| is_our_token(word) || in_basic(word))
        || contains_token(&lossy_utf8(value.as_bytes()))
}

/// Does the same as `String::from_utf8_lossy`, but is faster on valid text.
pub(super) fn lossy_utf8(bytes: &[u8]) -> Cow<'_, str> {
    str::from_utf8(bytes).map_or_else(|_| String::from_utf8_lossy(bytes), Cow::Borrowed)
}
