//! The routes under `/api/auth/`, and those that identify a token's owner.

mod check;
mod presenting;
mod sign_ins;
mod throttle;
mod whoami;
