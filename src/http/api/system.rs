//! Health checks, the version, the OpenAPI document, and the fallback for unknown routes.

use std::sync::Arc;

use crate::error::{Error, Result};
use crate::http::reply::{RawJson, Text, text};
use crate::http::rule::PATH_SCOPE;
use crate::http::spec::{any, get};
use crate::http::{Endpoint, RequestContext, openapi};

pub(super) fn endpoints() -> Vec<Endpoint> {
    vec![
        get("/healthz", "Check that the process is running").public(async || Ok(text("ok"))),
        get("/readyz", "Check that the server is ready to authorize requests").public(ready),
        get("/api/version", "Get the server version").public(async || Ok(text(env!("CARGO_PKG_VERSION")))),
        get("/api/openapi.json", "Get this OpenAPI document").public(openapi_document),
        // The request is authorized before the 404, so that a token learns nothing about what is outside its scopes.
        any("/api/w/{ws}/{*rest}", "").unlisted().requires(PATH_SCOPE, no_route),
        any("/api", "").unlisted().public(no_route),
        any("/api/", "").unlisted().public(no_route),
        any("/api/{*rest}", "").unlisted().public(no_route),
    ]
}

async fn ready(context: Arc<RequestContext>) -> Result<Text> {
    context.app.authenticator.check_ready().await?;
    Ok(text("ok"))
}

async fn openapi_document(context: Arc<RequestContext>) -> Result<RawJson> {
    Ok(RawJson(openapi::document(&context.app.route_table).to_string().into()))
}

async fn no_route() -> Result<Text> {
    Err(Error::not_found("There is no such route. /api/openapi.json lists them."))
}
