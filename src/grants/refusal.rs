//! OAuth errors, in the format that the RFCs define.

use serde::Serialize;
use utoipa::ToSchema;

use crate::error::{Error, Kind};

pub(crate) type Granted<T> = Result<T, Refusal>;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[schema(as = OAuthErrorCode)]
pub(crate) enum Code {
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

impl Code {
    pub(crate) fn because(self, message: impl AsRef<str>) -> Refusal {
        Refusal { code: self, error: Error::invalid(message) }
    }

    pub(crate) fn name(self) -> String {
        serde_json::json!(self).as_str().unwrap_or_default().to_owned()
    }
}

#[derive(Debug)]
pub(crate) struct Refusal {
    pub(crate) code: Code,
    /// The underlying error, which determines the HTTP status and the `error_description`.
    pub(crate) error: Error,
}

impl From<Error> for Refusal {
    fn from(error: Error) -> Self {
        let code = match error.kind {
            Kind::Throttled { .. } | Kind::Unavailable => Code::TemporarilyUnavailable,
            Kind::Internal => Code::ServerError,
            _ => Code::InvalidRequest,
        };
        Self { code, error }
    }
}

#[derive(Serialize, ToSchema)]
#[schema(as = OAuthError)]
pub(crate) struct RefusalBody {
    pub(crate) error: Code,
    pub(crate) error_description: String,
}

impl RefusalBody {
    pub(crate) fn new(error: Code, message: &str) -> Self {
        // RFC 6749 allows only printable ASCII in a description, excluding double quotes and backslashes.
        let is_forbidden = |c: char| !matches!(c, ' '..='~') || matches!(c, '"' | '\\');
        Self { error, error_description: message.replace(is_forbidden, "'") }
    }
}
