//! Verification of a CI job's JWT, and comparison of its claims with a trust. Errors are reasons for the audit log.

use openidconnect::core::{
    CoreGenderClaim, CoreIdTokenVerifier, CoreJsonWebKeySet, CoreJweContentEncryptionAlgorithm, CoreJwsSigningAlgorithm,
};
use openidconnect::{AdditionalClaims, ClientId, IdToken, IssuerUrl, Nonce};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::trust::{Trust, claim_text};
use crate::clock::Timestamp;
use crate::error::quoted;
use crate::outbound::root_cause;

/// The allowance for an issuer whose clock is ahead of this server's.
const SKEW_SECONDS: i64 = 60;
/// The accepted algorithms, which are all asymmetric. With HMAC, anyone could sign with the issuer's published key.
const ALGORITHMS: [CoreJwsSigningAlgorithm; 9] = {
    use CoreJwsSigningAlgorithm::*;
    [
        RsaSsaPkcs1V15Sha256,
        RsaSsaPkcs1V15Sha384,
        RsaSsaPkcs1V15Sha512,
        RsaSsaPssSha256,
        RsaSsaPssSha384,
        RsaSsaPssSha512,
        EcdsaP256Sha256,
        EcdsaP384Sha384,
        EdDsa,
    ]
};

#[derive(Clone, Debug, Deserialize, Serialize)]
struct OtherClaims {
    #[serde(flatten)]
    all: Map<String, Value>,
}

impl AdditionalClaims for OtherClaims {}

pub(super) struct Jwt(
    IdToken<OtherClaims, CoreGenderClaim, CoreJweContentEncryptionAlgorithm, CoreJwsSigningAlgorithm>,
);

/// The claims of a JWT. Outside this file, they always come from a JWT whose signature has been verified.
pub(super) struct Claims(Map<String, Value>);

impl Jwt {
    pub(super) fn parse(text: &str) -> Result<Self, String> {
        // The parser's error is discarded because it could quote part of the JWT.
        let jwt = text.trim().parse().map_err(|_| "it is no JWT with iss, sub, iat and exp, by a known algorithm")?;
        Ok(Self(jwt))
    }

    /// Returns the unverified `iss` claim. Use it only to choose the keys to verify the JWT with.
    pub(super) fn issuer(&self) -> Result<String, String> {
        let claims = self.claims(CoreIdTokenVerifier::new_insecure_without_verification())?;
        Ok(claims.text("iss").unwrap_or_default())
    }

    /// Checks the issuer, the algorithm and the signature.
    pub(super) fn verify(&self, issuer: &str, keys: &CoreJsonWebKeySet) -> Result<Claims, String> {
        let issuer = IssuerUrl::new(issuer.to_owned()).map_err(|cause| cause.to_string())?;
        let verifier = CoreIdTokenVerifier::new_public_client(ClientId::new(String::new()), issuer, keys.clone());
        // The audience is checked later, because each trust has its own.
        self.claims(verifier.set_allowed_algs(ALGORITHMS).require_audience_match(false))
    }

    fn claims(&self, verifier: CoreIdTokenVerifier<'_>) -> Result<Claims, String> {
        // Setting the time to 1970 disables the crate's expiry check. `check_times` replaces it and also checks `nbf`.
        let verifier = verifier.set_time_fn(Default::default);
        let claims =
            self.0.claims(&verifier, |_: Option<&Nonce>| Ok(())).map_err(|cause| sanitize(&root_cause(&cause)))?;
        serde_json::to_value(claims).and_then(serde_json::from_value).map(Claims).map_err(|cause| cause.to_string())
    }
}

impl Claims {
    pub(super) fn text(&self, name: &str) -> Option<String> {
        self.0.get(name).and_then(claim_text)
    }

    pub(super) fn has_audience(&self, audience: &str) -> bool {
        self.0.get("aud").and_then(Value::as_array).is_some_and(|list| list.iter().any(|item| item == audience))
    }

    /// Checks the `nbf`, `iat` and `exp` claims, and returns the expiry time in seconds since the Unix epoch.
    pub(super) fn check_times(&self, now: Timestamp) -> Result<i64, String> {
        let seconds_until = |name: &str| match self.0.get(name).map(Value::as_f64) {
            Some(Some(seconds)) => Ok(Some((seconds as i64).saturating_sub(now.as_seconds()))),
            Some(None) => Err(format!("its {name} is no number")),
            None => Ok(None),
        };
        for name in ["nbf", "iat"] {
            if let Some(seconds) = seconds_until(name)?.filter(|seconds| *seconds > SKEW_SECONDS) {
                return Err(format!("its {name} is {seconds} s in the future"));
            }
        }
        match seconds_until("exp")?.unwrap_or(0) {
            remaining @ ..=0 => Err(format!("it expired {} s ago", remaining.unsigned_abs())),
            remaining => Ok(now.as_seconds().saturating_add(remaining)),
        }
    }

    /// Returns the key that detects a replay. It excludes the signature, which anyone can vary under ECDSA.
    pub(super) fn replay_key(&self) -> String {
        let id = self.text("jti").unwrap_or_else(|| Value::Object(self.0.clone()).to_string());
        format!("{} {id}", self.text("iss").unwrap_or_default())
    }

    /// Describes each claim that does not match the trust. The list is empty if the trust matches the job.
    pub(super) fn mismatches(&self, trust: &Trust) -> Vec<String> {
        let describe = |name: &str, expected: &str| {
            let actual = self.0.get(name).map_or("missing".to_owned(), |claim| sanitize(&claim.to_string()));
            format!("{name} is {actual}, not {}", Value::from(expected))
        };
        let audience = (!self.has_audience(&trust.audience)).then(|| describe("aud", &trust.audience));
        let differing = trust.claims.iter().filter(|(name, expected)| self.text(name).as_ref() != Some(expected));
        audience.into_iter().chain(differing.map(|(name, expected)| describe(name, expected))).collect()
    }

    /// Returns the `sub` claim, sanitized for the audit log.
    pub(super) fn subject(&self) -> String {
        self.text("sub").map_or_else(|| quoted(""), |subject| sanitize(&subject))
    }
}

/// Makes untrusted text safe to log: redacts tokens, removes control characters and truncates it.
fn sanitize(text: &str) -> String {
    crate::secret::redact(text).chars().filter(|c| !c.is_control()).take(200).collect()
}
