//! Finds a secret in text, in any of the usual encodings.

use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;
use smallvec::{SmallVec, smallvec};

/// The possible prefixes of an escape sequence. It gains backslashes each time JSON is nested inside JSON.
const BACKSLASHES: [&str; 4] = ["\\", "\\\\", "\\\\\\", "\\\\\\\\"];

/// All the ways to encode one character.
type Encodings = Vec<Vec<u8>>;

#[derive(Debug, PartialEq, Eq)]
pub(super) enum SecretMatch {
    Full(std::ops::Range<usize>),
    /// The text from this offset to its end could be the beginning of a secret.
    Partial(usize),
    Nothing,
}

/// Searches text for secrets. It matches character by character, because encoders differ in what they escape.
pub(super) struct SecretFinder {
    patterns: Vec<Vec<Encodings>>,
    /// One bit for each pair of bytes, set if a secret can begin with it. This rules out nearly every position at once.
    first_pairs: Box<[u64; 1024]>,
}

impl Default for SecretFinder {
    fn default() -> Self {
        Self { patterns: Vec::new(), first_pairs: Box::new([0; 1024]) }
    }
}

impl SecretFinder {
    pub(super) fn is_empty(&self) -> bool {
        self.patterns.is_empty()
    }

    /// Adds a secret in all of its encodings. `secret` must have at least two characters.
    pub(super) fn add(&mut self, secret: &str) {
        self.add_pattern(secret.chars().map(encodings_of).collect());
        for encoded in base64_variants(secret.as_bytes()) {
            let with_url_alphabet = |character: char| match character {
                '+' => [encodings_of('+'), encodings_of('-')].concat(),
                '/' => [encodings_of('/'), encodings_of('_')].concat(),
                other => vec![vec![other as u8]],
            };
            self.add_pattern(encoded.chars().map(with_url_alphabet).collect());
        }
        let in_either_case = |digit: u8| vec![vec![digit], vec![digit.to_ascii_uppercase()]];
        self.add_pattern(hex::encode(secret).bytes().map(in_either_case).collect());
        // Without its final zero byte, the little-endian UTF-16 pattern also matches big-endian text, one byte later.
        let utf16: Vec<u8> = secret.encode_utf16().flat_map(u16::to_le_bytes).collect();
        self.add_pattern(utf16.strip_suffix(&[0]).unwrap_or(&utf16).iter().map(|&byte| vec![vec![byte]]).collect());
    }

    fn add_pattern(&mut self, pattern: Vec<Encodings>) {
        let [first, second, ..] = &pattern[..] else { return };
        for start in first.iter().flat_map(|first| second.iter().map(move |second| [&first[..], second].concat())) {
            let pair = usize::from(u16::from_le_bytes([start[0], start[1]]));
            self.first_pairs[pair / 64] |= 1 << (pair % 64);
        }
        if !self.patterns.contains(&pattern) {
            self.patterns.push(pattern);
        }
    }

    pub(super) fn is_match(&self, text: &[u8]) -> bool {
        !self.is_empty() && self.find(text, true) != SecretMatch::Nothing
    }

    /// Finds the first secret. If `is_complete` is false, more text may follow, so a partial match is reported too.
    pub(super) fn find(&self, text: &[u8], is_complete: bool) -> SecretMatch {
        let may_begin = |pair: &[u8]| {
            let pair = usize::from(u16::from_le_bytes([pair[0], pair[1]]));
            self.first_pairs[pair / 64] & (1 << (pair % 64)) != 0
        };
        let candidates = text.windows(2).enumerate().filter(|(_, pair)| may_begin(pair)).map(|(start, _)| start);
        // The last byte starts no pair, but it may start a secret that continues in the next chunk.
        for start in candidates.chain(text.len().checked_sub(1)) {
            let mut is_cut_off = false;
            let lengths = self.patterns.iter().filter_map(|pattern| match_at(pattern, &text[start..], &mut is_cut_off));
            match lengths.max() {
                // Even a full match must wait for more text if it could be the beginning of a longer secret.
                _ if is_cut_off && !is_complete => return SecretMatch::Partial(start),
                Some(length) => return SecretMatch::Full(start..start + length),
                None => {}
            }
        }
        SecretMatch::Nothing
    }
}

/// Returns the length of the match at the start of `text`. Sets `is_cut_off` if a match could continue past its end.
fn match_at(pattern: &[Encodings], text: &[u8], is_cut_off: &mut bool) -> Option<usize> {
    // A `%` or a backslash can be literal or start an escape, so several end positions are tracked at once.
    let mut ends: SmallVec<[usize; 4]> = smallvec![0];
    for encodings in pattern {
        let mut next = SmallVec::new();
        for end in ends {
            let rest = &text[end..];
            for encoding in encodings.iter().filter(|encoding| rest.first().is_none_or(|byte| *byte == encoding[0])) {
                if !rest.starts_with(encoding) {
                    *is_cut_off |= encoding.starts_with(rest);
                } else if !next.contains(&(end + encoding.len())) {
                    next.push(end + encoding.len());
                }
            }
        }
        if next.is_empty() {
            return None;
        }
        ends = next;
    }
    ends.into_iter().max()
}

/// Returns the ways to encode a character in URLs, in JSON and other string literals, and in HTML.
fn encodings_of(character: char) -> Encodings {
    let mut encodings = vec![character.to_string()];
    // Encoders do not escape letters and digits by default, and omitting those escapes keeps the search fast.
    if !character.is_ascii_alphanumeric() {
        let code = u32::from(character);
        let bytes = character.to_string().into_bytes();
        let units = character.encode_utf16(&mut [0; 2]).to_vec();
        let lower_hex = |number: u32, width: usize| format!("{number:0width$x}");
        let upper_hex = |number: u32, width: usize| format!("{number:0width$X}");
        for digits in [lower_hex, upper_hex] {
            for percent in ["%", "%25"] {
                encodings.push(bytes.iter().map(|&byte| percent.to_owned() + &digits(byte.into(), 2)).collect());
            }
            for escape in BACKSLASHES {
                encodings.push(units.iter().map(|&unit| format!("{escape}u{}", digits(unit.into(), 4))).collect());
            }
            encodings.extend([format!("\\x{}", digits(code, 2)), format!("&#x{};", digits(code, 2))]);
        }
        encodings.extend([format!("&#{code};"), format!("&#{code:03};")]);
        encodings.extend(BACKSLASHES.map(|escape| format!("{escape}{character}")));
        let entities = [('&', "&amp;"), ('<', "&lt;"), ('>', "&gt;"), ('"', "&quot;"), ('\'', "&apos;"), (' ', "+")];
        encodings.extend(entities.iter().filter(|(plain, _)| *plain == character).map(|(_, name)| (*name).to_owned()));
    }
    encodings.sort();
    encodings.dedup();
    encodings.into_iter().map(String::into_bytes).collect()
}

/// Returns the Base64 characters that depend on the secret alone, for each of the three positions at which the secret
/// can start within a group of three bytes.
fn base64_variants(secret: &[u8]) -> impl Iterator<Item = String> {
    (0..3).map(move |offset: usize| {
        let encoded = STANDARD_NO_PAD.encode([&[0; 2][..offset], secret].concat());
        encoded[(offset * 8).div_ceil(6)..(offset + secret.len()) * 8 / 6].to_owned()
    })
}
