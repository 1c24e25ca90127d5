//! Sets the headers that identify the caller to a guarded API, and those that report the caller's rate limit.

use axum::http::{HeaderMap, HeaderName, HeaderValue};
use axum::response::Response;

use crate::access::Permit;
use crate::error::{Error, Result};
use crate::policy::MAIN_WORKSPACE;
use crate::rate_limit_status::RateLimitStatus;

pub(crate) const AUTH_USER: HeaderName = HeaderName::from_static("x-auth-user");
const AUTH_TOKEN_PREFIX: HeaderName = HeaderName::from_static("x-auth-token-prefix");
const AUTH_WORKSPACE: HeaderName = HeaderName::from_static("x-auth-workspace");
/// The value for a public route. It is not empty, because some proxies keep the client's header if ours is empty.
const ANONYMOUS: &str = "-";

/// Sets the headers that identify the caller. `permit` is `None` on a public route.
pub(crate) fn set_caller_headers(headers: &mut HeaderMap, permit: Option<&Permit>) -> Result {
    let [user, token_prefix, workspace] = match permit {
        Some(permit) => [permit.user().username.as_str(), permit.token().prefix(), permit.workspace()?],
        None => [ANONYMOUS; 3],
    };
    set_header(headers, AUTH_USER, user)?;
    set_header(headers, AUTH_TOKEN_PREFIX, token_prefix)?;
    set_header(headers, AUTH_WORKSPACE, workspace)
}

pub(crate) fn set_header(headers: &mut HeaderMap, name: HeaderName, value: &str) -> Result {
    let value = match value {
        // Nearly every request is in the main workspace, so a constant for that name avoids an allocation.
        MAIN_WORKSPACE => const { HeaderValue::from_static(MAIN_WORKSPACE) },
        _ => HeaderValue::from_bytes(value.as_bytes()).map_err(Error::internal)?,
    };
    headers.insert(name, value);
    Ok(())
}

/// Adds the rate limit headers to the result of a request that was counted, whether it succeeded or failed.
pub(crate) fn with_rate_limit(status: Option<RateLimitStatus>, mut result: Result<Response>) -> Result<Response> {
    if let (Some(status), Ok(response)) = (status, &mut result) {
        status.write_to(response.headers_mut());
    }
    result.map_err(|error| error.with_rate_limit_status(status))
}
