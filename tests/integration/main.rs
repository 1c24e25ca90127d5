//! Black-box tests: each starts the real binary, and talks to it as a client would.
//!
//! They run on SQLite, or on Postgres under `scripts/with-postgres`.

mod administration;
mod audit;
mod auth;
mod bundle;
mod commands;
mod conditional_requests;
mod every_route;
mod gateway;
mod grants;
mod guarding;
mod guides;
mod health;
mod interop;
mod openapi_snapshot;
mod operating;
mod proxies;
mod raw_http;
mod request_log;
mod support;
mod teams;
mod tokens;
mod workspace;
