//! Connects `openidconnect` to Scopekey's HTTP client, and requires https unless the provider is on loopback.

use std::time::Duration;

use axum::http::StatusCode;
use futures_util::future::BoxFuture;
use openidconnect::{AsyncHttpClient, HttpRequest, HttpResponse};
use url::Url;

use crate::error::{Error, Result};
use crate::outbound::{fetch, is_loopback, root_cause};
use crate::policy::parse_url;

const RESPONSE_TIMEOUT: Duration = Duration::from_secs(10);
const MAX_RESPONSE_BYTES: usize = 1 << 20;

pub(super) fn require_https(url: &Url) -> Result<(), String> {
    if url.scheme() == "https" || (url.scheme() == "http" && is_loopback(url)) {
        return Ok(());
    }
    Err(format!("{} is not https, which is required except on loopback", url.origin().ascii_serialization()))
}

/// Validates an issuer URL. It is not normalized, because issuers are compared as exact strings.
pub(crate) fn parse_issuer(text: &str) -> Result<String, String> {
    let url = parse_url(text)?;
    let has_extra_parts = url.query().is_some() || url.fragment().is_some() || !url.username().is_empty();
    if has_extra_parts || url.path().contains("/.well-known/") {
        return Err("expected only the issuer, with no user, query or /.well-known/".to_owned());
    }
    require_https(&url).map(|()| text.trim().to_owned())
}

pub(crate) struct OidcTransport;

impl<'c> AsyncHttpClient<'c> for OidcTransport {
    type Error = Error;
    type Future = BoxFuture<'c, Result<HttpResponse>>;

    fn call(&'c self, request: HttpRequest) -> Self::Future {
        Box::pin(async move {
            // Every URL is checked, because the endpoints come from the provider's discovery document.
            parse_url(&request.uri().to_string()).and_then(|url| require_https(&url)).map_err(Error::invalid)?;
            let result = fetch(request.map(Into::into), RESPONSE_TIMEOUT, MAX_RESPONSE_BYTES).await;
            let response = result.map_err(|error| Error::invalid(root_cause(&*error)))?;
            // A 5xx or 429 means an outage. Its body is not parsed, or an `invalid_grant` in it would disable the user.
            if response.status().is_server_error() || response.status() == StatusCode::TOO_MANY_REQUESTS {
                return Err(Error::invalid(format!("it responded with {}", response.status())));
            }
            Ok(response.map(Vec::from))
        })
    }
}

#[cfg(test)]
#[test]
fn issuer_must_be_https_or_on_loopback() {
    for good in ["https://id.example.test/realms/a", "http://127.0.0.1:9000", "http://[::1]/", "http://localhost:1"] {
        assert_eq!(parse_issuer(good).as_deref(), Ok(good));
    }
    let not_loopback = ["http://id.example.test", "http://10.0.0.1"];
    let like_loopback = ["http://127.0.0.1.example.test", "http://localhost@id.example.test"];
    let malformed = ["id.example.test", "https://a.test?x", "https://a.test/.well-known/openid-configuration"];
    for bad in not_loopback.into_iter().chain(like_loopback).chain(malformed) {
        assert!(parse_issuer(bad).is_err(), "{bad}");
    }
}
