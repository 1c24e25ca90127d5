//! Calling server functions. A form posts to a page's URL and names its function in a hidden field, so
//! that a refusal or a secret is shown in the POST's own response, with or without scripting.

use axum::body::Body;
use axum::extract::Request;
use axum::http::Method;
use axum::http::header::{CONTENT_TYPE, ORIGIN, REFERER};
use server_fn::axum::get_server_fn_service;

use super::outcome::{Outcome, Refusal};
use super::visit::{FUNCTION_FIELD, Visit};
use crate::error::{Error, Result};
use crate::http::Call;

/// Every server function is reached through here and nowhere else.
pub(super) async fn perform(visit: &Visit) -> Result<Outcome, Refusal> {
    check_origin(&visit.call)?;
    let path = visit.posted().get(FUNCTION_FIELD).ok_or_else(Refusal::damaged_form)?;
    let mut function = get_server_fn_service(&path, Method::POST).ok_or_else(Refusal::damaged_form)?;
    let request = Request::post(&*path).header(CONTENT_TYPE, "application/x-www-form-urlencoded");
    let request = request.body(Body::from(visit.call.body.clone())).map_err(|_| Refusal::damaged_form())?;
    let (head, body) = function.run(request).await.into_parts();
    let body = axum::body::to_bytes(body, usize::MAX).await.map_err(Error::internal)?;
    if head.status.is_success() {
        return serde_json::from_slice(&body).map_err(|_| Refusal::damaged_form());
    }
    Err(serde_json::from_slice(&body).unwrap_or_else(|_| Refusal::damaged_form()))
}

/// A request that does not say where it comes from is refused too.
fn check_origin(call: &Call) -> Result {
    let ours = call.base_url();
    let is_ours = match (call.header(ORIGIN), call.header("sec-fetch-site"), call.header(REFERER)) {
        (Some(origin), ..) => origin.eq_ignore_ascii_case(&ours),
        (None, Some(site), _) => site == "same-origin",
        (None, None, referer) => referer.is_some_and(|referer| referer.starts_with(&format!("{ours}/"))),
    };
    if is_ours {
        return Ok(());
    }
    Err(Error::forbidden(format!(
        "This form was not sent from {ours}, so nothing was done. If Scopekey is behind a proxy, start it with --public-url."
    )))
}
