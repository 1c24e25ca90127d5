//! The device authorization flow (RFC 8628), which signs the CLI in through a browser.

mod answering;
mod asking;
mod guesses;
mod request;
mod user_code;

pub(super) use guesses::Guesses;
pub(super) use request::prune;
pub(crate) use request::{CLIENT_ID, CODE_LIFETIME, GRANT_TYPE, Request, SIGN_IN_SCOPE, TOKEN_LIFETIME, Wanted};
