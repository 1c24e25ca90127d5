//! Letting pages of other sites call webhooks and triggers.

use axum::http::header::{
    ACCESS_CONTROL_ALLOW_HEADERS, ACCESS_CONTROL_ALLOW_METHODS, ACCESS_CONTROL_ALLOW_ORIGIN,
    ACCESS_CONTROL_EXPOSE_HEADERS, ACCESS_CONTROL_MAX_AGE, ACCESS_CONTROL_REQUEST_HEADERS,
    ACCESS_CONTROL_REQUEST_METHOD, ORIGIN, VARY,
};
use axum::http::{HeaderMap, HeaderValue, Method, StatusCode};
use axum::response::{IntoResponse, Response};

use crate::error::{Error, Result, quoted};
use crate::policy::ANY_ORIGIN;

const PREFLIGHT_SECONDS: u32 = 600;

/// What one request may be told. It is never that credentials are allowed: a page must hold a token of its own.
pub(in crate::http) struct Cors {
    origin: Option<HeaderValue>,
    is_listed: bool,
    has_list: bool,
    preflight: Option<Preflight>,
}

struct Preflight {
    method: HeaderValue,
    headers: Option<HeaderValue>,
}

impl Cors {
    pub(in crate::http) fn of(method: &Method, headers: &HeaderMap, lists: &[&[String]]) -> Self {
        let origin = headers.get(ORIGIN);
        let mut listed = lists.iter().copied().flatten();
        let asked =
            headers.get(ACCESS_CONTROL_REQUEST_METHOD).filter(|_| method == Method::OPTIONS && origin.is_some());
        Self {
            origin: origin.cloned(),
            has_list: listed.clone().next().is_some(),
            is_listed: origin.is_some_and(|origin| listed.any(|listed| listed == ANY_ORIGIN || origin == listed)),
            preflight: asked.map(|method| Preflight {
                method: method.clone(),
                headers: headers.get(ACCESS_CONTROL_REQUEST_HEADERS).cloned(),
            }),
        }
    }

    /// `None` for a request that is no preflight. Any method may follow, so that the page can read our refusal of it.
    pub(in crate::http) fn answer_preflight(&self) -> Option<Result<Response>> {
        let (Preflight { method, headers: asked }, origin) = self.preflight.as_ref().zip(self.origin.as_ref())?;
        if !self.is_listed {
            let origin = quoted(&String::from_utf8_lossy(origin.as_bytes()));
            return Some(Err(Error::forbidden(format!("The origin {origin} is not among those that may call this"))));
        }
        let mut headers = HeaderMap::new();
        headers.insert(ACCESS_CONTROL_ALLOW_METHODS, method.clone());
        headers.extend(asked.clone().map(|asked| (ACCESS_CONTROL_ALLOW_HEADERS, asked)));
        headers.insert(ACCESS_CONTROL_MAX_AGE, PREFLIGHT_SECONDS.into());
        Some(Ok((StatusCode::NO_CONTENT, headers).into_response()))
    }

    /// For every answer, refusals too.
    pub(in crate::http) fn mark(self, mut response: Response) -> Response {
        let headers = response.headers_mut();
        if self.has_list {
            headers.insert(VARY, HeaderValue::from_static("Origin"));
        }
        if let Some(origin) = self.origin.filter(|_| self.is_listed) {
            headers.insert(ACCESS_CONTROL_ALLOW_ORIGIN, origin);
            let exposed = HeaderValue::from_static(
                "WWW-Authenticate, Retry-After, RateLimit, RateLimit-Policy, Allow, X-Request-Id",
            );
            headers.insert(ACCESS_CONTROL_EXPOSE_HEADERS, exposed);
        }
        response
    }
}
