//! Webhook signatures. Each scheme is an HMAC-SHA256 of a prefix followed by the body. This module does no I/O.

use std::str::FromStr;

use axum::http::{HeaderMap, HeaderName};
use base64::Engine;
use hmac::{Hmac, KeyInit, Mac};
use serde::{Deserialize, Serialize};
use sha2::Sha256;
use utoipa::ToSchema;

use crate::clock::Timestamp;
use crate::error::{Error, Kind, Result, quoted};
use crate::text::{BASE64, from_base64};

/// How far a signed timestamp may be from this server's clock. All three schemes with a timestamp recommend this.
const MAX_SKEW_SECONDS: u64 = 300;

#[derive(Clone, Deserialize, Serialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Signature {
    pub(crate) scheme: Scheme,
    /// The path of the variable that holds the signing secret.
    pub(crate) secret: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize, ToSchema)]
#[serde(rename_all = "kebab-case")]
#[schema(as = SignatureScheme)]
pub(crate) enum Scheme {
    Github,
    Stripe,
    Slack,
    StandardWebhooks,
}

pub(crate) struct SigningKey(Hmac<Sha256>);

/// A signature as read from a request's headers, before it is verified against the body.
pub(crate) struct ParsedSignature {
    /// The text that precedes the body in the signed message.
    signed_prefix: String,
    /// The signed timestamp, in seconds since 1970.
    signed_at: Option<i64>,
    /// At least one of these must match. A sender includes two while its secret is being rotated.
    digests: Vec<Vec<u8>>,
}

fn signature_error(message: impl AsRef<str>) -> Error {
    Error::new(Kind::BadSignature, message)
}

impl Scheme {
    pub(crate) const ALL: [Self; 4] = [Self::Github, Self::Stripe, Self::Slack, Self::StandardWebhooks];

    pub(crate) fn as_str(self) -> &'static str {
        match self {
            Self::Github => "github",
            Self::Stripe => "stripe",
            Self::Slack => "slack",
            Self::StandardWebhooks => "standard-webhooks",
        }
    }

    pub(crate) fn title(self) -> &'static str {
        match self {
            Self::Github => "GitHub",
            Self::Stripe => "Stripe",
            Self::Slack => "Slack",
            Self::StandardWebhooks => "Standard Webhooks",
        }
    }

    /// Returns whether this scheme's senders put a signature in the header, even one that Scopekey does not check.
    pub(crate) fn is_signature_header(self, name: &HeaderName) -> bool {
        match self {
            Self::Github => name == "x-hub-signature-256" || name == "x-hub-signature",
            Self::Stripe => name == "stripe-signature",
            Self::Slack => name == "x-slack-signature",
            Self::StandardWebhooks => name == "webhook-signature" || name == "svix-signature",
        }
    }

    /// Converts a secret to a signing key. The error says what is wrong with the secret, without revealing it.
    pub(crate) fn parse_key(self, secret: &str) -> Result<SigningKey, &'static str> {
        if secret.trim() != secret {
            return Err("begins or ends with a space or a line break");
        }
        let bytes = match self {
            Self::StandardWebhooks => from_base64(secret.strip_prefix("whsec_").unwrap_or(secret))
                .ok_or("is not a Standard Webhooks secret, which is whsec_ followed by base64")?,
            // Stripe's secrets also start with `whsec_`, but the prefix is part of the key.
            _ => secret.as_bytes().to_vec(),
        };
        // Anyone can sign with an empty key, and HMAC treats a key of only NUL bytes as empty.
        let key = Hmac::new_from_slice(&bytes).ok().filter(|_| bytes.iter().any(|&byte| byte != 0));
        key.map(SigningKey).ok_or("is empty")
    }

    pub(crate) fn parse_signature(self, headers: &HeaderMap) -> Result<ParsedSignature> {
        let header = |name: &str| single_header(headers, name);
        let from_hex = |digest: &str| hex::decode(digest).ok();
        let (signed_prefix, timestamp, digests): (String, Option<&str>, Vec<Vec<u8>>) = match self {
            Self::Github => {
                let digest = header("X-Hub-Signature-256")?.strip_prefix("sha256=");
                (String::new(), None, Vec::from_iter(digest.and_then(from_hex)))
            }
            Self::Stripe => {
                let items = header("Stripe-Signature")?.split(',').map(str::trim);
                let mut timestamps = items.clone().filter_map(|item| item.strip_prefix("t="));
                let (Some(timestamp), None) = (timestamps.next(), timestamps.next()) else {
                    return Err(signature_error("Stripe-Signature must have one timestamp, as t="));
                };
                let digests = items.filter_map(|item| from_hex(item.strip_prefix("v1=")?));
                (format!("{timestamp}."), Some(timestamp), digests.collect())
            }
            Self::Slack => {
                let digest = header("X-Slack-Signature")?.strip_prefix("v0=");
                let timestamp = header("X-Slack-Request-Timestamp")?;
                (format!("v0:{timestamp}:"), Some(timestamp), Vec::from_iter(digest.and_then(from_hex)))
            }
            Self::StandardWebhooks => {
                // Svix, which sends webhooks for many products, uses the same scheme with its own header names.
                let is_svix = headers.contains_key("svix-signature") && !headers.contains_key("webhook-signature");
                let header = |part: &str| header(&format!("{}-{part}", if is_svix { "svix" } else { "webhook" }));
                let items = header("signature")?.split(' ');
                let id = header("id")?;
                let timestamp = header("timestamp")?;
                // The signed text is `id.timestamp.body`. With dots in the id, it could be split in another way.
                if id.contains('.') {
                    return Err(signature_error("A webhook's id cannot contain a full stop"));
                }
                let digests = items.filter_map(|item| from_base64(item.strip_prefix("v1,")?));
                (format!("{id}.{timestamp}."), Some(timestamp), digests.collect())
            }
        };
        if digests.is_empty() {
            return Err(signature_error(format!("The signature is not in the format that {} uses", self.title())));
        }
        let parse_seconds =
            |text: &str| text.parse().map_err(|_| signature_error("The signature's timestamp is not a whole number"));
        Ok(ParsedSignature { signed_prefix, signed_at: timestamp.map(parse_seconds).transpose()?, digests })
    }
}

impl FromStr for Scheme {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let unknown = || Error::invalid(format!("There is no signature scheme {}", quoted(text))).with_field("scheme");
        Self::ALL.into_iter().find(|scheme| scheme.as_str() == text).ok_or_else(unknown)
    }
}

fn single_header<'a>(headers: &'a HeaderMap, name: &str) -> Result<&'a str> {
    let mut values = headers.get_all(name).iter();
    match (values.next(), values.next()) {
        (None, _) => Err(signature_error(format!("The request is not signed: it has no {name} header"))),
        (Some(value), None) => value.to_str().map_err(|_| signature_error(format!("{name} is not ASCII"))),
        _ => Err(signature_error(format!("{name} is given more than once"))),
    }
}

impl SigningKey {
    /// Returns the value of the `webhook-signature` header for an outgoing webhook.
    pub(crate) fn sign_standard_webhook(&self, id: &str, seconds: i64, body: &str) -> String {
        let digest = self.0.clone().chain_update(format!("{id}.{seconds}.")).chain_update(body).finalize();
        format!("v1,{}", BASE64.encode(digest.into_bytes()))
    }
}

impl ParsedSignature {
    pub(crate) fn verify(&self, key: &SigningKey, body: &[u8], now: Timestamp) -> Result {
        let expected = key.0.clone().chain_update(&self.signed_prefix).chain_update(body);
        // `verify_slice` compares in constant time.
        if !self.digests.iter().any(|digest| expected.clone().verify_slice(digest).is_ok()) {
            let message = "The signature is wrong: the sender uses a different secret, or the body was changed";
            return Err(signature_error(message));
        }
        match self.signed_at.map(|signed_at| signed_at.abs_diff(now.as_seconds())) {
            Some(skew) if skew > MAX_SKEW_SECONDS => Err(signature_error(format!(
                "The signature's timestamp is {skew} seconds from this server's clock. The limit is {MAX_SKEW_SECONDS}"
            ))),
            _ => Ok(()),
        }
    }
}

#[cfg(test)]
mod tests;
