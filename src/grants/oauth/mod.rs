//! The authorization code flow for MCP clients: OAuth 2.1 with PKCE, as the MCP specification requires.
//!
//! A flow runs through `request.rs`, `codes.rs` and `refresh.rs`. `client.rs`, `redirect.rs` and `context.rs` are pure.

mod client;
mod codes;
mod context;
mod documents;
mod redirect;
mod refresh;
mod registry;
mod request;

pub(crate) use client::ClientMetadata;
pub(super) use codes::prune as prune_codes;
pub(crate) use context::{IssuerContext, Resource, default_scopes};
pub(crate) use redirect::{Destination, ReplyTo};
pub(super) use refresh::prune as prune_refresh_tokens;
pub(super) use registry::prune as prune_clients;
pub(crate) use request::{Authorization, ParsedRequest, SERVICE_PARAM};
