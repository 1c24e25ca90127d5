//! Token exchange (RFC 8693), in which a CI job exchanges its provider's JWT for a Scopekey token.
//!
//! `trust.rs` and `claims.rs` do no I/O, and `keys.rs` calls issuers. None of the three uses the database.

mod claims;
mod exchange;
mod keys;
mod trust;
pub(crate) mod trusts;

pub(super) use exchange::prune;
pub(crate) use exchange::{GRANT_TYPE, JWT_TYPE};
pub(super) use keys::KeyCache;
pub(crate) use trust::{NewTrust, Trust};
