//! The device authorization flow (RFC 8628), which signs the CLI in through a browser.

mod approval;
mod codes;
mod guesses;
mod request;
mod user_code;

pub(super) use guesses::GuessLimiter;
pub(super) use request::prune;
pub(crate) use request::{
    CLIENT_ID, CODE_LIFETIME, DeviceAuthRequest, GRANT_TYPE, RequestedAccess, SESSION_SCOPE, TOKEN_LIFETIME,
};
