//! Outgoing connections: the HTTP client, and the verification of server certificates.

mod connector;
mod fetch;
mod http;
mod proxies;
mod public;
mod trust;

pub(crate) use connector::root_cause;
pub(crate) use fetch::{fetch, is_loopback};
pub(crate) use http::{HttpClient, ResponseBody};
pub(crate) use public::{AddressFilter, fetch_public};
pub(crate) use trust::{CRYPTO, RootCerts, TlsTrust};
