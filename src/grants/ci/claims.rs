//! Verification of a CI job's JWT, and comparison of its claims with a trust. Errors are reasons for the audit log.

use jsonwebtoken::dangerous::insecure_decode;
use jsonwebtoken::jwk::{Jwk, PublicKeyUse};
use jsonwebtoken::{AlgorithmFamily, DecodingKey, Header, Validation};
use serde_json::{Map, Value, json};

use super::trust::{Trust, claim_text};
use crate::claim_path::find_claim;
use crate::clock::Timestamp;
use crate::error::quoted;

/// The allowance for an issuer whose clock is ahead of this server's.
const SKEW_SECONDS: i64 = 60;

/// A JWT whose signature has not been verified yet.
pub(super) struct Jwt {
    text: String,
    header: Header,
    /// The unverified `iss` claim. Use it only to choose the keys to verify the JWT with.
    pub(super) issuer: String,
}

/// The claims of a JWT whose signature has been verified.
pub(super) struct Claims(Map<String, Value>);

impl Jwt {
    pub(super) fn parse(text: &str) -> Result<Self, String> {
        const MALFORMED: &str = "it is not a JWT with iss, sub, iat, exp and a supported algorithm";
        // The parser's error is discarded because it could quote part of the JWT.
        let jwt = insecure_decode::<Value>(text.trim()).map_err(|_| MALFORMED)?;
        let is_complete =
            jwt.claims["sub"].is_string() && jwt.claims["iat"].is_number() && jwt.claims["exp"].is_number();
        let issuer = jwt.claims["iss"].as_str().filter(|_| is_complete).ok_or(MALFORMED)?.to_owned();
        // Another type, such as an access token's `at+jwt`, was issued for another purpose.
        let kind = jwt.header.typ.as_deref().unwrap_or("jwt").to_ascii_lowercase();
        if !matches!(kind.trim_start_matches("application/"), "jwt" | "jose") {
            return Err(sanitize(&format!("its typ is {kind}")));
        }
        // RFC 7515 forbids accepting an unknown critical extension. A `cty` marks a nested JWT.
        if jwt.header.crit.is_some() || jwt.header.cty.is_some() {
            return Err("its header has crit or cty, which are not supported".to_owned());
        }
        Ok(Self { text: text.trim().to_owned(), header: jwt.header, issuer })
    }

    pub(super) fn verify(&self, keys: &[Jwk]) -> Result<Claims, String> {
        // With HMAC, the key that verifies also signs, so anyone could forge a JWT with the issuer's published key.
        if self.header.alg.family() == AlgorithmFamily::Hmac {
            return Err("its algorithm is not asymmetric".to_owned());
        }
        let mut validation = Validation::new(self.header.alg);
        // Both are checked later: the audience against each trust, and the times by `check_times`, with better errors.
        validation.validate_aud = false;
        validation.validate_exp = false;
        let decoded = jsonwebtoken::decode(&self.text, &self.signing_key(keys)?, &validation);
        let mut claims: Map<String, Value> = decoded.map_err(|cause| sanitize(&cause.to_string()))?.claims;
        // RFC 7519 allows a single audience without a list.
        if let Some(audience) = claims.get_mut("aud").filter(|audience| audience.is_string()) {
            *audience = json!([audience]);
        }
        Ok(Claims(claims))
    }

    /// Returns the only key that fits the header, so that a forged JWT costs at most one signature check.
    fn signing_key(&self, keys: &[Jwk]) -> Result<DecodingKey, &'static str> {
        let named = keys.iter().filter(|key| self.may_be_signed_by(key));
        let mut usable = named.filter_map(|key| DecodingKey::from_jwk(key).ok()).filter(|key| {
            // jsonwebtoken panics on an Ed25519 key that is too short.
            let has_valid_length =
                key.family() != AlgorithmFamily::Ed || key.try_get_as_bytes().is_ok_and(|bytes| bytes.len() == 32);
            key.family() == self.header.alg.family() && has_valid_length
        });
        match (usable.next(), usable.next()) {
            (Some(key), None) => Ok(key),
            (Some(_), Some(_)) => Err("several of the issuer's keys match its kid and algorithm"),
            (None, _) => Err("none of the issuer's keys matches its kid and algorithm"),
        }
    }

    fn may_be_signed_by(&self, Jwk { common: key, .. }: &Jwk) -> bool {
        (self.header.kid.is_none() || self.header.kid == key.key_id)
            && key.public_key_use.as_ref().is_none_or(|purpose| *purpose == PublicKeyUse::Signature)
            && key.key_algorithm.is_none_or(|algorithm| json!(algorithm) == json!(self.header.alg))
    }
}

impl Claims {
    pub(super) fn text(&self, name: &str) -> Option<String> {
        find_claim(&self.0, name).and_then(claim_text)
    }

    pub(super) fn has_audience(&self, audience: &str) -> bool {
        self.0.get("aud").and_then(Value::as_array).is_some_and(|list| list.iter().any(|item| item == audience))
    }

    /// Checks the `nbf`, `iat` and `exp` claims, and returns the expiry time in seconds since the Unix epoch.
    pub(super) fn check_times(&self, now: Timestamp) -> Result<i64, String> {
        let seconds_until = |name: &str| match self.0.get(name).map(Value::as_f64) {
            Some(Some(seconds)) => Ok(Some((seconds as i64).saturating_sub(now.as_seconds()))),
            Some(None) => Err(format!("its {name} is not a number")),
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

    /// Returns the key that detects a replay. It omits the signature, since anyone can turn a valid ECDSA signature
    /// into another valid one.
    pub(super) fn replay_key(&self) -> String {
        let id = self.text("jti").unwrap_or_else(|| Value::Object(self.0.clone()).to_string());
        format!("{} {id}", self.text("iss").unwrap_or_default())
    }

    /// Describes each claim that does not match the trust. The list is empty if the trust matches the job.
    pub(super) fn mismatches(&self, trust: &Trust) -> Vec<String> {
        let describe = |name: &str, expected: &str| {
            let actual = find_claim(&self.0, name).map_or("missing".to_owned(), |claim| sanitize(&claim.to_string()));
            format!("{name} is {actual}, not {}", Value::from(expected))
        };
        let audience = (!self.has_audience(&trust.audience)).then(|| describe("aud", &trust.audience));
        let differing = trust.claims.iter().filter(|(name, expected)| self.text(name).as_ref() != Some(expected));
        let fork = self.may_be_from_fork(trust).then(|| describe("ref_protected", "true"));
        audience.into_iter().chain(differing.map(|(name, expected)| describe(name, expected))).chain(fork).collect()
    }

    /// Returns whether a trust for a GitLab branch might be matched by a fork's branch of the same name. A merge request's
    /// pipeline has the ref of its source, and before GitLab 18.2.2 it had the project of its target.
    fn may_be_from_fork(&self, trust: &Trust) -> bool {
        let names = |claim: &str| trust.claims.contains_key(claim);
        (names("ref_path") || names("ref") || trust.claims.get("sub").is_some_and(|subject| subject.contains(":ref:")))
            && !(names("ref_protected") || names("pipeline_source"))
            && self.text("pipeline_source").is_some_and(|source| source == "merge_request_event")
            && self.text("ref_protected").is_none_or(|is_protected| is_protected != "true")
    }

    pub(super) fn subject(&self) -> String {
        self.text("sub").map_or_else(|| quoted(""), |subject| sanitize(&subject))
    }
}

/// Makes untrusted text safe to log: redacts tokens, removes control characters and truncates it.
fn sanitize(text: &str) -> String {
    crate::secret::redact(text).chars().filter(|c| !c.is_control()).take(200).collect()
}
