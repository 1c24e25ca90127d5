//! Generates and checks TOTP codes and recovery codes. This module does no I/O.

use hmac::{Hmac, KeyInit, Mac};
use rand::seq::IndexedRandom;
use sha2::{Digest, Sha256};
use totp_rs::{Builder, Secret, Totp};

use crate::clock::Timestamp;
use crate::error::{Error, Result};

pub(crate) const RECOVERY_CODE_COUNT: usize = 10;
const SEED_BYTES: usize = 20;
/// The alphabet omits look-alike characters. A 16-character code has 80 bits, so a fast hash is enough to protect it.
const RECOVERY_ALPHABET: &[u8; 32] = b"abcdefghijkmnpqrstuvwxyz23456789";

/// The secret that the authenticator app and the server share. Codes follow RFC 6238 with SHA-1, six digits and 30
/// seconds, because many apps support nothing else.
pub(crate) struct TotpSeed([u8; SEED_BYTES]);

impl TotpSeed {
    pub(crate) fn generate() -> Self {
        Self(rand::random())
    }

    /// Derives a seed from two random secrets. The same pair always gives the same seed, and neither alone reveals it.
    pub(crate) fn derive(key: &str, nonce: &str) -> Result<Self> {
        let mac = Hmac::<Sha256>::new_from_slice(key.as_bytes()).map_err(Error::internal)?;
        let bytes = mac.chain_update("TOTP seed ").chain_update(nonce).finalize().into_bytes();
        bytes[..SEED_BYTES].try_into().map(Self).map_err(Error::internal)
    }

    pub(crate) fn from_base32(text: &str) -> Result<Self> {
        let bytes = Secret::try_from_base32(text).ok().and_then(|secret| secret.as_bytes().try_into().ok());
        bytes.map(Self).ok_or_else(|| Error::invalid(format!("secret must be {SEED_BYTES} bytes in base32")))
    }

    pub(crate) fn to_base32(&self) -> String {
        Secret::new_stack(self.0).to_base32()
    }

    /// Returns the `otpauth://` URL for the QR code.
    pub(crate) fn url(&self, email: &str) -> Result<String> {
        // A colon would be read as the end of the issuer's name.
        self.totp(&email.replace(':', "_"))?.to_url().map_err(Error::internal)
    }

    /// Returns the 30-second time step that the code is valid for, if that is the current step or an adjacent one.
    pub(super) fn matching_step(&self, code: &str, now: Timestamp) -> Result<Option<i64>> {
        let step = self.totp("unused")?.check(&normalize(code), now.as_seconds().unsigned_abs());
        Ok(step.and_then(|step| step.try_into().ok()))
    }

    fn totp(&self, account: &str) -> Result<Totp> {
        let builder = Builder::new().with_secret(Secret::new_stack(self.0)).with_skew(1);
        builder.with_issuer(Some("Scopekey")).with_account_name(account).build().map_err(Error::internal)
    }
}

/// Lowercases a code and removes its separators. Apps show codes with a space, and recovery codes have hyphens.
fn normalize(code: &str) -> String {
    code.chars().filter(|&character| !character.is_whitespace() && character != '-').collect::<String>().to_lowercase()
}

pub(super) fn new_recovery_code() -> String {
    let group = || -> String {
        (0..4).filter_map(|_| RECOVERY_ALPHABET.choose(&mut rand::rng())).map(|&byte| char::from(byte)).collect()
    };
    [group(), group(), group(), group()].join("-")
}

pub(super) fn hash_recovery_code(code: &str) -> Vec<u8> {
    Sha256::digest(normalize(code)).to_vec()
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn rfc_6238_codes_are_valid_in_their_own_and_adjacent_steps() {
        let seed = TotpSeed(*b"12345678901234567890");
        let at = |seconds| Timestamp::default().plus(Duration::from_secs(seconds));
        for (seconds, code) in [(1_111_111_109, "081804"), (1_234_567_890, "005 924"), (20_000_000_000, "353130")] {
            let steps = [seconds - 60, seconds - 30, seconds, seconds + 30, seconds + 60]
                .map(|now| seed.matching_step(code, at(now)).unwrap());
            let step = Some(seconds as i64 / 30);
            assert_eq!(steps, [None, step, step, step, None]);
        }
        for malformed in ["", "81804", "+81804", "0081804", "08180é"] {
            assert_eq!(seed.matching_step(malformed, at(1_111_111_109)).unwrap(), None, "{malformed}");
        }
        let url = seed.url("a:b+c@example.test").unwrap();
        assert!(url.starts_with("otpauth://totp/Scopekey:a_b") && url.contains(&seed.to_base32()), "{url}");
    }
}
