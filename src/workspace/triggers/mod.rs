//! HTTP triggers: routes under `/api/r/` that run a script or a flow.

mod authorization;
mod deliveries;
mod operations;
mod queries;
mod settings;

pub(super) use authorization::test_access;
pub(crate) use authorization::{TriggerPermit, TriggerRequest};
pub(crate) use deliveries::{Deliveries, Delivery};
pub(crate) use operations::{Triggers, count_tokens};
pub(crate) use queries::{Trigger, get, list, signed_with};
pub(crate) use settings::{ANY_METHOD, METHODS, Settings, need};
