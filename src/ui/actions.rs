//! Acts on the button that was pressed. A form posts to a page's URL and names its server function in a hidden field, so
//! that an error or a new secret is shown in the response to the POST itself, with or without JavaScript.

use axum::body::Body;
use axum::extract::Request;
use axum::http::header::{CONTENT_TYPE, ORIGIN, REFERER};
use axum::response::IntoResponse;
use leptos::prelude::{expect_context, provide_context};
use leptos_axum::{ResponseOptions, handle_server_fns_with_context};

use super::context::{PageContext, with_query};
use super::cookies;
use super::form_result::{FormError, FormResult};
use super::page::PageResponse;
use super::submission::PostedForm;
use crate::error::{Error, Result};
use crate::http::RequestContext;
use crate::secret::redact;

/// Runs the submitted form. Returns a redirect, or `None` if the page must be rendered in the response to the POST.
///
/// A redirect makes Reload and Back harmless, but loses the request's body. So it is used only if there are no drafts.
pub(super) async fn dispatch(context: &PageContext) -> Option<PageResponse> {
    let submission = &context.submission;
    let has_drafts = !submission.drafts.is_empty();
    let Some(form) = &submission.submitted else {
        let is_navigation = submission.show.as_deref() == Some("");
        return (is_navigation && !has_drafts).then(|| PageResponse::Redirect(context.current_url_with_dialog()));
    };
    let Some(function) = &form.function else { return apply_filter(context, form, has_drafts) };
    match run_server_fn(function, form).await {
        Ok(FormResult::Redirect(url)) => Some(PageResponse::Redirect(url)),
        Ok(FormResult::Done { url, message }) if !has_drafts || url != context.current_url() => {
            cookies::FLASH.set(&message);
            Some(PageResponse::Redirect(url))
        }
        result => {
            context.set_form_result(result);
            None
        }
    }
}

/// Moves a filter's fields into the page's query string.
fn apply_filter(context: &PageContext, filter: &PostedForm, has_drafts: bool) -> Option<PageResponse> {
    let filled = filter.fields().pairs().filter(|(_, value)| !value.is_empty());
    // Redact the values, so that a token pasted into a search box does not reach the browser's history.
    let pairs: Vec<(String, String)> = filled.map(|(name, value)| (name.into(), redact(&value).into())).collect();
    let url =
        with_query(context.path(), &form_urlencoded::Serializer::new(String::new()).extend_pairs(&pairs).finish());
    if !has_drafts {
        return Some(PageResponse::Redirect(url));
    }
    (pairs != context.request.query().to_vec()).then_some(PageResponse::Repost(url))
}

/// Calls the server function at `path`. This is the only way to reach a server function.
async fn run_server_fn(path: &str, form: &PostedForm) -> Result<FormResult, FormError> {
    // The browser's headers are left out. With them, `leptos_axum` would redirect to the Referer and lose a new secret.
    let request = Request::post(path).header(CONTENT_TYPE, "application/x-www-form-urlencoded");
    let request = request.body(Body::from(form.encoded.clone())).map_err(|_| FormError::malformed())?;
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
pub(super) fn check_origin(request: &RequestContext) -> Result {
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
