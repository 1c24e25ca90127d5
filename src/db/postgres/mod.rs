//! Reaching Postgres as psql would, and noticing when it has gone.
//!
//! sqlx speaks the protocol. The URL, TLS and the pool are done here, because its own add `sslrootcert` to
//! the public roots, and wait for ever on a connection that has fallen silent.

mod dial;
mod keywords;
mod pool;
mod settings;
mod tls;
mod tunnel;

pub(super) use dial::Server;
pub(super) use pool::{Pool, Transaction};
pub(crate) use settings::Settings;
