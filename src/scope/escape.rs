//! Awkward names. A scope's grammar reserves some characters, so its paths spell those as `%XX`.

use percent_encoding::{percent_decode_str, percent_encode_byte};

fn is_awkward(character: char) -> bool {
    matches!(character, ':' | ',' | '*' | '%') || (character.is_whitespace() && !character.is_control())
}

/// `is_kept` gets the text from an awkward character on.
fn escape_unless(text: &str, is_kept: fn(&str) -> bool) -> String {
    let mut escaped = String::with_capacity(text.len());
    for (at, character) in text.char_indices() {
        if is_awkward(character) && !is_kept(&text[at..]) {
            text[at..].bytes().take(character.len_utf8()).for_each(|byte| escaped += percent_encode_byte(byte));
        } else {
            escaped.push(character);
        }
    }
    escaped
}

/// How a scope spells the name of a thing.
#[cfg(feature = "ssr")]
pub(crate) fn escape(name: &str) -> std::borrow::Cow<'_, str> {
    // Letters and slashes are told at a glance, and each check has a name to spell.
    let is_plain = name.bytes().all(|byte| matches!(byte, b'-'..=b'9' | b';'..=b'~'));
    if is_plain { name.into() } else { escape_unless(name, |_| false).into() }
}

pub(crate) fn begins_with_escape(text: &str) -> bool {
    matches!(text.as_bytes(), [b'%', high, low, ..] if high.is_ascii_hexdigit() && low.is_ascii_hexdigit())
}

/// For a path as a person types it, in which `*` is the wildcard and `%XX` is an escape already.
pub(super) fn escape_typed(path: &str) -> String {
    escape_unless(path, |rest| rest.starts_with('*') || begins_with_escape(rest))
}

/// For the hint in an error, where a `*` is known to be no wildcard.
pub(super) fn escape_stem(stem: &str) -> String {
    escape_unless(stem, begins_with_escape)
}

/// A scope's path with the plain characters, or as it is where those would mislead, as a plain `*` would.
pub(crate) fn readable(path: &str) -> String {
    match percent_decode_str(path).decode_utf8() {
        Ok(plain) if escape_typed(&plain) == path && plain.trim() == plain => plain.into_owned(),
        _ => path.to_owned(),
    }
}
