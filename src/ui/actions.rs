//! Server function dispatch. A form posts to a page's URL and names its server function in a hidden field, so that
//! an error or a new secret is shown in the response to the POST itself, with or without JavaScript.

use axum::body::Body;
use axum::extract::Request;
use axum::http::header::{CONTENT_TYPE, ORIGIN, REFERER};
use axum::response::IntoResponse;
use leptos::prelude::{expect_context, provide_context};
use leptos_axum::{ResponseOptions, handle_server_fns_with_context};

use super::context::{FUNCTION_FIELD, PageContext};
use super::form_result::{FormError, FormResult};
use crate::error::{Error, Result};
use crate::http::RequestContext;

/// Runs the server function that the posted form names. This is the only way to reach a server function.
pub(super) async fn run_server_fn(context: &PageContext) -> Result<FormResult, FormError> {
    check_origin(&context.request)?;
    let path = context.form_fields().get(FUNCTION_FIELD).ok_or_else(FormError::malformed)?;
    // The browser's headers are left out. With them, `leptos_axum` would redirect to the Referer and lose a new secret.
    let request = Request::post(&*path).header(CONTENT_TYPE, "application/x-www-form-urlencoded");
    let request = request.body(Body::from(context.request.body.clone())).map_err(|_| FormError::malformed())?;
    // The function's own response never reaches the browser, so the cookies that it sets must go on the page's.
    let page_options = expect_context::<ResponseOptions>();
    let response = handle_server_fns_with_context(move || provide_context(page_options.clone()), request).await;
    let (parts, body) = response.into_response().into_parts();
    let body = axum::body::to_bytes(body, usize::MAX).await.map_err(Error::internal)?;
    if parts.status.is_success() {
        return serde_json::from_slice(&body).map_err(|_| FormError::malformed());
    }
    Err(serde_json::from_slice(&body).unwrap_or_else(|_| FormError::malformed()))
}

/// Guards against CSRF by rejecting a request that comes from another origin or does not state its origin.
fn check_origin(request: &RequestContext) -> Result {
    let base_url = request.base_url();
    let is_same_origin = match (request.header(ORIGIN), request.header("sec-fetch-site"), request.header(REFERER)) {
        (Some(origin), ..) => origin.eq_ignore_ascii_case(&base_url),
        (None, Some(site), _) => site == "same-origin",
        (None, None, referer) => referer.is_some_and(|referer| referer.starts_with(&format!("{base_url}/"))),
    };
    if is_same_origin {
        return Ok(());
    }
    Err(Error::forbidden(format!(
        "This form was not sent from {base_url}, so nothing was done. If Scopekey is behind a proxy, start it with --public-url."
    )))
}
