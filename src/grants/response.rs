//! The token endpoint's successful response.

use serde::Serialize;
use utoipa::ToSchema;

use crate::clock::Timestamp;
use crate::secret::Secret;
use crate::tokens::IssuedToken;

#[derive(Serialize, ToSchema)]
pub(crate) struct TokenAnswer {
    access_token: String,
    token_type: &'static str,
    /// The token's remaining lifetime, in seconds.
    expires_in: u64,
    /// The token's scopes. It is omitted if the token has full access.
    #[serde(skip_serializing_if = "Option::is_none")]
    scope: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) refresh_token: Option<String>,
    /// The type of the issued token. It is present only in the response to a token exchange.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) issued_token_type: Option<&'static str>,
}

impl TokenAnswer {
    pub(super) fn new(secret: &Secret, expires_in: u64) -> Self {
        let access_token = secret.expose().to_owned();
        let token_type = "Bearer";
        Self { access_token, token_type, expires_in, scope: None, refresh_token: None, issued_token_type: None }
    }

    pub(super) fn from_issued(IssuedToken { secret, token }: &IssuedToken) -> Self {
        let lifetime = token.limits.expires_at.map(|at| at.since(Timestamp::now())).unwrap_or_default();
        let scope = token.limits.scopes.as_ref().map(ToString::to_string);
        Self { scope, ..Self::new(secret, lifetime.as_secs_f64().round() as u64) }
    }
}
