//! Single sign-on with OpenID Connect.
//!
//! `provider.rs` and `token_endpoint.rs` implement the protocol, `profile.rs` parses the claims, `rules.rs` decides who
//! may sign in, and `verdict.rs` decides what a re-check has shown. None of them uses the database. `sign_in.rs`,
//! `rounds.rs` and `deadline.rs` apply the results to accounts, through `account_sync.rs`.

mod account_sync;
mod attempt;
mod callback;
mod deadline;
mod mass_failure;
mod profile;
mod provider;
mod recheck;
mod rounds;
mod rules;
mod settings;
mod sign_in;
mod token_endpoint;
mod transport;
mod verdict;

pub(crate) use attempt::SignInAttempt;
pub(crate) use callback::{CALLBACK_PATH, CallbackOutcome};
pub(crate) use provider::{ClientRegistration, IdentityProvider};
pub(crate) use rules::{AdmissionRules, parse_domain};
pub(crate) use settings::{RecheckSchedule, SingleSignOn};
pub(crate) use transport::{OidcTransport, parse_issuer};
