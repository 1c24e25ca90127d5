//! The token format: `sck_`, then 36 random base62 characters, then a 6-character checksum of those.

use std::borrow::Cow;

use rand::distr::{Alphanumeric, SampleString};
use secrecy::{ExposeSecret, SecretString};
use sha2::{Digest, Sha256};

pub(crate) const TOKEN_MARKER: &str = "sck_";
/// The prefix of the names of Scopekey's own cookies. The gateway strips them from requests and responses.
pub(crate) const COOKIE_PREFIX: &str = "scopekey_";
const RANDOM_CHARS: usize = 36;
const CHECKSUM_CHARS: usize = 6;
/// The length of a token's public prefix, including `sck_`. The prefix names the token in lists, URLs and logs.
pub(crate) const PREFIX_CHARS: usize = 10;
pub(crate) const TOKEN_CHARS: usize = TOKEN_MARKER.len() + RANDOM_CHARS + CHECKSUM_CHARS;
const BASE62: &[u8; 62] = b"0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz";

/// A token in plaintext. Its `Debug` output is redacted.
#[derive(Clone, Debug)]
pub(crate) struct Secret(SecretString);

impl Secret {
    pub(crate) fn generate() -> Self {
        Self::generate_with_prefix(TOKEN_MARKER)
    }

    /// Generates a secret that begins with `start`, which is the beginning of another secret.
    pub(crate) fn generate_with_prefix(start: &str) -> Self {
        let fixed = start.strip_prefix(TOKEN_MARKER).unwrap_or_default();
        let random = fixed.to_owned() + &random_text(RANDOM_CHARS.saturating_sub(fixed.len()));
        let checksum: String = checksum(random.as_bytes()).into_iter().map(char::from).collect();
        Self(format!("{TOKEN_MARKER}{random}{checksum}").into())
    }

    pub(crate) fn expose(&self) -> &str {
        self.0.expose_secret()
    }

    pub(crate) fn prefix(&self) -> &str {
        token_prefix(self.expose())
    }

    pub(crate) fn hash(&self) -> SecretHash {
        SecretHash::compute(self.expose())
    }
}

/// Returns the public prefix of a token. Other text, including a prefix itself, is returned unchanged.
pub(crate) fn token_prefix(token: &str) -> &str {
    token.get(..PREFIX_CHARS).filter(|_| token.starts_with(TOKEN_MARKER)).unwrap_or(token)
}

/// The SHA-256 hash of a token, which is stored in its place. It has no `Debug` or `Display`, so it cannot be logged.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct SecretHash([u8; 32]);

impl SecretHash {
    fn compute(text: &str) -> Self {
        Self(Sha256::digest(text).into())
    }

    /// Hashes a presented token. Returns `None` if its format or checksum is wrong, so it never reaches the database.
    pub(crate) fn from_presented(text: &str) -> Option<Self> {
        let body = text.strip_prefix(TOKEN_MARKER).filter(|_| text.len() == TOKEN_CHARS)?;
        let (random, stored_checksum) = body.as_bytes().split_at(RANDOM_CHARS);
        let is_valid = random.iter().all(u8::is_ascii_alphanumeric) && checksum(random) == stored_checksum;
        is_valid.then(|| Self::compute(text))
    }

    pub(crate) fn from_stored(bytes: &[u8]) -> Option<Self> {
        bytes.try_into().ok().map(Self)
    }

    pub(crate) fn as_bytes(&self) -> &[u8] {
        &self.0
    }
}

/// Returns the CRC-32 in base62, with the most significant digit first.
fn checksum(random: &[u8]) -> [u8; CHECKSUM_CHARS] {
    let mut rest = crc32fast::hash(random) as usize;
    let mut digits = [b'0'; CHECKSUM_CHARS];
    for digit in digits.iter_mut().rev() {
        *digit = BASE62[rest % 62];
        rest /= 62;
    }
    digits
}

/// Returns random base62 text from a cryptographically secure generator.
pub(crate) fn random_text(length: usize) -> String {
    Alphanumeric.sample_string(&mut rand::rng(), length)
}

pub(crate) fn contains_token(text: &str) -> bool {
    matches!(redact(text), Cow::Owned(redacted) if redacted != text)
}

/// Shortens everything that looks like a token, or like most of one, to its prefix.
pub(crate) fn redact(text: &str) -> Cow<'_, str> {
    if !text.contains(TOKEN_MARKER) {
        return Cow::Borrowed(text);
    }
    let mut pieces = text.split(TOKEN_MARKER);
    let mut redacted = pieces.next().unwrap_or_default().to_owned();
    for piece in pieces {
        let run_length = piece.bytes().take_while(u8::is_ascii_alphanumeric).count();
        redacted += TOKEN_MARKER;
        if run_length > RANDOM_CHARS / 2 {
            redacted.extend([&piece[..PREFIX_CHARS - TOKEN_MARKER.len()], "…", &piece[run_length..]]);
        } else {
            redacted += piece;
        }
    }
    Cow::Owned(redacted)
}

/// Prepares a URL's path for a log. The path stays percent-encoded, unless decoding it reveals a token, or a `?` that
/// starts a query which was mangled in transit. Both are then removed.
pub(crate) fn redact_path(path: &str) -> String {
    let decoded = percent_encoding::percent_decode_str(path).decode_utf8_lossy();
    let safe = redact(decoded.split('?').next().unwrap_or_default());
    if safe == decoded { redact(path) } else { safe }.into_owned()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn checksum_is_crc32_in_base62() {
        // The standard check value of CRC-32 is 0xCBF43926, or 3421780262.
        assert_eq!(&checksum(b"123456789"), b"3jZRME");
    }

    #[test]
    fn secret_is_redacted_in_debug_output_and_text() {
        let secret = Secret::generate();
        assert!(!format!("{secret:?}").contains(&secret.expose()[4..]));
        assert_eq!(redact(&format!("a/{}?b", secret.expose())), format!("a/{}…?b", secret.prefix()));
        assert_eq!(redact(secret.prefix()), secret.prefix());
    }

    proptest! {
        #![proptest_config(crate::seeded_config(512))]

        #[test]
        fn token_with_one_changed_character_is_rejected(at in 0..TOKEN_CHARS, replacement in any::<char>()) {
            let secret = Secret::generate();
            let mut changed = secret.expose().to_owned();
            changed.replace_range(at..=at, &replacement.to_string());
            let expected = (changed == secret.expose()).then(|| secret.hash());
            prop_assert!(SecretHash::from_presented(&changed) == expected);
        }

        #[test]
        fn arbitrary_text_is_not_a_token(text in "(sck_)?\\PC{0,50}(sck_[a-z0-9é]{0,44})?") {
            prop_assert!(SecretHash::from_presented(&text).is_none());
            prop_assert!(redact(&text).len() <= text.len());
        }
    }
}
