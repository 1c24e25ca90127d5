//! Requests to the identity provider's token endpoint.
//!
//! `openidconnect` is not used for these. It discards the status of an error, which tells a wrong client secret from an
//! ended grant, and it rejects a response over fields that Scopekey never reads, such as `expires_in` sent as a string.

use std::fmt;

use axum::http::header::{ACCEPT, AUTHORIZATION, CONTENT_TYPE};
use axum::http::{Request, StatusCode};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use openidconnect::AsyncHttpClient;
use serde::Deserialize;

use super::transport::OidcTransport;
use crate::error::{Error, Result};
use crate::text::truncate;

const MAX_ERROR_CHARS: usize = 300;
/// The fields of a request that are secret. Some providers quote them in their errors.
const SECRET_FIELDS: [&str; 3] = ["code", "code_verifier", "refresh_token"];

#[derive(Deserialize)]
pub(super) struct ProviderTokens {
    pub(super) access_token: String,
    pub(super) id_token: Option<String>,
    refresh_token: Option<String>,
}

impl ProviderTokens {
    pub(super) fn refresh_token(&self) -> Option<&str> {
        self.refresh_token.as_deref().filter(|token| !token.is_empty())
    }
}

/// An OAuth error response.
#[derive(Debug, Deserialize)]
pub(super) struct TokenError {
    #[serde(skip)]
    pub(super) status: StatusCode,
    pub(super) error: String,
    pub(super) error_description: Option<String>,
    /// Entra's numeric error codes.
    #[serde(default)]
    pub(super) error_codes: Vec<u64>,
}

impl fmt::Display for TokenError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let description = self.error_description.as_deref().unwrap_or_default();
        let text = format!("{} {} {description}", self.status.as_u16(), self.error).replace(char::is_control, " ");
        f.write_str(&truncate(text.trim(), MAX_ERROR_CHARS))
    }
}

pub(super) struct TokenEndpoint<'a> {
    pub(super) url: &'a str,
    pub(super) client_id: &'a str,
    pub(super) client_secret: &'a str,
    /// Whether the client's credentials go in the `Authorization` header rather than in the form.
    pub(super) uses_basic_auth: bool,
}

impl TokenEndpoint<'_> {
    /// Posts `fields`. The inner error is the provider's refusal, and the outer one means that it gave no usable answer.
    pub(super) async fn post(&self, fields: &[(&str, &str)]) -> Result<Result<ProviderTokens, TokenError>> {
        let response = OidcTransport.call(self.request(fields)?).await?;
        let status = response.status();
        // The parser's error is discarded because it could quote a token.
        let malformed = |_| Error::invalid(format!("it responded with {status}, but not with an OAuth response"));
        if status == StatusCode::OK {
            return serde_json::from_slice(response.body()).map(Ok).map_err(malformed);
        }
        let error: TokenError = serde_json::from_slice(response.body()).map_err(malformed)?;
        let sent = fields.iter().filter(|(name, _)| SECRET_FIELDS.contains(name)).map(|(_, value)| *value);
        let secrets: Vec<&str> = sent.chain([self.client_secret]).filter(|secret| !secret.is_empty()).collect();
        let redact = |text: String| secrets.iter().fold(text, |text, secret| text.replace(secret, "[secret]"));
        let TokenError { error, error_description, error_codes, .. } = error;
        // A code is left alone, in case a very short secret is part of it.
        let error = if error.contains(' ') { redact(error) } else { error };
        Ok(Err(TokenError { status, error, error_description: error_description.map(redact), error_codes }))
    }

    fn request(&self, fields: &[(&str, &str)]) -> Result<Request<Vec<u8>>> {
        let mut form = form_urlencoded::Serializer::new(String::new());
        form.extend_pairs(fields);
        let mut request = Request::post(self.url)
            .header(ACCEPT, "application/json")
            .header(CONTENT_TYPE, "application/x-www-form-urlencoded");
        if self.uses_basic_auth {
            // RFC 6749, section 2.3.1, has both parts form-encoded first.
            let encode = |text: &str| String::from_iter(form_urlencoded::byte_serialize(text.as_bytes()));
            let credentials = format!("{}:{}", encode(self.client_id), encode(self.client_secret));
            request = request.header(AUTHORIZATION, format!("Basic {}", STANDARD.encode(credentials)));
        } else {
            form.append_pair("client_id", self.client_id).append_pair("client_secret", self.client_secret);
        }
        request.body(form.finish().into_bytes()).map_err(Error::internal)
    }
}
