//! Builds the URI and headers of the request that is sent to the upstream.

use std::borrow::Cow;
use std::net::IpAddr;

use axum::http::header::{ACCEPT_ENCODING, CONNECTION, CONTENT_LENGTH, HOST, TRANSFER_ENCODING, UPGRADE};
use axum::http::request::Parts;
use axum::http::{HeaderMap, HeaderName, HeaderValue, Method, Request, Uri};

use super::headers::clean_request;
use super::proxy_service::{ProxyService, PublicUrl};
use super::streams::ProxyStream;
use crate::error::{Error, Result};
use crate::inbound::set_caller_headers;
use crate::policy::{Upstream, path_in_header, without_our_token};
use crate::secret::contains_token;

const DESTINATION: HeaderName = HeaderName::from_static("destination");
const IF: HeaderName = HeaderName::from_static("if");
const FORWARDED_FOR: HeaderName = HeaderName::from_static("x-forwarded-for");
const FORWARDED_HOST: HeaderName = HeaderName::from_static("x-forwarded-host");
const FORWARDED_PROTO: HeaderName = HeaderName::from_static("x-forwarded-proto");

pub(super) struct UpstreamRequest<'a> {
    pub(super) stream: &'a ProxyStream,
    pub(super) public_url: &'a PublicUrl,
    pub(super) address: IpAddr,
    pub(super) is_websocket: bool,
    pub(super) length: Option<u64>,
}

/// Returns the URI that was authorized, byte for byte, without Scopekey's token and under the upstream's base path.
pub(super) fn build_uri(parts: &Parts, service: &ProxyService, is_token_in_query: bool) -> Result<Uri> {
    let original = parts.uri.path_and_query().ok_or_else(|| Error::invalid("The request has no path"))?;
    let text =
        if is_token_in_query { without_our_token(original.as_str()).into() } else { Cow::from(original.as_str()) };
    // Every token contains an underscore, which may be percent-encoded. Most URLs have neither, and are not decoded.
    let may_contain_token = memchr::memchr2(b'_', b'%', text.as_bytes()).is_some();
    if may_contain_token && contains_token(&percent_encoding::percent_decode_str(&text).decode_utf8_lossy()) {
        let message = "The URL contains a token, which would reach the service. Send it only as ?token=";
        return Err(Error::invalid(message));
    }
    if !is_token_in_query && service.forwarding.upstream.base_path.is_empty() {
        return Ok(original.clone().into());
    }
    with_base_path(service, &text).parse().map_err(|_| Error::invalid("The URL cannot be forwarded"))
}

/// Prepends the upstream's base path. If that path is itself the endpoint, `/` maps to it exactly as configured.
pub(super) fn with_base_path(service: &ProxyService, uri: &str) -> String {
    let upstream = &service.forwarding.upstream;
    let base_path = &upstream.base_path;
    match (service.protocol().info().has_single_endpoint, uri == "/" || uri.starts_with("/?")) {
        (true, true) if !upstream.has_trailing_slash => format!("{base_path}{}", &uri[1..]),
        (true, false) => format!("{}{uri}", upstream.path_around_endpoint()),
        _ => format!("{base_path}{uri}"),
    }
}

impl UpstreamRequest<'_> {
    pub(super) fn build<B>(&self, method: Method, uri: Uri, mut headers: HeaderMap, body: B) -> Result<Request<B>> {
        let service = &self.stream.service;
        let had_length = headers.remove(CONTENT_LENGTH).is_some();
        clean_request(&mut headers, service);
        // Seven headers are always added: `Host`, three `X-Forwarded-` headers and three `X-Auth-` headers.
        headers.reserve(7 + service.secrets.headers.len());
        headers.insert(HOST, service.upstream_host.clone());
        self.set_framing(&method, had_length, &mut headers);
        self.set_client_headers(&mut headers)?;
        if !matches!(method, Method::GET | Method::POST) {
            rewrite_webdav_urls(&method, &mut headers, &service.forwarding.upstream)?;
        }
        // The gateway may have to inspect these responses, so it asks for them uncompressed.
        if (service.protocol().info().rewrites_response)(&method) || !service.secrets.finder.is_empty() {
            headers.insert(ACCEPT_ENCODING, HeaderValue::from_static("identity"));
        }
        for (name, value) in &service.secrets.headers {
            headers.insert(name, value.clone());
        }
        let mut request = Request::new(body);
        *request.method_mut() = method;
        *request.uri_mut() = uri;
        *request.headers_mut() = headers;
        Ok(request)
    }

    fn set_framing(&self, method: &Method, had_length: bool, headers: &mut HeaderMap) {
        match self.length {
            Some(0) if !had_length => None,
            Some(length) => headers.insert(CONTENT_LENGTH, length.into()),
            None => headers.insert(TRANSFER_ENCODING, HeaderValue::from_static("chunked")),
        };
        if self.is_websocket {
            headers.insert(CONNECTION, HeaderValue::from_static("upgrade"));
            headers.insert(UPGRADE, HeaderValue::from_static("websocket"));
        } else if self.length != Some(0) && !matches!(method.as_str(), "POST" | "PUT" | "PATCH" | "PROPFIND") {
            // A server that expects no body here would parse it as the next request, which has not been authorized.
            headers.insert(CONNECTION, HeaderValue::from_static("close"));
        }
    }

    fn set_client_headers(&self, headers: &mut HeaderMap) -> Result {
        let client = &self.stream.client;
        let address = match self.address == client.peer.ip() {
            true => client.peer_header.clone(),
            false => self.address.to_string().try_into().map_err(Error::internal)?,
        };
        headers.insert(FORWARDED_FOR, address);
        headers.insert(FORWARDED_HOST, self.public_url.host.clone());
        let scheme = if self.public_url.is_https { "https" } else { "http" };
        headers.insert(FORWARDED_PROTO, HeaderValue::from_static(scheme));
        set_caller_headers(headers, self.stream.permit.as_ref().map(|stream_permit| &stream_permit.permit))
    }
}

/// Points the URLs in WebDAV's `Destination` and `If` headers at the upstream, since servers reject any other host.
fn rewrite_webdav_urls(method: &Method, headers: &mut HeaderMap, upstream: &Upstream) -> Result {
    let to_upstream = |uri: &str| format!("{}{}{uri}", upstream.origin(), upstream.base_path);
    let rewrite_url = |url: &str| path_in_header(url).map_or_else(|| url.to_owned(), to_upstream);
    let text = |name: &HeaderName| headers.get(name).and_then(|value| str::from_utf8(value.as_bytes()).ok());
    let destination = text(&DESTINATION).filter(|_| matches!(method.as_str(), "COPY" | "MOVE")).map(rewrite_url);
    let conditions = text(&IF).map(|list| crate::rewrite::map_bracketed_urls(list, rewrite_url));
    for (name, value) in [(DESTINATION, destination), (IF, conditions)] {
        if let Some(value) = value {
            headers.insert(name, value.try_into().map_err(Error::internal)?);
        }
    }
    Ok(())
}
