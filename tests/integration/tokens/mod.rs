//! `/api/users/tokens/` and `/api/tokens/`.

mod addresses;
mod catalog;
mod create;
mod edit;
mod large;
mod leaks;
mod lifetime;
mod limits;
mod list;
mod makers_rates;
pub(crate) mod rate;
mod revoke;
mod rotate;
mod successors;
mod tester;
mod thieves;
mod usage;
mod widening;
