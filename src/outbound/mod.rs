//! Outgoing connections: the HTTP client, and the verification of server certificates.

mod connector;
mod fetch;
mod http;
mod proxies;
mod public;
mod trust;

pub(crate) use connector::{Proxying, root_cause};
pub(crate) use fetch::{fetch, is_loopback};
pub(crate) use http::{Answer, HttpClient};
pub(crate) use public::{Reach, fetch_public};
pub(crate) use trust::{PROVIDER, Roots, Trust};
