//! Authentication and authorization: turns a credential into a [`Caller`], and a caller's request into a [`Permit`].

mod batches;
mod cache;
mod deciding;
mod decision;
mod delegation;
mod expiries;
mod gate;
mod identify;
mod lease;
mod memory;
mod metrics;
mod pass;
mod permit;
mod rates;
mod recorder;
mod rights;
mod session_key;
mod throttle;
mod visitor;

pub(crate) use decision::{Ask, Want};
pub(crate) use gate::Gate;
pub(crate) use lease::Lease;
pub(crate) use pass::Pass;
pub(crate) use permit::{Caller, Permit};
pub(crate) use rights::Verdict;
pub(crate) use throttle::PerAddress;
