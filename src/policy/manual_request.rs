//! A request that a person has entered by hand, for `policy explain` and the token tester.

use bytes::Bytes;
use http::header::CONTENT_TYPE;
use http::{HeaderMap, HeaderName, HeaderValue};

use super::request::{Request, RequestVisibility};
use crate::error::{Error, Result, quoted};

const MAX_HEADERS: usize = 100;

pub(crate) struct ManualRequest {
    method: String,
    uri: String,
    headers: HeaderMap,
    body: Option<Bytes>,
}

impl ManualRequest {
    /// Creates a request. The origin in `url` is optional. Without a body, it is evaluated as forward-auth would do it.
    pub(crate) fn new<'a>(
        method: &str,
        url: &str,
        header_pairs: impl IntoIterator<Item = (&'a str, &'a str)>,
        body: Option<Bytes>,
    ) -> Result<Self> {
        let mut headers = HeaderMap::new();
        for (name, value) in header_pairs {
            let error =
                |cause: &str| Error::invalid(format!("The header {} {cause}", quoted(name))).with_field("headers");
            if headers.len() == MAX_HEADERS {
                return Err(error(&format!("is over the limit of {MAX_HEADERS} headers")));
            }
            let name: HeaderName = name.trim().parse().map_err(|_| error("has a name that HTTP does not allow"))?;
            let value = HeaderValue::from_bytes(value.trim().as_bytes());
            headers.append(name, value.map_err(|_| error("has a control character"))?);
        }
        // Default to a form's content type, as curl does. JSON needs none, because it is recognized by its content.
        if body.as_ref().is_some_and(|body| body.trim_ascii_start().first().is_some_and(u8::is_ascii_alphanumeric)) {
            headers.entry(CONTENT_TYPE).or_insert(HeaderValue::from_static("application/x-www-form-urlencoded"));
        }
        Ok(Self { method: method.trim().to_ascii_uppercase(), uri: path_and_query(url), headers, body })
    }

    pub(crate) fn split_header(line: &str) -> Result<(&str, &str)> {
        let error = || Error::invalid(format!("Write a header as \"Name: value\", not as {}", quoted(line)));
        line.split_once(':').ok_or_else(|| error().with_field("headers"))
    }

    pub(crate) fn request(&self) -> Request<'_> {
        let visibility = if self.body.is_some() { RequestVisibility::Direct } else { RequestVisibility::Relayed };
        Request::new(&self.method, &self.uri, &self.headers, visibility).with_body(self.body.as_ref())
    }
}

fn path_and_query(url: &str) -> String {
    let url = url.trim().split('#').next().unwrap_or_default();
    // The text is split by hand, because a URL parser would resolve the dot segments that must be rejected.
    let uri = match url.split_once("://").filter(|(scheme, _)| !scheme.contains(['/', '?'])) {
        Some((_, rest)) => &rest[rest.find(['/', '?']).unwrap_or(rest.len())..],
        None => url,
    };
    format!("/{}", uri.strip_prefix('/').unwrap_or(uri).replace(' ', "%20"))
}
