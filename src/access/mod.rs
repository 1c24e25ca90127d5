//! Authentication and authorization: turns a credential into a [`Caller`], and a caller's request into a [`Permit`].

mod allowances;
mod anonymous;
mod authentication;
mod authenticator;
mod authorization;
mod batcher;
mod budgets;
mod cache;
mod decision;
mod delegation;
mod expired_tokens;
mod inspection;
mod lease;
mod mcp_session_key;
mod memory;
mod meter;
mod metrics;
mod permit;
mod quotas;
mod recorder;
mod stream_permit;
mod throttle;
mod trace;

pub(crate) use authenticator::Authenticator;
pub(crate) use decision::{AccessRequest, Requirement};
pub(crate) use inspection::{IntrospectedToken, Verdict};
pub(crate) use lease::Lease;
pub(crate) use meter::Meter;
pub(crate) use permit::{Caller, Permit};
pub(crate) use stream_permit::StreamPermit;
pub(crate) use throttle::IpRateLimiter;
pub(crate) use trace::{MAX_LOGGED_SCOPES, RequestLine, note_permitless, note_presented, note_rejection};
