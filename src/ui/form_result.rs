//! The results of server functions. The server turns them into a page or a redirect, and never sends them as JSON.

use leptos::prelude::{FromServerFnError, ServerFnErrorErr};
use leptos::server_fn::codec::JsonEncoding;
use serde::{Deserialize, Serialize};

use crate::access::Verdict;
use crate::clock::Timestamp;
use crate::error::{Error, Kind};

#[derive(Serialize, Deserialize)]
pub(super) enum FormResult {
    /// Redirects to this URL, which may be on another site.
    Redirect(String),
    /// The form was saved. The page at `url` shows `message`.
    Done {
        url: String,
        message: String,
    },
    /// The user signed in by setting up two-factor authentication (2FA). The page shows these recovery codes.
    Enrolled(Vec<String>),
    NewSecret(NewSecret),
    Verdict(Verdict),
}

/// A newly created secret, which is shown to the user only once.
#[derive(Clone, Serialize, Deserialize)]
pub(super) enum NewSecret {
    Token(NewTokenDetails),
    Link { title: String, url: String, note: String },
    RecoveryCodes(Vec<String>),
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct NewTokenDetails {
    pub(super) title: String,
    pub(super) secret: String,
    pub(super) label: Option<String>,
    /// The token's scopes, or `None` for full access.
    pub(super) scopes: Option<Vec<String>>,
    pub(super) expires_at: Option<Timestamp>,
    pub(super) limits: LimitSummary,
    /// Whether the owner's permissions allow none of the token's scopes.
    pub(super) has_no_access: bool,
    /// Example commands that use the token, as pairs of a heading and a command.
    pub(super) commands: Vec<(String, String)>,
}

/// A token's limits other than its scopes and expiry, as they are shown to the user.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct LimitSummary {
    pub(super) workspace: Option<String>,
    pub(super) read_only: bool,
    pub(super) allowed_ips: Option<String>,
    pub(super) rate_limit: Option<String>,
    pub(super) budget: Option<String>,
    pub(super) self_rotate: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct FormError {
    pub(super) kind: Kind,
    pub(super) message: String,
    pub(super) field: Option<String>,
    cause: Option<String>,
}

impl FormError {
    pub(super) fn malformed() -> Self {
        Error::invalid("The form was incomplete, so nothing was saved. Reload the page, and try again.").into()
    }
}

impl From<Error> for FormError {
    fn from(Error { kind, message, field, cause, .. }: Error) -> Self {
        Self { kind, message, field: field.map(str::to_owned), cause }
    }
}

impl From<FormError> for Error {
    fn from(FormError { kind, message, cause, .. }: FormError) -> Self {
        Self { kind, message, field: None, cause, rate_limit_status: None }
    }
}

impl FromServerFnError for FormError {
    type Encoder = JsonEncoding;

    /// Discards the underlying error, because it may quote a password from the form.
    fn from_server_fn_error(_: ServerFnErrorErr) -> Self {
        Self::malformed()
    }
}
