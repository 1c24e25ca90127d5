//! The routes under `/api/auth/`, and those that identify a token's owner.

mod check;
mod credentials;
mod sessions;
mod throttle;
mod whoami;
