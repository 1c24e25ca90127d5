//! From a credential to a caller, and from a caller and what they ask to a [`Permit`].

mod cache;
mod decision;
mod delegation;
mod gate;
mod identify;
mod metrics;
mod permit;
mod rates;
mod recorder;
mod rights;
mod throttle;
mod visitor;

pub(crate) use decision::{Ask, Want};
pub(crate) use gate::Gate;
pub(crate) use permit::{Caller, Permit};
pub(crate) use rights::Verdict;
