//! Connects to Postgres the way psql does, and detects when the server has gone away.
//!
//! sqlx implements the wire protocol. URL parsing, TLS and pooling are done here, because sqlx trusts the public roots
//! in addition to `sslrootcert`, and waits forever on a connection that has stopped responding.

mod keywords;
mod pool;
mod server;
mod settings;
mod tls;
mod tunnel;

pub(super) use pool::{Pool, Transaction};
pub(super) use server::Server;
pub(crate) use settings::Settings;
