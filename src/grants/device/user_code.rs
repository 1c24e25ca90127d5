//! The short code that the CLI displays and the user enters in the browser.

use std::fmt;

use rand::seq::IndexedRandom;

/// The alphabet that RFC 8628 recommends. It has no vowels, to avoid words, and no digits, to avoid lookalikes.
const LETTERS: &[u8] = b"BCDFGHJKLMNPQRSTVWXZ";
/// The number of letters in a code. Eight letters give 34 bits of entropy.
const LENGTH: usize = 8;

pub(super) struct UserCode(pub(super) String);

impl UserCode {
    pub(super) fn generate() -> Self {
        Self((0..LENGTH).filter_map(|_| LETTERS.choose(&mut rand::rng())).map(|&letter| char::from(letter)).collect())
    }

    /// Parses a code that a user entered, ignoring case, spaces and punctuation.
    pub(super) fn parse(input: &str) -> Option<Self> {
        let code: String = input.chars().filter(|c| c.is_alphanumeric()).take(LENGTH + 1).collect();
        let code = code.to_ascii_uppercase();
        (code.len() == LENGTH && code.bytes().all(|letter| LETTERS.contains(&letter))).then_some(Self(code))
    }
}

impl fmt::Display for UserCode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (first, second) = self.0.split_at_checked(LENGTH / 2).unwrap_or((&self.0, ""));
        write!(f, "{first}-{second}")
    }
}

#[cfg(test)]
#[test]
fn parse_ignores_case_and_separators_and_rejects_invalid_codes() {
    let code = UserCode::generate();
    assert_eq!(UserCode::parse(&code.to_string()).unwrap().0, code.0);
    for input in ["WDJB-MJHT", " wdjbmjht\n", "wdjb mjht", "WDJB\u{2013}MJHT"] {
        assert_eq!(UserCode::parse(input).unwrap().to_string(), "WDJB-MJHT");
    }
    for input in ["", "WDJB-MJH", "WDJB-MJHTT", "WDJB-MJH0", "WDJB-MJÉ"] {
        assert!(UserCode::parse(input).is_none(), "{input}");
    }
}
