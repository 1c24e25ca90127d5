//! OAuth errors, in the format that the RFCs define.

use serde::Serialize;
use utoipa::ToSchema;

use crate::error::{Error, Kind};

pub(crate) type OAuthResult<T> = Result<T, OAuthError>;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[schema(as = OAuthErrorCode)]
pub(crate) enum ErrorCode {
    InvalidRequest,
    InvalidClient,
    InvalidGrant,
    InvalidScope,
    InvalidTarget,
    UnauthorizedClient,
    UnsupportedGrantType,
    UnsupportedResponseType,
    UnsupportedTokenType,
    InvalidRedirectUri,
    InvalidClientMetadata,
    AccessDenied,
    AuthorizationPending,
    SlowDown,
    ExpiredToken,
    TemporarilyUnavailable,
    ServerError,
}

impl ErrorCode {
    pub(crate) fn because(self, message: impl AsRef<str>) -> OAuthError {
        OAuthError { code: self, error: Error::invalid(message) }
    }

    pub(crate) fn name(self) -> String {
        serde_json::json!(self).as_str().unwrap_or_default().to_owned()
    }
}

#[derive(Debug)]
pub(crate) struct OAuthError {
    pub(crate) code: ErrorCode,
    /// The underlying error, which determines the HTTP status and the `error_description`.
    pub(crate) error: Error,
}

impl From<Error> for OAuthError {
    fn from(error: Error) -> Self {
        let code = match error.kind {
            Kind::Throttled { .. } | Kind::Unavailable => ErrorCode::TemporarilyUnavailable,
            Kind::Internal => ErrorCode::ServerError,
            _ => ErrorCode::InvalidRequest,
        };
        Self { code, error }
    }
}

#[derive(Serialize, ToSchema)]
#[schema(as = OAuthError)]
pub(crate) struct OAuthErrorBody {
    pub(crate) error: ErrorCode,
    pub(crate) error_description: String,
}

impl OAuthErrorBody {
    pub(crate) fn new(error: ErrorCode, message: &str) -> Self {
        // RFC 6749 allows only printable ASCII in a description, excluding double quotes and backslashes.
        let is_forbidden = |c: char| !matches!(c, ' '..='~') || matches!(c, '"' | '\\');
        Self { error, error_description: message.replace(is_forbidden, "'") }
    }
}
