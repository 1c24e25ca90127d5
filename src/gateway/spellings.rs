//! Finds a secret in text, in any of the usual encodings.

use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;
use smallvec::{SmallVec, smallvec};

/// An escape gains backslashes each time that JSON is put inside JSON.
const BACKSLASHES: [&str; 4] = ["\\", "\\\\", "\\\\\\", "\\\\\\\\"];

/// All the ways to write one character.
type Spellings = Vec<Vec<u8>>;

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Found {
    /// A secret has this range.
    Secret(std::ops::Range<usize>),
    /// The text from this offset to its end could be the beginning of a secret.
    Beginning(usize),
    Nothing,
}

/// A pattern matches character by character, because encoders differ in which characters they escape.
pub(super) struct SecretFinder {
    patterns: Vec<Vec<Spellings>>,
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

    /// `secret` has at least two characters.
    pub(super) fn add(&mut self, secret: &str) {
        self.add_pattern(secret.chars().map(spellings_of).collect());
        for encoded in in_base64(secret.as_bytes()) {
            let with_url_alphabet = |character: char| match character {
                '+' => [spellings_of('+'), spellings_of('-')].concat(),
                '/' => [spellings_of('/'), spellings_of('_')].concat(),
                other => vec![vec![other as u8]],
            };
            self.add_pattern(encoded.chars().map(with_url_alphabet).collect());
        }
        let in_either_case = |digit: u8| vec![vec![digit], vec![digit.to_ascii_uppercase()]];
        self.add_pattern(hex::encode(secret).bytes().map(in_either_case).collect());
        // Without its last zero, little-endian UTF-16 is also how big-endian text looks one byte in.
        let utf16: Vec<u8> = secret.encode_utf16().flat_map(u16::to_le_bytes).collect();
        self.add_pattern(utf16.strip_suffix(&[0]).unwrap_or(&utf16).iter().map(|&byte| vec![vec![byte]]).collect());
    }

    fn add_pattern(&mut self, pattern: Vec<Spellings>) {
        let [first, second, ..] = &pattern[..] else { return };
        for start in first.iter().flat_map(|first| second.iter().map(move |second| [&first[..], second].concat())) {
            let pair = usize::from(u16::from_le_bytes([start[0], start[1]]));
            self.first_pairs[pair / 64] |= 1 << (pair % 64);
        }
        if !self.patterns.contains(&pattern) {
            self.patterns.push(pattern);
        }
    }

    pub(super) fn is_in(&self, text: &[u8]) -> bool {
        !self.is_empty() && self.find(text, true) != Found::Nothing
    }

    /// Finds the first secret. Unless `is_whole`, more text may follow.
    pub(super) fn find(&self, text: &[u8], is_whole: bool) -> Found {
        let may_begin = |pair: &[u8]| {
            let pair = usize::from(u16::from_le_bytes([pair[0], pair[1]]));
            self.first_pairs[pair / 64] & (1 << (pair % 64)) != 0
        };
        let candidates = text.windows(2).enumerate().filter(|(_, pair)| may_begin(pair)).map(|(start, _)| start);
        for start in candidates.chain(text.len().checked_sub(1)) {
            let mut is_cut_off = false;
            let length =
                self.patterns.iter().filter_map(|pattern| match_at(pattern, &text[start..], &mut is_cut_off)).max();
            match length {
                // A longer secret may begin with a shorter one.
                _ if is_cut_off && !is_whole => return Found::Beginning(start),
                Some(length) => return Found::Secret(start..start + length),
                None => {}
            }
        }
        Found::Nothing
    }
}

/// Returns the length of the match at the start of `text`, and notes whether a match could continue past its end.
fn match_at(pattern: &[Spellings], text: &[u8], is_cut_off: &mut bool) -> Option<usize> {
    // A `%` or a backslash can stand for itself or begin an escape, so there can be several places to go on from.
    let mut ends: SmallVec<[usize; 4]> = smallvec![0];
    for spellings in pattern {
        let mut next = SmallVec::new();
        for end in ends {
            let rest = &text[end..];
            for spelling in spellings.iter().filter(|spelling| rest.first().is_none_or(|byte| *byte == spelling[0])) {
                if !rest.starts_with(spelling) {
                    *is_cut_off |= spelling.starts_with(rest);
                } else if !next.contains(&(end + spelling.len())) {
                    next.push(end + spelling.len());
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

/// Covers URLs, JSON and other string literals, and HTML.
fn spellings_of(character: char) -> Spellings {
    let mut spellings = vec![character.to_string()];
    // No encoder escapes these unasked, and leaving them out keeps escaped text from slowing the search.
    if !character.is_ascii_alphanumeric() {
        let code = u32::from(character);
        let bytes = character.to_string().into_bytes();
        let units = character.encode_utf16(&mut [0; 2]).to_vec();
        for digits in
            [|number: u32, width: usize| format!("{number:0width$x}"), |number, width| format!("{number:0width$X}")]
        {
            for percent in ["%", "%25"] {
                spellings.push(bytes.iter().map(|&byte| percent.to_owned() + &digits(byte.into(), 2)).collect());
            }
            for escape in BACKSLASHES {
                spellings.push(units.iter().map(|&unit| format!("{escape}u{}", digits(unit.into(), 4))).collect());
            }
            spellings.extend([format!("\\x{}", digits(code, 2)), format!("&#x{};", digits(code, 2))]);
        }
        spellings.extend([format!("&#{code};"), format!("&#{code:03};")]);
        spellings.extend(BACKSLASHES.map(|escape| format!("{escape}{character}")));
        let named = [('&', "&amp;"), ('<', "&lt;"), ('>', "&gt;"), ('"', "&quot;"), ('\'', "&apos;"), (' ', "+")];
        spellings.extend(named.iter().filter(|(plain, _)| *plain == character).map(|(_, name)| (*name).to_owned()));
    }
    spellings.sort();
    spellings.dedup();
    spellings.into_iter().map(String::into_bytes).collect()
}

/// Base64 depends on where a secret starts within a group of three bytes. For each of the three, this returns the
/// characters that the secret alone determines.
fn in_base64(secret: &[u8]) -> impl Iterator<Item = String> {
    (0..3).map(move |offset: usize| {
        let encoded = STANDARD_NO_PAD.encode([&[0; 2][..offset], secret].concat());
        encoded[(offset * 8).div_ceil(6)..(offset + secret.len()) * 8 / 6].to_owned()
    })
}
