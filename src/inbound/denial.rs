//! Formats a denial in the way that the clients of a guarded API expect.

use axum::Extension;
use axum::http::header::{
    ACCESS_CONTROL_ALLOW_ORIGIN, ACCESS_CONTROL_EXPOSE_HEADERS, CONTENT_TYPE, ORIGIN, VARY, WWW_AUTHENTICATE,
};
use axum::http::{HeaderValue, StatusCode};
use axum::response::{IntoResponse, Response};
use hyper::ext::ReasonPhrase;

use super::errors::{BASIC_CHALLENGE, JSON};
use crate::error::Error;
use crate::policy::{Challenge, ErrorFormat, Request, Rulebook};

const MAX_REASON_CHARS: usize = 200;

pub(crate) fn denial_response(error: Error, rulebook: Rulebook<'_>, request: &Request<'_>) -> Response {
    let status = error.status();
    let mut response = match rulebook.protocol.format_error(status, &error, request) {
        ErrorFormat::Success(content_type, body) => return ([(CONTENT_TYPE, content_type)], body).into_response(),
        ErrorFormat::Text => error.into_response(),
        ErrorFormat::TextAndReasonPhrase => (to_reason_phrase(&error.message).map(Extension), error).into_response(),
        ErrorFormat::Json(json) => ([(CONTENT_TYPE, JSON)], error).into_response().map(|_| json.to_string().into()),
    };
    let headers = response.headers_mut();
    if let Some((name, value)) = rulebook.protocol.info().version_header {
        headers.insert(name, HeaderValue::from_static(value));
    }
    if status == StatusCode::UNAUTHORIZED && rulebook.challenge == Challenge::Basic {
        headers.insert(WWW_AUTHENTICATE, BASIC_CHALLENGE);
    }
    if let Some(origin) = request.headers.get(ORIGIN).filter(|_| rulebook.allows_cors(request)) {
        headers.insert(ACCESS_CONTROL_ALLOW_ORIGIN, origin.clone());
        let exposed = HeaderValue::from_static("WWW-Authenticate, Retry-After, RateLimit, RateLimit-Policy");
        headers.insert(ACCESS_CONTROL_EXPOSE_HEADERS, exposed);
        headers.insert(VARY, HeaderValue::from_static("Origin"));
    }
    response
}

fn to_reason_phrase(message: &str) -> Option<ReasonPhrase> {
    let sanitize = |character: char| if character.is_ascii_graphic() { character } else { ' ' };
    message.chars().take(MAX_REASON_CHARS).map(sanitize).collect::<String>().try_into().ok()
}
