use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

/// Percent-encodes a path or a query value. Scopes stay readable, and the result is safe in a shell's single quotes.
pub(crate) fn url_encode(text: &str) -> String {
    const ENCODED: &AsciiSet =
        &NON_ALPHANUMERIC.remove(b'/').remove(b':').remove(b'_').remove(b'-').remove(b'.').remove(b'*').remove(b',');
    utf8_percent_encode(text, ENCODED).to_string()
}
