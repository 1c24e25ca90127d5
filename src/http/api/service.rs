//! Health checks, the version, the OpenAPI document, and the fallback for unknown routes.

use axum::response::Response;

use crate::error::{Error, Result};
use crate::http::draft::route;
use crate::http::endpoint::Endpoint;
use crate::http::rule::AT_PATH;
use crate::http::{Call, openapi, reply};

pub(super) fn endpoints() -> Vec<Endpoint> {
    vec![
        route("GET", "/healthz", "Check that the process is running").open(async |_| reply::text("ok")),
        route("GET", "/readyz", "Check that the server is ready to authorize requests").open(ready),
        route("GET", "/api/version", "Get the server version").open(async |_| reply::text(env!("CARGO_PKG_VERSION"))),
        route("GET", "/api/openapi.json", "Get this OpenAPI document")
            .gives_any(200)
            .open(async |context: Call| reply::json(openapi::document(&context.app.api))),
        // The request is authorized before the 404, so that a token learns nothing about what is outside its scopes.
        route("ANY", "/api/w/{ws}/{*rest}", "").unlisted().needs(AT_PATH, async |_, _| Err(no_route())),
        route("ANY", "/api", "").unlisted().open(async |_| Err(no_route())),
        route("ANY", "/api/", "").unlisted().open(async |_| Err(no_route())),
        route("ANY", "/api/{*rest}", "").unlisted().open(async |_| Err(no_route())),
    ]
}

async fn ready(context: Call) -> Result<Response> {
    context.app.gate.check_ready().await?;
    reply::text("ok")
}

fn no_route() -> Error {
    Error::not_found("There is no such route. /api/openapi.json lists them.")
}
