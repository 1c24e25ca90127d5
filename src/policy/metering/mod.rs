//! Reads from a model server's requests how much they can use at most, and from its responses how much they did use.
//!
//! The protocols of all model servers share this code, because they serve each other's APIs.

mod edit;
mod endpoint;
mod events;
mod input;
mod models;
mod outline;
mod report;
mod request;
mod response;

use std::borrow::Cow;

pub(crate) use edit::Workarounds;
pub(super) use endpoint::route_path;
pub(crate) use endpoint::{Api, Endpoint};
pub(super) use models::ModelEntry;
pub(crate) use models::{ModelTable, Prices};
pub(crate) use report::{TokenCounts, UsageReport};
pub(super) use request::MAX_FIELDS;
pub(crate) use request::{Bounds, ModelRequest};
pub(crate) use response::UsageReader;

/// Converts a model's name to the one under which it is authorized, or priced and counted.
pub(crate) type CanonicalName = fn(&str) -> Cow<'_, str>;

/// How the servers of one protocol differ from other model servers.
#[derive(Clone, Copy)]
pub(crate) struct ModelServer {
    pub(super) canonical_name: CanonicalName,
    pub(super) max_tokens_per_space: i64,
}
