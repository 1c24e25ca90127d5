//! Trusts. A trust specifies which CI workload may act as a service account, and with which scopes.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::ToSchema;

use crate::clock::Timestamp;
use crate::error::{Error, Result, quoted, reject_if_contains_token};
use crate::sso::parse_issuer;

const MAX_CLAIMS: usize = 20;
const MAX_TEXT_BYTES: usize = 500;
/// Claims that cannot identify a workload, because they are either shared by an issuer's jobs or differ for each JWT.
const RESERVED_CLAIMS: [&str; 6] = ["iss", "aud", "exp", "iat", "nbf", "jti"];

#[derive(Serialize, ToSchema)]
pub(crate) struct Trust {
    pub(crate) id: i64,
    pub(crate) issuer: String,
    pub(crate) audience: String,
    pub(crate) claims: BTreeMap<String, String>,
    pub(crate) scopes: Vec<String>,
    /// Whether a JWT can be exchanged more than once.
    pub(crate) allow_reuse: bool,
    pub(crate) created_at: Timestamp,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct NewTrust {
    /// The issuer's URL, exactly as in the JWT's `iss` claim. It must use https, unless its host is a loopback address.
    pub(crate) issuer: String,
    pub(crate) audience: String,
    /// The claims that the JWT must have. Each is a string, number or boolean, matched exactly and not as a pattern.
    /// Name a nested claim by its path, such as `kubernetes.io.namespace`.
    pub(crate) claims: BTreeMap<String, Value>,
    pub(crate) scopes: Vec<String>,
    /// Whether a JWT can be exchanged more than once. The default is true only for Kubernetes and Forgejo.
    pub(crate) allow_reuse: Option<bool>,
}

/// Returns whether a trust is for an issuer whose JWTs cannot be limited to one use. A Kubernetes pod keeps its token
/// for many exchanges, and Forgejo gives identical tokens to jobs of one run that ask in the same second.
pub(super) fn needs_reuse(issuer: &str, claims: &BTreeMap<String, String>) -> bool {
    issuer.ends_with("/api/actions")
        || claims.get("sub").is_some_and(|subject| subject.starts_with("system:serviceaccount:"))
        || claims.keys().any(|name| name.starts_with("kubernetes.io"))
}

/// Returns a claim as text, because providers differ on whether IDs are numbers or strings. Non-scalars give `None`.
pub(super) fn claim_text(claim: &Value) -> Option<String> {
    match claim {
        Value::String(text) => Some(text.clone()),
        Value::Number(_) | Value::Bool(_) => Some(claim.to_string()),
        _ => None,
    }
}

fn validate_text(field: &str, text: &str) -> Result<String> {
    if !(1..=MAX_TEXT_BYTES).contains(&text.len()) || text.trim() != text || text.contains(char::is_control) {
        return Err(Error::invalid(format!(
            "{field} must be 1 to {MAX_TEXT_BYTES} bytes, with no control character and no space at either end"
        )));
    }
    reject_if_contains_token(field, text).map(|()| text.to_owned())
}

impl NewTrust {
    pub(super) fn issuer(&self) -> Result<String> {
        let issuer =
            parse_issuer(&self.issuer).map_err(|cause| Error::invalid(format!("The issuer cannot be used: {cause}")));
        issuer.and_then(|issuer| validate_text("The issuer", &issuer)).map_err(|error| error.with_field("issuer"))
    }

    pub(super) fn audience(&self) -> Result<String> {
        validate_text("The audience", self.audience.trim()).map_err(|error| error.with_field("audience"))
    }

    pub(super) fn claims(&self) -> Result<BTreeMap<String, String>> {
        let validate = |(name, value): (&String, &Value)| {
            let field = format!("The claim {}", quoted(name));
            if RESERVED_CLAIMS.contains(&name.as_str()) {
                return Err(Error::invalid(format!(
                    "{field} is always checked, and does not identify a job. Remove it."
                )));
            }
            if value.is_object() || name.starts_with(['/', '$', '.']) || name.contains(['"', '\'', '[']) {
                return Err(Error::invalid(format!(
                    "{field} would never match. Name a nested claim by its path, such as kubernetes.io.namespace."
                )));
            }
            let text = claim_text(value)
                .ok_or_else(|| Error::invalid(format!("{field} must be text, a number, true or false")))?;
            Ok((validate_text("A claim's name", name)?, validate_text(&field, &text)?))
        };
        let claims = match self.claims.len() {
            0 => Err(Error::invalid(
                "Enter at least one claim. Without one, every job from this issuer would be trusted.",
            )),
            1..=MAX_CLAIMS => self.claims.iter().map(validate).collect(),
            _ => Err(Error::invalid(format!("A trust can have at most {MAX_CLAIMS} claims"))),
        };
        claims.map_err(|error| error.with_field("claims"))
    }
}

impl Trust {
    pub(crate) fn claim_texts(&self) -> Vec<String> {
        self.claims.iter().map(|(name, value)| format!("{name}={value}")).collect()
    }

    pub(super) fn describe(&self) -> String {
        let Self { id, issuer, audience, scopes, .. } = self;
        let claims = self.claim_texts().join(", ");
        let reuse = if self.allow_reuse { "; JWTs can be reused" } else { "" };
        format!("trust {id}: issuer {issuer}; audience {audience}; {claims}; {}{reuse}", scopes.join(" "))
    }
}

#[cfg(test)]
#[test]
fn forgejo_needs_reuse_and_github_does_not() {
    let claims = BTreeMap::from([("repository".to_owned(), "acme/app".to_owned())]);
    assert!(needs_reuse("https://forge.example.test/api/actions", &claims));
    assert!(!needs_reuse("https://token.actions.githubusercontent.com", &claims));
}
