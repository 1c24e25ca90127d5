//! Connections that Scopekey makes: one HTTP client, and one way to judge a server's certificate.

mod http;
mod proxies;
mod trust;

pub(crate) use http::{HttpClient, root_cause};
pub(crate) use trust::{Roots, Trust};
