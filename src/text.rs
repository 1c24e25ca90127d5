//! Decodes text that people supply, in whichever encoding their editor or program used.

use std::borrow::Cow;
use std::fs::File;
use std::io::Read;
use std::path::Path;

use base64::engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig};
use base64::{Engine, alphabet};
use encoding_rs::{Encoding, UTF_8};

use crate::error::{Error, Result, file_error};

/// Hard-to-spot characters that come with text copied from a web page or a word processor, each with a hint.
const LOOK_ALIKES: [(&[char], &str); 3] = [
    (&['\u{a0}', '\u{2007}', '\u{202f}'], "The line has a no-break space. Type a normal space."),
    (&['“', '”', '„', '‘', '’', '‚'], "The line has curly quotes. Type straight quotes."),
    (&['\u{200b}', '\u{2060}', '\u{feff}'], "The line has an invisible character. Type the line again."),
];

/// The encoding that a sender has declared, if any.
pub(crate) type Charset = Option<&'static Encoding>;

const LENIENT: GeneralPurposeConfig = GeneralPurposeConfig::new()
    .with_decode_padding_mode(DecodePaddingMode::Indifferent)
    .with_decode_allow_trailing_bits(true);
/// Standard base64, which decodes input with or without padding.
pub(crate) const BASE64: GeneralPurpose = GeneralPurpose::new(&alphabet::STANDARD, LENIENT);
const BASE64_URL: GeneralPurpose = GeneralPurpose::new(&alphabet::URL_SAFE, LENIENT);

/// Decodes standard or URL-safe base64, with or without padding, and with line breaks as the `base64` command writes.
pub(crate) fn from_base64(text: &str) -> Option<Vec<u8>> {
    let text = text.replace(['\r', '\n'], "");
    BASE64.decode(&text).or_else(|_| BASE64_URL.decode(&text)).ok()
}

/// Decodes text by its byte-order mark, or else by `charset`, or else as UTF-8. Returns the text without the mark, the
/// encoding that was used, and whether any bytes were invalid and have been replaced with U+FFFD.
pub(crate) fn decode_lossy<'a>(bytes: &'a [u8], charset: Charset) -> (Cow<'a, str>, &'static Encoding, bool) {
    charset.unwrap_or(UTF_8).decode(bytes)
}

/// Decodes text as [`decode_lossy`] does, but returns `None` if any bytes are invalid.
pub(crate) fn decode(bytes: &[u8], charset: Charset) -> Option<(Cow<'_, str>, &'static Encoding)> {
    let (text, encoding, is_malformed) = decode_lossy(bytes, charset);
    (!is_malformed).then_some((text, encoding))
}

/// Decodes a piece from the middle of a text, where bytes that look like a byte-order mark are ordinary characters.
pub(crate) fn decode_fragment<'a>(bytes: &'a [u8], encoding: &'static Encoding) -> Option<Cow<'a, str>> {
    encoding.decode_without_bom_handling_and_without_replacement(bytes)
}

/// Skips a UTF-8 byte-order mark without copying, so that the gateway can inspect a large body in place.
pub(crate) fn without_bom(bytes: &[u8]) -> &[u8] {
    &bytes[Encoding::for_bom(bytes).filter(|(encoding, _)| *encoding == UTF_8).map_or(0, |(_, length)| length)..]
}

/// Cuts `text` to `max_chars` characters, and appends an ellipsis if anything was cut.
pub(crate) fn truncate(text: &str, max_chars: usize) -> String {
    text.char_indices().nth(max_chars).map_or_else(|| text.to_owned(), |(end, _)| format!("{}…", &text[..end]))
}

/// Formats a number like `1,234,567`.
pub(crate) fn group_digits(number: i64) -> String {
    let digits: Vec<char> = number.unsigned_abs().to_string().chars().collect();
    let groups: Vec<String> = digits.rchunks(3).rev().map(String::from_iter).collect();
    format!("{}{}", if number < 0 { "-" } else { "" }, groups.join(","))
}

pub(crate) fn read_bytes(source: impl Read, name: &Path, max_bytes: u64) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    if source.take(max_bytes + 1).read_to_end(&mut bytes).map_err(file_error("read", name))? as u64 > max_bytes {
        return Err(Error::invalid(format!("{}: the file is over the limit of {max_bytes} bytes", name.display())));
    }
    Ok(bytes)
}

/// A text file with `\n` line endings and no byte-order mark. Error messages refer to it by `name`.
pub(crate) struct TextFile {
    pub(crate) name: String,
    pub(crate) text: String,
}

impl TextFile {
    pub(crate) fn read(path: &Path, name: &Path, max_bytes: u64) -> Result<Self> {
        let file = File::open(path).map_err(file_error("read", name))?;
        Self::decode(&name.display().to_string(), &read_bytes(file, name, max_bytes)?)
    }

    pub(crate) fn decode(name: &str, bytes: &[u8]) -> Result<Self> {
        let (text, encoding, is_malformed) = decode_lossy(bytes, None);
        let file = Self { name: name.to_owned(), text: text.replace("\r\n", "\n").replace('\r', "\n") };
        if is_malformed {
            let at = file.text.find('\u{fffd}').unwrap_or(0);
            return Err(file.error_at(at, format!("this is not {} text. Save the file as UTF-8.", encoding.name())));
        }
        if let Some(at) = file.text.find('\0') {
            let cause = "the line has a NUL, as in UTF-16 without a byte-order mark. Save the file as UTF-8.";
            return Err(file.error_at(at, cause));
        }
        Ok(file)
    }

    pub(crate) fn parse_toml<T: serde::de::DeserializeOwned>(&self) -> Result<T> {
        toml::from_str(&self.text).map_err(|error| self.error_at(error.span().unwrap_or(0..0).start, error.message()))
    }

    /// Returns the number of the line that contains `offset`, starting at 1.
    fn line_number(&self, offset: usize) -> usize {
        self.line_starts().partition_point(|&start| start <= offset)
    }

    pub(crate) fn line_starts(&self) -> Vec<usize> {
        [0].into_iter().chain(self.text.match_indices('\n').map(|(offset, _)| offset + 1)).collect()
    }

    pub(crate) fn error_at(&self, offset: usize, cause: impl std::fmt::Display) -> Error {
        self.error_on_line(self.line_number(offset), cause)
    }

    pub(crate) fn error_on_line(&self, number: usize, cause: impl std::fmt::Display) -> Error {
        let line = self.text.split('\n').nth(number.saturating_sub(1)).unwrap_or_default();
        let hints = LOOK_ALIKES.iter().filter(|(characters, _)| line.contains(*characters)).map(|(_, hint)| *hint);
        let cause = match hints.collect::<Vec<_>>().join(" ") {
            hints if hints.is_empty() => cause.to_string(),
            hints => format!("{}. {hints}", cause.to_string().trim_end_matches('.')),
        };
        Error::invalid(format!("{}:{number}: {cause}", self.name))
    }
}
