//! Escaping for paths. The scope grammar reserves some characters, so paths write them as `%XX`.

use percent_encoding::{percent_decode_str, percent_encode_byte};

pub(super) const ESCAPED_COLON: &str = "%3A";

fn is_reserved(character: char) -> bool {
    matches!(character, ':' | ',' | '*' | '%') || (character.is_whitespace() && !character.is_control())
}

/// Escapes each reserved character, unless `is_kept` returns true for the text that starts at that character.
fn escape_unless(text: &str, is_kept: fn(&str) -> bool) -> String {
    let mut escaped = String::with_capacity(text.len());
    for (offset, character) in text.char_indices() {
        if is_reserved(character) && !is_kept(&text[offset..]) {
            text[offset..].bytes().take(character.len_utf8()).for_each(|byte| escaped += percent_encode_byte(byte));
        } else {
            escaped.push(character);
        }
    }
    escaped
}

/// Escapes a resource's name for use as a path in a scope.
#[cfg(feature = "ssr")]
pub(crate) fn escape(name: &str) -> std::borrow::Cow<'_, str> {
    // Every token check escapes a name, so the common case of plain ASCII gets a fast path.
    let is_plain = name.bytes().all(|byte| matches!(byte, b'-'..=b'9' | b';'..=b'~'));
    if is_plain { name.into() } else { escape_unless(name, |_| false).into() }
}

pub(crate) fn begins_with_escape(text: &str) -> bool {
    matches!(text.as_bytes(), [b'%', high, low, ..] if high.is_ascii_hexdigit() && low.is_ascii_hexdigit())
}

/// Escapes a path that a user typed, in which `*` is the wildcard and `%XX` is already an escape.
pub(super) fn escape_input(path: &str) -> String {
    escape_unless(path, |rest| rest.starts_with('*') || begins_with_escape(rest))
}

/// Escapes a path for the suggestion in an error message, where a `*` is known not to be a wildcard.
pub(super) fn escape_stem(stem: &str) -> String {
    escape_unless(stem, begins_with_escape)
}

/// Unescapes a path for display, unless the result would mislead, as a literal `*` would.
pub(crate) fn display_path(path: &str) -> String {
    match percent_decode_str(path).decode_utf8() {
        Ok(plain) if escape_input(&plain) == path && plain.trim() == plain => plain.into_owned(),
        _ => path.to_owned(),
    }
}

/// Unescapes the colons in a scope, or in a text that quotes scopes, so that `llama3.1:8b` looks as people write it.
pub(crate) fn readable(text: &str) -> String {
    text.replace(ESCAPED_COLON, ":")
}
