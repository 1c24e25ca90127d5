//! The log's line for a request.

use std::sync::Arc;
use std::time::Instant;

use axum::http::{Method, Uri};
use axum::response::Response;
use tracing::Level;

use crate::error::Error;
use crate::secret::redact;

/// `is_busy` is for a kind of request that comes all the time, and is logged at the debug level only.
pub(crate) fn log_request(
    id: Option<u64>,
    method: &Method,
    uri: &Uri,
    response: &Response,
    began: Instant,
    is_busy: bool,
) {
    let error = response.extensions().get::<Arc<Error>>();
    macro_rules! line {
        ($level:expr) => {
            tracing::event!(
                $level,
                request_id = id.map(tracing::field::display),
                method = shortened(method.as_str(), 32).as_str(),
                // The query may hold a token or a link's code, so it stays out.
                path = loggable(uri.path()).as_str(),
                status = response.status().as_u16(),
                ms = began.elapsed().as_millis() as u64,
                error = error.map(|error| shortened(&error.to_string(), 1000)),
                "request"
            )
        };
    }
    match error {
        Some(_) => line!(Level::ERROR),
        None if is_busy => line!(Level::DEBUG),
        None => line!(Level::INFO),
    }
}

/// An encoded `?` is a query that was mangled on its way.
fn loggable(path: &str) -> String {
    let decoded = percent_encoding::percent_decode_str(path).decode_utf8_lossy();
    shortened(decoded.split('?').next().unwrap_or_default(), 300)
}

/// Every field is cut, so that no request can write much to the log.
fn shortened(text: &str, max_chars: usize) -> String {
    redact(text).chars().take(max_chars).collect()
}
