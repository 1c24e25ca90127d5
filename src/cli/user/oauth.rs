//! Requests to a server's OAuth endpoints.

use serde::Deserialize;
use serde::de::DeserializeOwned;

use crate::cli::client::{Client, printable};
use crate::error::{Error, Result};
use crate::scope::Scope;

#[derive(Deserialize)]
pub(super) struct ErrorResponse {
    pub(super) error: String,
    #[serde(default)]
    error_description: String,
}

impl From<ErrorResponse> for Error {
    fn from(ErrorResponse { error, error_description }: ErrorResponse) -> Self {
        Self::invalid(printable(&format!("{error_description} [{error}]")))
    }
}

#[derive(Deserialize)]
pub(super) struct TokenResponse {
    pub(super) access_token: String,
}

/// Posts a form, omitting empty fields. The inner error is an OAuth error response from the server.
pub(super) fn post<T: DeserializeOwned>(
    client: &Client,
    endpoint: &str,
    fields: &[(&str, &str)],
) -> Result<Result<T, ErrorResponse>> {
    let non_empty = fields.iter().filter(|(_, value)| !value.is_empty());
    let form = form_urlencoded::Serializer::new(String::new()).extend_pairs(non_empty).finish();
    let route = format!("/oauth/{endpoint}");
    let anonymous = Client::new(&client.base_url);
    let (status, text) = anonymous.send("POST", &route, "application/x-www-form-urlencoded", form)?;
    let parsed = match status.is_success() {
        // The revocation endpoint responds with an empty body, which is parsed as `null` to give `()`.
        true => serde_json::from_str(if text.is_empty() { "null" } else { &text }).map(Ok),
        false => serde_json::from_str(&text).map(Err),
    };
    parsed.map_err(|_| Error::unavailable(format!("{} responded with {status}", client.base_url), printable(&text)))
}

/// Validates a `--scope` value. OAuth treats an empty `scope` as omitted, so an unset shell variable would otherwise
/// request full access.
pub(super) fn parse_scope(text: &str) -> Result<String, String> {
    Scope::parse(text, None).map(|scope| scope.to_string()).map_err(|error| error.to_string())
}
