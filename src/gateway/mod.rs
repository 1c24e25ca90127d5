//! The gateway: a reverse proxy that authorizes each request and forwards it to a service's upstream.

mod admission;
mod answer;
mod bodies;
mod connection;
mod content;
mod discovery;
mod exchange;
mod head;
mod headers;
mod hiding;
mod line;
mod listeners;
mod mcp_sessions;
mod onward;
mod rewriting;
mod secrets;
mod site;
mod spellings;
mod streams;
mod tool_lists;
mod tool_names;
mod tunnel;
mod webdav;

pub(crate) use discovery::Pages;
pub(crate) use listeners::{Gateway, Reserved};
