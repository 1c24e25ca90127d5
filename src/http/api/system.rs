//! Health checks, the version, the OpenAPI document, and the fallback for unknown routes.

use axum::response::Response;

use crate::error::{Error, Result};
use crate::http::endpoint::Endpoint;
use crate::http::rule::PATH_SCOPE;
use crate::http::spec::route;
use crate::http::{RequestContext, openapi, reply};

pub(super) fn endpoints() -> Vec<Endpoint> {
    vec![
        route("GET", "/healthz", "Check that the process is running").public(async |_| reply::text("ok")),
        route("GET", "/readyz", "Check that the server is ready to authorize requests").public(ready),
        route("GET", "/api/version", "Get the server version").public(async |_| reply::text(env!("CARGO_PKG_VERSION"))),
        route("GET", "/api/openapi.json", "Get this OpenAPI document")
            .returns_json(200)
            .public(async |context: RequestContext| reply::json(openapi::document(&context.app.route_table))),
        // The request is authorized before the 404, so that a token learns nothing about what is outside its scopes.
        route("ANY", "/api/w/{ws}/{*rest}", "").unlisted().requires(PATH_SCOPE, async |_, _| Err(no_route())),
        route("ANY", "/api", "").unlisted().public(async |_| Err(no_route())),
        route("ANY", "/api/", "").unlisted().public(async |_| Err(no_route())),
        route("ANY", "/api/{*rest}", "").unlisted().public(async |_| Err(no_route())),
    ]
}

async fn ready(context: RequestContext) -> Result<Response> {
    context.app.authenticator.check_ready().await?;
    reply::text("ok")
}

fn no_route() -> Error {
    Error::not_found("There is no such route. /api/openapi.json lists them.")
}
