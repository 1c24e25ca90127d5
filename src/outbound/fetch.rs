use std::time::Duration;

use axum::BoxError;
use axum::body::{Body, Bytes};
use axum::http::header::USER_AGENT;
use axum::http::{HeaderValue, Request, Response};
use url::{Host, Url};

use super::connector::ProxyMode;
use super::http::HttpClient;

pub(crate) type FetchResult = Result<Response<Bytes>, BoxError>;

/// Sends a request and buffers its response. It uses the proxy that the environment names, if any.
pub(crate) async fn fetch(request: Request<Body>, timeout: Duration, max_bytes: usize) -> FetchResult {
    let result = tokio::time::timeout(timeout, fetch_with(ProxyMode::FromEnv, request, max_bytes)).await;
    result.unwrap_or_else(|_| Err(timed_out(timeout)))
}

/// Sends a request and buffers its response. The caller must apply a timeout.
pub(super) async fn fetch_with(proxy_mode: ProxyMode, mut request: Request<Body>, max_bytes: usize) -> FetchResult {
    request.headers_mut().entry(USER_AGENT).or_insert(HeaderValue::from_static("scopekey"));
    let (parts, body) = HttpClient::new(request.uri().clone(), proxy_mode)?.send(request).await?.into_parts();
    Ok(Response::from_parts(parts, axum::body::to_bytes(Body::new(body), max_bytes).await?))
}

pub(super) fn timed_out(timeout: Duration) -> BoxError {
    format!("no response within {} s", timeout.as_secs()).into()
}

/// Returns whether a URL's host is `localhost` or a loopback IP address. It performs no DNS lookup.
pub(crate) fn is_loopback(url: &Url) -> bool {
    // The host is parsed again because, for a scheme such as `smtp`, `Url` stores even an IP address as a name.
    match url.host_str().map(Host::parse) {
        Some(Ok(Host::Domain(name))) => name == "localhost",
        Some(Ok(Host::Ipv4(address))) => address.is_loopback(),
        Some(Ok(Host::Ipv6(address))) => address.is_loopback(),
        _ => false,
    }
}
