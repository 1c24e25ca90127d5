//! The HTTP API. Handlers parse a request, call an operation and render the response.

mod api;
mod api_routes;
mod app;
pub(crate) mod assets;
mod conditional;
mod context;
mod endpoint;
mod extract;
mod handler;
mod openapi;
mod params;
mod reply;
mod response_memory;
mod routes;
mod rule;
mod server;
mod spec;
mod webhook;

pub(crate) use api::{CONSENT_PAGE, DEVICE_PAGE, route_table};
pub(crate) use app::App;
pub(crate) use context::RequestContext;
use endpoint::Endpoint;
pub(crate) use handler::HandlerFuture;
pub(crate) use reply::CsvFile;
pub(crate) use response_memory::{Recipient, require_memory};
pub(crate) use routes::Routes;
pub(crate) use server::serve;
