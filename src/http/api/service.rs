//! Health, version, the OpenAPI document, and the answer for routes that do not exist.

use axum::response::Response;

use crate::error::{Error, Result};
use crate::http::draft::route;
use crate::http::endpoint::Endpoint;
use crate::http::rule::AT_PATH;
use crate::http::{Call, openapi, reply};

pub(super) fn endpoints() -> Vec<Endpoint> {
    vec![
        route("GET", "/healthz", "Whether the process lives").open(async |_| reply::text("ok")),
        route("GET", "/readyz", "Whether requests can be decided").open(ready),
        route("GET", "/api/version", "The release").open(async |_| reply::text(env!("CARGO_PKG_VERSION"))),
        route("GET", "/api/openapi.json", "This document")
            .gives_any(200)
            .open(async |call: Call| reply::json(openapi::document(&call.app.api))),
        // Decided first, so that a token learns nothing about what lies outside its scopes.
        route("ANY", "/api/w/{ws}/{*rest}", "").unlisted().needs(AT_PATH, async |_, _| Err(no_route())),
        route("ANY", "/api", "").unlisted().open(async |_| Err(no_route())),
        route("ANY", "/api/", "").unlisted().open(async |_| Err(no_route())),
        route("ANY", "/api/{*rest}", "").unlisted().open(async |_| Err(no_route())),
    ]
}

async fn ready(call: Call) -> Result<Response> {
    call.app.gate.check_ready().await?;
    reply::text("ok")
}

fn no_route() -> Error {
    Error::not_found("There is no such route. /api/openapi.json lists them.")
}
