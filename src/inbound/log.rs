//! Writes one log line for each request.

use std::sync::Arc;
use std::time::Instant;

use axum::http::{Method, Uri};
use axum::response::Response;
use tracing::Level;

use crate::error::Error;
use crate::secret::{redact, redact_path};

/// Logs a request. `is_frequent` marks a high-volume kind of request, which is logged only at the debug level.
pub(crate) fn log_request(
    id: Option<u64>,
    method: &Method,
    uri: &Uri,
    response: &Response,
    started_at: Instant,
    is_frequent: bool,
) {
    let error = response.extensions().get::<Arc<Error>>();
    macro_rules! line {
        ($level:expr) => {
            tracing::event!(
                $level,
                request_id = id.map(tracing::field::display),
                method = sanitize(method.as_str(), 32).as_str(),
                // The query is not logged, because it may contain a token or a link's code.
                path = sanitize(&redact_path(uri.path()), 300).as_str(),
                status = response.status().as_u16(),
                ms = started_at.elapsed().as_millis() as u64,
                error = error.map(|error| sanitize(&error.to_string(), 1000)),
                "request"
            )
        };
    }
    match error {
        Some(_) => line!(Level::ERROR),
        None if is_frequent => line!(Level::DEBUG),
        None => line!(Level::INFO),
    }
}

/// Redacts tokens and truncates the text, so that no request can flood the log.
fn sanitize(text: &str, max_chars: usize) -> String {
    redact(text).chars().take(max_chars).collect()
}
