//! Resolves the environment variables and files in a service's `upstream_headers`.

use std::path::Path;
use std::sync::Arc;

use axum::http::header::HOST;
use axum::http::{HeaderName, HeaderValue};

use super::secret_finder::SecretFinder;
use crate::error::{Error, Result};
use crate::policy::{MAX_HEADER_BYTES, UpstreamHeader, ValuePiece, basic_credentials};
use crate::text::TextFile;

/// A shorter secret is not redacted, because it would match responses by chance.
const MIN_SECRET_BYTES: usize = 8;

pub(super) struct UpstreamSecrets {
    pub(super) headers: Vec<(HeaderName, HeaderValue)>,
    /// Finds the values to redact from responses: all substituted values, and credentials written in the policy itself.
    pub(super) finder: Arc<SecretFinder>,
    /// Whether the gateway may be sending a shared key: one credential that the upstream sees for all clients. Any
    /// configured header but `Host` could be one.
    pub(super) has_shared_key: bool,
}

impl UpstreamSecrets {
    /// Resolves the configured headers. Relative file paths are resolved against `policy_dir`.
    pub(super) fn load(configured: &[UpstreamHeader], policy_dir: &Path) -> Result<Self> {
        let mut headers = Vec::new();
        let mut finder = SecretFinder::default();
        for UpstreamHeader { name, pieces } in configured {
            let (text, mut secrets) = resolve_value(pieces, policy_dir)?;
            let too_long = || Error::invalid(format!("the value of {name} is over {MAX_HEADER_BYTES} bytes"));
            let value = HeaderValue::try_from(&text).ok().filter(|value| value.len() <= MAX_HEADER_BYTES);
            let mut value = value.ok_or_else(too_long)?;
            value.set_sensitive(true);
            if is_credential_header(name) {
                // The credential is the last word, after any scheme such as `Bearer`.
                secrets.extend(text.rsplit(' ').next().map(str::to_owned));
            }
            if let Some(pair) = basic_credentials(&value) {
                // Some services take their key as the user name, with no password.
                let pair = String::from_utf8_lossy(&pair);
                secrets.extend(pair.splitn(2, ':').filter(|half| !half.is_empty()).last().map(str::to_owned));
            }
            secrets.retain(|secret| secret.len() >= MIN_SECRET_BYTES && name != HOST);
            secrets.iter().for_each(|secret| finder.add(secret));
            headers.push((name.clone(), value));
        }
        let has_shared_key = headers.iter().any(|(name, _)| name != HOST);
        Ok(Self { headers, finder: Arc::new(finder), has_shared_key })
    }
}

/// Guesses whether a header is secret. `X-WEBAUTH-USER`, for example, is not: responses may well contain a username.
fn is_credential_header(name: &HeaderName) -> bool {
    let name = name.as_str();
    ["auth", "cookie", "key", "password", "secret", "token"].iter().any(|word| name.contains(word))
        && !["user", "name", "email"].iter().any(|word| name.ends_with(word))
}

/// Returns a header's value, and the values that were substituted into it.
fn resolve_value(pieces: &[ValuePiece], policy_dir: &Path) -> Result<(String, Vec<String>)> {
    let mut value = String::new();
    let mut substitutions = Vec::new();
    for piece in pieces {
        let substitution = match piece {
            ValuePiece::Text(text) => {
                value += text;
                continue;
            }
            ValuePiece::Variable(name) => require_value(&format!("the variable {name}"), std::env::var(name).ok())?,
            ValuePiece::File(path) => {
                let path = policy_dir.join(path);
                let file = TextFile::read(&path, &path, MAX_HEADER_BYTES as u64)?;
                require_value(&format!("the file {}", file.name), Some(file.text))?
            }
        };
        value += &substitution;
        substitutions.push(substitution);
    }
    Ok((value, substitutions))
}

fn require_value(source: &str, text: Option<String>) -> Result<String> {
    let problem = match text.as_deref().map(str::trim) {
        None => "is not set",
        Some("") => "is empty",
        Some(text) if text.contains(char::is_control) => "has several lines, or a control character",
        Some(text) => return Ok(text.to_owned()),
    };
    Err(Error::invalid(format!("{source} {problem}")))
}
