//! The gateway: a reverse proxy that authorizes each request and forwards it to a service's upstream.

mod authorization;
mod bodies;
mod client_connection;
mod connection;
mod discovery;
mod exchange;
mod headers;
mod listeners;
mod metering;
mod model_quirks;
mod proxy_service;
mod redaction;
mod request_body;
mod response;
mod router;
mod secret_finder;
mod secrets;
mod sending;
mod streams;
mod substitution;
mod tool_names;
mod tunnel;
mod upstream_request;
mod validation;
mod webdav;

pub(crate) use discovery::UiOrigin;
pub(crate) use listeners::{Gateway, ReservedPorts};
