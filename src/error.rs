//! The crate's error type. An error's message is shown to the client, and its cause is logged for the operator.

use std::fmt;

use crate::rate_limit_status::RateLimitStatus;
use crate::scope::ScopeError;
use crate::secret::{contains_token, redact};

pub(crate) type Result<T = (), E = Error> = std::result::Result<T, E>;

#[derive(Clone, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub(crate) enum Kind {
    Invalid,
    NoToken,
    InvalidToken,
    /// The signature of a request to a signed trigger is missing or wrong.
    BadSignature,
    /// The password was correct, but the two-factor authentication code is missing.
    NeedsCode,
    /// The request is not allowed. The value is the missing scope, if having one would have allowed it.
    Forbidden(Option<String>),
    NotFound,
    WrongMethod,
    Conflict,
    /// The save was based on a version that is no longer current.
    Outdated,
    TooLarge,
    TooSlow,
    /// The request body has a content encoding that is not supported.
    UnknownCoding,
    /// The request opens a WebSocket, and must be sent over plain HTTP instead.
    WrongProtocol,
    Throttled {
        retry_after_seconds: u64,
    },
    /// The request does not fit in a budget. That is temporary if it would fit but for other requests in progress.
    OverBudget {
        is_temporary: bool,
    },
    Unavailable,
    /// An upstream service or the identity provider is unreachable, or its response cannot be used.
    BadUpstream,
    /// An upstream service did not respond in time.
    SilentUpstream,
    Internal,
}

#[derive(Clone, Debug)]
pub(crate) struct Error {
    pub(crate) kind: Kind,
    pub(crate) message: String,
    /// The form field next to which the message is shown.
    pub(crate) field: Option<&'static str>,
    pub(crate) cause: Option<String>,
    pub(crate) rate_limit_status: Option<RateLimitStatus>,
}

impl Error {
    /// Creates an error, redacting tokens: messages quote user input, and people paste tokens into the wrong field.
    pub(crate) fn new(kind: Kind, message: impl AsRef<str>) -> Self {
        Self { kind, message: redact(message.as_ref()).into_owned(), field: None, cause: None, rate_limit_status: None }
    }

    pub(crate) fn invalid(message: impl AsRef<str>) -> Self {
        Self::new(Kind::Invalid, message)
    }

    pub(crate) fn forbidden(message: impl AsRef<str>) -> Self {
        Self::new(Kind::Forbidden(None), message)
    }

    pub(crate) fn not_found(message: impl AsRef<str>) -> Self {
        Self::new(Kind::NotFound, message)
    }

    pub(crate) fn conflict(message: impl AsRef<str>) -> Self {
        Self::new(Kind::Conflict, message)
    }

    pub(crate) fn throttled(reason: &str, wait: std::time::Duration) -> Self {
        let retry_after_seconds = wait.as_secs() + 1;
        let message = format!("{reason}. Try again in {retry_after_seconds} s.");
        Self::new(Kind::Throttled { retry_after_seconds }, message)
    }

    pub(crate) fn internal(cause: impl fmt::Display) -> Self {
        Self::new(Kind::Internal, "Something went wrong on the server").with_cause(cause)
    }

    /// Creates an error for which the environment is at fault, such as a file, a port or the database, not the request.
    pub(crate) fn unavailable(message: impl AsRef<str>, cause: impl fmt::Display) -> Self {
        Self::new(Kind::Unavailable, message).with_cause(cause)
    }

    pub(crate) fn with_cause(self, cause: impl fmt::Display) -> Self {
        Self { cause: Some(redact(&cause.to_string()).into_owned()), ..self }
    }

    /// Adds a rate limit status. An existing one is kept, because it describes the limit that rejected the request.
    pub(crate) fn with_rate_limit_status(self, status: Option<RateLimitStatus>) -> Self {
        Self { rate_limit_status: self.rate_limit_status.or(status), ..self }
    }

    pub(crate) fn with_field(self, field: &'static str) -> Self {
        Self { field: Some(field), ..self }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)?;
        self.cause.as_ref().map_or(Ok(()), |cause| write!(f, ": {cause}"))
    }
}

impl std::error::Error for Error {}

impl From<ScopeError> for Error {
    fn from(error: ScopeError) -> Self {
        Self::invalid(error.to_string()).with_field("scopes")
    }
}

/// Returns a converter for I/O errors, whose message says which operation failed on which file.
pub(crate) fn file_error(operation: &str, path: &std::path::Path) -> impl FnOnce(std::io::Error) -> Error {
    move |cause| Error::unavailable(format!("Cannot {operation} {}", path.display()), cause)
}

/// Prepares user input for an error message by redacting, truncating, escaping and quoting it.
pub(crate) fn quoted(text: &str) -> String {
    let short: String = redact(text).chars().take(80).collect();
    format!("{short:?}")
}

/// Fails if `text`, which will be stored and shown verbatim, contains a token. `subject` starts the error message.
pub(crate) fn reject_if_contains_token(subject: &str, text: &str) -> Result {
    if contains_token(text) {
        return Err(Error::invalid(format!(
            "{subject} cannot contain a token, because it is stored and shown in plain text"
        )));
    }
    Ok(())
}
