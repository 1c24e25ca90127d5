//! Connects to Postgres the way psql does, and detects when the server has gone away.
//!
//! sqlx implements the wire protocol. URL parsing, TLS and pooling are done here, because sqlx trusts the public roots
//! in addition to `sslrootcert`, and waits forever on a connection that has stopped responding.

mod dial;
mod keywords;
mod pool;
mod settings;
mod tls;
mod tunnel;

pub(super) use dial::Server;
pub(super) use pool::{Pool, Transaction};
pub(crate) use settings::Settings;
