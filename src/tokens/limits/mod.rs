//! The limits on a token, and the rule that a token cannot grant more access than it has.

mod budget;
mod columns;
mod limit;
mod networks;
mod rate_limit;
mod set;
#[cfg(test)]
mod tests;

pub(crate) use budget::{Budget, Period, Unit};
pub(super) use columns::LimitColumns;
pub(crate) use limit::{Binding, Limit};
pub(crate) use networks::{Networks, parse_network};
pub(crate) use rate_limit::RateLimit;
pub(super) use set::scopes_text;
pub(crate) use set::{LimitChanges, Limits, Omitted};
