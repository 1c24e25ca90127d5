//! Converts errors to plain-text HTTP responses.

use std::sync::Arc;

use axum::body::Body;
use axum::http::header::{CACHE_CONTROL, CONTENT_TYPE, RETRY_AFTER, WWW_AUTHENTICATE, X_CONTENT_TYPE_OPTIONS};
use axum::http::{HeaderValue, StatusCode};
use axum::response::{IntoResponse, Response};
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};

use crate::error::{Error, Kind};

pub(crate) const TEXT: &str = "text/plain; charset=utf-8";
pub(crate) const JSON: &str = "application/json";
pub(crate) const BASIC_CHALLENGE: HeaderValue = HeaderValue::from_static("Basic realm=\"scopekey\"");

pub(crate) fn build_response(status: StatusCode, content_type: &'static str, body: impl Into<Body>) -> Response {
    let mut response = Response::new(body.into());
    *response.status_mut() = status;
    let headers = response.headers_mut();
    headers.insert(CONTENT_TYPE, HeaderValue::from_static(content_type));
    // A cached response could still be served after its token is revoked.
    headers.insert(CACHE_CONTROL, HeaderValue::from_static("no-store"));
    headers.insert(X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    response
}

impl Error {
    pub(crate) fn status(&self) -> StatusCode {
        match self.kind {
            Kind::Invalid => StatusCode::BAD_REQUEST,
            Kind::NoToken | Kind::InvalidToken | Kind::BadSignature | Kind::NeedsCode => StatusCode::UNAUTHORIZED,
            Kind::Forbidden(_) => StatusCode::FORBIDDEN,
            Kind::NotFound => StatusCode::NOT_FOUND,
            Kind::WrongMethod => StatusCode::METHOD_NOT_ALLOWED,
            Kind::Conflict => StatusCode::CONFLICT,
            Kind::Outdated => StatusCode::PRECONDITION_FAILED,
            Kind::TooLarge => StatusCode::PAYLOAD_TOO_LARGE,
            Kind::TooSlow => StatusCode::REQUEST_TIMEOUT,
            Kind::UnknownCoding => StatusCode::UNSUPPORTED_MEDIA_TYPE,
            Kind::WrongProtocol => StatusCode::UPGRADE_REQUIRED,
            Kind::Throttled { .. } | Kind::OverBudget { .. } => StatusCode::TOO_MANY_REQUESTS,
            Kind::Unavailable => StatusCode::SERVICE_UNAVAILABLE,
            Kind::BadUpstream => StatusCode::BAD_GATEWAY,
            Kind::SilentUpstream => StatusCode::GATEWAY_TIMEOUT,
            Kind::Internal => StatusCode::INTERNAL_SERVER_ERROR,
        }
    }

    /// Sets this error's status and rate limit headers on `response`, and attaches its cause for the request log.
    pub(crate) fn apply_to(self, response: &mut Response) {
        *response.status_mut() = self.status();
        if let Kind::Throttled { retry_after_seconds } = self.kind {
            response.headers_mut().insert(RETRY_AFTER, retry_after_seconds.into());
        }
        if let Kind::OverBudget { is_temporary } = self.kind {
            // OpenAI's and Anthropic's clients retry every 429 unless this header says otherwise.
            response
                .headers_mut()
                .insert("x-should-retry", HeaderValue::from_static(if is_temporary { "true" } else { "false" }));
            response.headers_mut().extend(is_temporary.then(|| (RETRY_AFTER, HeaderValue::from(1))));
        }
        if let Some(rate_limit) = self.rate_limit_status {
            rate_limit.write_to(response.headers_mut());
        }
        if self.cause.is_some() {
            response.extensions_mut().insert(Arc::new(self));
        }
    }

    /// Returns the `WWW-Authenticate` challenge for this error, if it has one (RFC 6750, section 3).
    pub(crate) fn challenge(&self) -> Option<String> {
        const UNQUOTABLE: &AsciiSet = &CONTROLS.add(b'"').add(b'\\').add(b' ');
        let cause = match &self.kind {
            Kind::NoToken => String::new(),
            Kind::InvalidToken => "error=\"invalid_token\", ".to_owned(),
            Kind::Forbidden(None) => "error=\"insufficient_scope\", ".to_owned(),
            Kind::Forbidden(Some(scope)) => {
                let scope = crate::secret::redact(scope);
                format!("error=\"insufficient_scope\", scope=\"{}\", ", utf8_percent_encode(&scope, UNQUOTABLE))
            }
            // A 401 must have a challenge, but `Bearer` would be misleading here because no token would help.
            Kind::BadSignature => return Some("HMAC-SHA256 realm=\"scopekey\"".to_owned()),
            Kind::NeedsCode => return Some("TOTP realm=\"scopekey\"".to_owned()),
            _ => return None,
        };
        Some(format!("Bearer {cause}realm=\"scopekey\""))
    }
}

impl IntoResponse for Error {
    fn into_response(self) -> Response {
        let code = match self.kind {
            Kind::InvalidToken => " (invalid_token)",
            Kind::Forbidden(_) => " (insufficient_scope)",
            _ => "",
        };
        let mut response = build_response(self.status(), TEXT, format!("{}{code}\n", self.message));
        if let Some(challenge) = self.challenge().and_then(|challenge| HeaderValue::try_from(challenge).ok()) {
            response.headers_mut().insert(WWW_AUTHENTICATE, challenge);
        }
        self.apply_to(&mut response);
        response
    }
}
