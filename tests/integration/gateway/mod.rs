//! Tests of the built-in gateway. They act as both the client and the upstream, and control every byte sent.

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
