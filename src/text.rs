//! Text that people write, however their editor or their program encoded it.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use base64::engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig};
use base64::{Engine, alphabet};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

use crate::error::{Error, Result, file_error};

/// Text that is copied from a web page or a word processor brings these along, and they are hard to see.
const LOOK_ALIKES: [(&[char], &str); 3] = [
    (&['\u{a0}', '\u{2007}', '\u{202f}'], "The line has a no-break space: type a plain one."),
    (&['“', '”', '„', '‘', '’', '‚'], "The line has curly quotes: type straight ones."),
    (&['\u{200b}', '\u{2060}', '\u{feff}'], "The line has an invisible character: type it again."),
];

const LENIENT: GeneralPurposeConfig = GeneralPurposeConfig::new()
    .with_decode_padding_mode(DecodePaddingMode::Indifferent)
    .with_decode_allow_trailing_bits(true);
/// Padded or not.
pub(crate) const BASE64: GeneralPurpose = GeneralPurpose::new(&alphabet::STANDARD, LENIENT);
const BASE64_URL: GeneralPurpose = GeneralPurpose::new(&alphabet::URL_SAFE, LENIENT);

/// In either alphabet, padded or not, and in lines as the command `base64` writes it.
pub(crate) fn from_base64(text: &str) -> Option<Vec<u8>> {
    let text = text.replace(['\r', '\n'], "");
    BASE64.decode(&text).or_else(|_| BASE64_URL.decode(&text)).ok()
}

/// With the length of its byte-order mark.
fn encoding_of(bytes: &[u8]) -> (&'static Encoding, usize) {
    Encoding::for_bom(bytes).unwrap_or(match bytes {
        [0, 1..=255, ..] => (UTF_16BE, 0),
        [1..=255, 0, ..] => (UTF_16LE, 0),
        _ => (UTF_8, 0),
    })
}

/// A file's bytes for people to read. What is no character is replaced.
pub(crate) fn as_shown(bytes: &[u8]) -> String {
    encoding_of(bytes).0.decode_with_bom_removal(bytes).0.into_owned()
}

pub(crate) fn read_bytes(source: impl Read, name: &Path, max_bytes: u64) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    if source.take(max_bytes + 1).read_to_end(&mut bytes).map_err(file_error("read", name))? as u64 > max_bytes {
        return Err(Error::invalid(format!("{}: the file is over the limit of {max_bytes} bytes", name.display())));
    }
    Ok(bytes)
}

/// A text file with `\n` for line ends and no byte-order mark. Errors name it as `name`.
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
        let (encoding, mark_length) = encoding_of(bytes);
        let (text, is_malformed) = encoding.decode_without_bom_handling(&bytes[mark_length..]);
        let text = text.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n");
        let file = Self { name: name.to_owned(), text };
        if is_malformed {
            let at = file.text.find('\u{fffd}').unwrap_or(0);
            return Err(file.error_at(at, format!("this is not {} text. Save the file as UTF-8.", encoding.name())));
        }
        Ok(file)
    }

    pub(crate) fn toml<T: serde::de::DeserializeOwned>(&self) -> Result<T> {
        toml::from_str(&self.text).map_err(|error| self.error_at(error.span().unwrap_or(0..0).start, error.message()))
    }

    /// From 1.
    fn line_of(&self, offset: usize) -> usize {
        self.line_starts().partition_point(|&start| start <= offset)
    }

    /// The offsets at which lines begin.
    pub(crate) fn line_starts(&self) -> Vec<usize> {
        [0].into_iter().chain(self.text.match_indices('\n').map(|(at, _)| at + 1)).collect()
    }

    pub(crate) fn error_at(&self, offset: usize, cause: impl std::fmt::Display) -> Error {
        self.error_on_line(self.line_of(offset), cause)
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
