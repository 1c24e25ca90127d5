//! The head of the request that the upstream gets.

use std::net::IpAddr;

use axum::http::header::{ACCEPT_ENCODING, CONNECTION, CONTENT_LENGTH, HOST, TRANSFER_ENCODING, UPGRADE};
use axum::http::request::Parts;
use axum::http::{HeaderMap, HeaderName, HeaderValue, Method, Request, Uri};

use super::headers::clean_request;
use super::site::{Public, Site};
use super::streams::Stream;
use crate::error::{Error, Result};
use crate::inbound::name_caller;
use crate::policy::{Protocol, Upstream, path_in_header, without_our_token};
use crate::secret::holds_token;

const DESTINATION: HeaderName = HeaderName::from_static("destination");
const IF: HeaderName = HeaderName::from_static("if");
const FORWARDED_FOR: HeaderName = HeaderName::from_static("x-forwarded-for");
const FORWARDED_HOST: HeaderName = HeaderName::from_static("x-forwarded-host");
const FORWARDED_PROTO: HeaderName = HeaderName::from_static("x-forwarded-proto");

/// How the request is sent on.
pub(super) struct Onward<'a> {
    pub(super) stream: &'a Stream,
    pub(super) public: &'a Public,
    pub(super) address: IpAddr,
    pub(super) is_websocket: bool,
    /// Of the body. `None` where it is not known yet.
    pub(super) length: Option<u64>,
}

/// Byte for byte the URI that was judged, less our token, and below the upstream's own path.
pub(super) fn uri(head: &Parts, site: &Site, is_token_in_query: bool) -> Result<Uri> {
    let judged = head.uri.path_and_query().ok_or_else(|| Error::invalid("The request has no path"))?;
    let text = if is_token_in_query {
        without_our_token(judged.as_str()).into()
    } else {
        std::borrow::Cow::from(judged.as_str())
    };
    let may_hold_one = memchr::memchr2(b'_', b'%', text.as_bytes()).is_some();
    if may_hold_one && holds_token(&percent_encoding::percent_decode_str(&text).decode_utf8_lossy()) {
        return Err(Error::invalid(
            "The URL has a token in it, which would reach the service. Send it only as ?token=",
        ));
    }
    if !is_token_in_query && site.forwarding.upstream.base_path.is_empty() {
        return Ok(judged.clone().into());
    }
    below(site, &text).parse().map_err(|_| Error::invalid("The URL cannot be sent on"))
}

/// For MCP the root stands for the upstream's path just as it is written, since that is the endpoint.
pub(super) fn below(site: &Site, uri: &str) -> String {
    let Upstream { base_path, has_closing_slash, .. } = &site.forwarding.upstream;
    let drops_slash = site.speaks(Protocol::Mcp) && !has_closing_slash && (uri == "/" || uri.starts_with("/?"));
    format!("{base_path}{}", &uri[usize::from(drops_slash)..])
}

impl Onward<'_> {
    pub(super) fn request<B>(&self, method: Method, uri: Uri, mut headers: HeaderMap, body: B) -> Result<Request<B>> {
        let site = &self.stream.site;
        let had_length = headers.remove(CONTENT_LENGTH).is_some();
        clean_request(&mut headers, site);
        headers.reserve(7 + site.secrets.headers.len());
        headers.insert(HOST, site.upstream_host.clone());
        self.frame(&method, had_length, &mut headers);
        self.name_client(&mut headers)?;
        if !matches!(method, Method::GET | Method::POST) {
            point_at_upstream(&method, &mut headers, &site.forwarding.upstream)?;
        }
        // The gateway may have to read these answers.
        let is_read = match site.service().protocol {
            Some(Protocol::Npm | Protocol::Pypi | Protocol::Mcp) => true,
            Some(Protocol::Webdav) => method != Method::GET,
            _ => false,
        };
        if is_read || !site.secrets.searched.is_empty() {
            headers.insert(ACCEPT_ENCODING, HeaderValue::from_static("identity"));
        }
        for (name, value) in &site.secrets.headers {
            headers.insert(name, value.clone());
        }
        let mut request = Request::new(body);
        (*request.method_mut(), *request.uri_mut(), *request.headers_mut()) = (method, uri, headers);
        Ok(request)
    }

    fn frame(&self, method: &Method, had_length: bool, headers: &mut HeaderMap) {
        match self.length {
            Some(0) if !had_length => None,
            Some(length) => headers.insert(CONTENT_LENGTH, length.into()),
            None => headers.insert(TRANSFER_ENCODING, HeaderValue::from_static("chunked")),
        };
        if self.is_websocket {
            headers.insert(CONNECTION, HeaderValue::from_static("upgrade"));
            headers.insert(UPGRADE, HeaderValue::from_static("websocket"));
        } else if self.length != Some(0) && !matches!(method.as_str(), "POST" | "PUT" | "PATCH" | "PROPFIND") {
            // A server that expects no body here would take it for the next request, which nobody has judged.
            headers.insert(CONNECTION, HeaderValue::from_static("close"));
        }
    }

    fn name_client(&self, headers: &mut HeaderMap) -> Result {
        let line = &self.stream.line;
        let address = match self.address == line.peer.ip() {
            true => line.peer_text.clone(),
            false => self.address.to_string().try_into().map_err(Error::internal)?,
        };
        headers.insert(FORWARDED_FOR, address);
        headers.insert(FORWARDED_HOST, self.public.host.clone());
        headers.insert(FORWARDED_PROTO, HeaderValue::from_static(if self.public.is_https { "https" } else { "http" }));
        name_caller(headers, self.stream.pass.as_ref().map(|pass| &pass.permit))
    }
}

/// WebDAV names files by their whole URLs in two headers, and servers refuse a host that is not their own.
fn point_at_upstream(method: &Method, headers: &mut HeaderMap, upstream: &Upstream) -> Result {
    let moved = |url: &str| {
        path_in_header(url)
            .map_or_else(|| url.to_owned(), |uri| format!("{}{}{uri}", upstream.origin(), upstream.base_path))
    };
    let text = |name: &HeaderName| headers.get(name).and_then(|value| str::from_utf8(value.as_bytes()).ok());
    let destination = text(&DESTINATION).filter(|_| matches!(method.as_str(), "COPY" | "MOVE")).map(moved);
    let conditions = text(&IF).map(|list| super::rewriting::in_angle_brackets(list, moved));
    for (name, value) in [(DESTINATION, destination), (IF, conditions)] {
        if let Some(value) = value {
            headers.insert(name, value.try_into().map_err(Error::internal)?);
        }
    }
    Ok(())
}
