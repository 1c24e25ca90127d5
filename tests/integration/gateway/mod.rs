//! Tests of the built-in gateway. They act as both the client and the upstream, and control every byte sent.

mod bodies;
mod capacity;
mod failures;
mod fixture;
mod https;
mod mcp_sessions;
mod models;
mod protocols;
mod request_log;
mod requests;
mod responses;
mod revocation;
mod services;
mod shared_keys;
mod streaming;
mod substitutes;
mod unreadable_values;
