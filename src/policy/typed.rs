//! A request as a person types it, for `policy explain` and the token tester.

use bytes::Bytes;
use http::header::CONTENT_TYPE;
use http::{HeaderMap, HeaderName, HeaderValue};

use super::request::{Request, Sight};
use crate::error::{Error, Result, quoted};

const MAX_HEADERS: usize = 100;

pub(crate) struct TypedRequest {
    method: String,
    uri: String,
    headers: HeaderMap,
    body: Option<Bytes>,
}

impl TypedRequest {
    /// `url` comes with or without its origin. Without a body, it is judged as by forward-auth, which sees none.
    pub(crate) fn new<'a>(
        method: &str,
        url: &str,
        given: impl IntoIterator<Item = (&'a str, &'a str)>,
        body: Option<Bytes>,
    ) -> Result<Self> {
        let mut headers = HeaderMap::new();
        for (name, value) in given {
            let refuse = |cause: &str| Error::invalid(format!("The header {} {cause}", quoted(name))).at("headers");
            if headers.len() == MAX_HEADERS {
                return Err(refuse(&format!("is over the limit of {MAX_HEADERS} headers")));
            }
            let name: HeaderName = name.trim().parse().map_err(|_| refuse("has a name that HTTP does not allow"))?;
            let value =
                HeaderValue::from_bytes(value.trim().as_bytes()).map_err(|_| refuse("has a control character"))?;
            headers.append(name, value);
        }
        // As curl labels it. JSON is told by its looks.
        if body.as_ref().is_some_and(|body| body.trim_ascii_start().first().is_some_and(u8::is_ascii_alphanumeric)) {
            headers.entry(CONTENT_TYPE).or_insert(HeaderValue::from_static("application/x-www-form-urlencoded"));
        }
        Ok(Self { method: method.trim().to_ascii_uppercase(), uri: uri_of(url), headers, body })
    }

    /// From `Name: value`.
    pub(crate) fn header_of(line: &str) -> Result<(&str, &str)> {
        let refusal = || Error::invalid(format!("Write a header as \"Name: value\", not as {}", quoted(line)));
        line.split_once(':').ok_or_else(|| refusal().at("headers"))
    }

    pub(crate) fn request(&self) -> Request<'_> {
        let sight = if self.body.is_some() { Sight::Direct } else { Sight::Relayed };
        Request::new(&self.method, &self.uri, &self.headers, sight).with_body(self.body.as_ref())
    }
}

fn uri_of(url: &str) -> String {
    let url = url.trim().split('#').next().unwrap_or_default();
    // A URL parser would resolve the dot segments that are to be refused.
    let uri = match url.split_once("://").filter(|(scheme, _)| !scheme.contains(['/', '?'])) {
        Some((_, rest)) => &rest[rest.find(['/', '?']).unwrap_or(rest.len())..],
        None => url,
    };
    format!("/{}", uri.strip_prefix('/').unwrap_or(uri).replace(' ', "%20"))
}
