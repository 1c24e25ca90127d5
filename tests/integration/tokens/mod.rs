//! `/api/users/tokens/` and `/api/tokens/`.

mod allowed_ips;
mod branches;
mod catalog;
mod create;
mod edit;
mod escalation;
mod large;
mod leaks;
mod lifetime;
mod limits;
mod list;
mod parent_rate_limits;
pub(crate) mod rate_limit;
mod replacements;
mod revoke;
mod rotate;
mod stolen;
mod tester;
mod usage;
