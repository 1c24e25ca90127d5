//! CORS, which lets pages on other sites call webhooks and triggers.

use axum::http::{HeaderMap, HeaderValue, Method, StatusCode, header};
use axum::response::{IntoResponse, Response};

use crate::error::{Error, Result, quoted};
use crate::policy::ANY_ORIGIN;

const PREFLIGHT_MAX_AGE_SECONDS: u32 = 600;
const EXPOSED_HEADERS: &str = "WWW-Authenticate, Retry-After, RateLimit, RateLimit-Policy, Allow, X-Request-Id";

/// The CORS decision for one request. Credentials are never allowed, so a page must send a token of its own.
pub(in crate::http) struct Cors {
    origin: Option<HeaderValue>,
    is_allowed: bool,
    has_allowlist: bool,
    preflight: Option<Preflight>,
}

struct Preflight {
    method: HeaderValue,
    headers: Option<HeaderValue>,
}

impl Cors {
    pub(in crate::http) fn new(method: &Method, headers: &HeaderMap, origin_lists: &[&[String]]) -> Self {
        let origin = headers.get(header::ORIGIN);
        let mut allowed = origin_lists.iter().copied().flatten();
        let may_be_preflight = method == Method::OPTIONS && origin.is_some();
        let requested_method = headers.get(header::ACCESS_CONTROL_REQUEST_METHOD).filter(|_| may_be_preflight);
        Self {
            origin: origin.cloned(),
            has_allowlist: allowed.clone().next().is_some(),
            is_allowed: origin.is_some_and(|origin| allowed.any(|allowed| allowed == ANY_ORIGIN || origin == allowed)),
            preflight: requested_method.map(|method| Preflight {
                method: method.clone(),
                headers: headers.get(header::ACCESS_CONTROL_REQUEST_HEADERS).cloned(),
            }),
        }
    }

    /// Returns the response to a preflight request, or `None` for any other request. Every method is allowed, so that
    /// the page can read the error if the route then rejects the method.
    pub(in crate::http) fn preflight_response(&self) -> Option<Result<Response>> {
        let (Preflight { method, headers: requested }, origin) = self.preflight.as_ref().zip(self.origin.as_ref())?;
        if !self.is_allowed {
            let origin = quoted(&String::from_utf8_lossy(origin.as_bytes()));
            return Some(Err(Error::forbidden(format!("The origin {origin} is not allowed to call this URL"))));
        }
        let mut headers = HeaderMap::new();
        headers.insert(header::ACCESS_CONTROL_ALLOW_METHODS, method.clone());
        headers.extend(requested.clone().map(|requested| (header::ACCESS_CONTROL_ALLOW_HEADERS, requested)));
        headers.insert(header::ACCESS_CONTROL_MAX_AGE, PREFLIGHT_MAX_AGE_SECONDS.into());
        Some(Ok((StatusCode::NO_CONTENT, headers).into_response()))
    }

    /// Adds the CORS headers. Call it for every response, including errors.
    pub(in crate::http) fn add_headers(self, mut response: Response) -> Response {
        let headers = response.headers_mut();
        if self.has_allowlist {
            headers.insert(header::VARY, HeaderValue::from_static("Origin"));
        }
        if let Some(origin) = self.origin.filter(|_| self.is_allowed) {
            headers.insert(header::ACCESS_CONTROL_ALLOW_ORIGIN, origin);
            headers.insert(header::ACCESS_CONTROL_EXPOSE_HEADERS, HeaderValue::from_static(EXPOSED_HEADERS));
        }
        response
    }
}
