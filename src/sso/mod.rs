//! Single sign-on with OpenID Connect.
//!
//! `provider.rs` implements the protocol, `profile.rs` parses the claims, and `rules.rs` decides who may sign in. None
//! of them uses the database. `sign_in.rs` and `recheck.rs` apply the result to accounts, through `account_sync.rs`.

mod account_sync;
mod attempt;
mod profile;
mod provider;
mod recheck;
mod rules;
mod sign_in;
mod transport;

pub(crate) use attempt::SignInAttempt;
pub(crate) use provider::{ClientRegistration, IdentityProvider};
pub(crate) use rules::{AdmissionRules, parse_domain};
pub(crate) use sign_in::{CALLBACK_PATH, SingleSignOn};
pub(crate) use transport::{OidcTransport, parse_issuer};
