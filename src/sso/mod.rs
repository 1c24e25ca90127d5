//! Single sign-on with OpenID Connect.
//!
//! `provider.rs` implements the protocol, `profile.rs` parses the claims, and `rules.rs` decides who may sign in. None
//! of them uses the database. `sign_in.rs` and `recheck.rs` apply the result to accounts, through `account_sync.rs`.

mod attempt;
mod profile;
mod provider;
mod recheck;
mod rules;
mod signing_in;
mod standing;
mod transport;

pub(crate) use attempt::Attempt;
pub(crate) use provider::{Provider, Registration};
pub(crate) use rules::{Rules, parse_domain};
pub(crate) use signing_in::{CALLBACK_PATH, SingleSignOn};
pub(crate) use transport::{Transport, parse_issuer};
