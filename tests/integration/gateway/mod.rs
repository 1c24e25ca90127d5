//! The built-in gateway, between a client and an upstream that the tests play byte by byte.

mod answers;
mod bodies;
mod cutting;
mod failures;
mod https;
mod mcp_sessions;
mod protocols;
mod requests;
mod rig;
mod services;
mod shared_keys;
mod shares;
mod streaming;
