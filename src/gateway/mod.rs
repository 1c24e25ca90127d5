//! The gateway: a reverse proxy that authorizes each request and forwards it to a service's upstream.

mod authorization;
mod bodies;
mod client_connection;
mod connection;
mod discovery;
mod headers;
mod listeners;
mod proxy_service;
mod redaction;
mod request_body;
mod response;
mod router;
mod secret_finder;
mod secrets;
mod streams;
mod substitution;
mod tool_names;
mod tunnel;
mod upstream_request;
mod validation;
mod webdav;

pub(crate) use discovery::UiOrigin;
pub(crate) use listeners::{Gateway, ReservedPorts};
