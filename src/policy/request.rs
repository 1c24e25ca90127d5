//! A request to be judged, and what can be known of it.

use std::cell::RefCell;

use bytes::Bytes;
use http::header::{CONNECTION, UPGRADE};
use http::{HeaderMap, HeaderName};

use super::body;
use super::source::{Search, Source, Value, looks_like};
use crate::error::Result;

/// A proxy that asks about a request sets or drops these, so they say nothing of the request itself.
const PROXIES_OWN: [&str; 17] = [
    "connection",
    "content-length",
    "expect",
    "forwarded",
    "host",
    "keep-alive",
    "te",
    "transfer-encoding",
    "upgrade",
    "x-forwarded-for",
    "x-forwarded-host",
    "x-forwarded-method",
    "x-forwarded-proto",
    "x-forwarded-uri",
    "x-original-method",
    "x-original-url",
    "x-real-ip",
];

/// The shipped proxy files drop or replace these after they have asked.
const DROPPED_AFTERWARDS: [&str; 10] = [
    "x-auth-remove",
    "x-auth-token-prefix",
    "x-auth-uri",
    "x-auth-user",
    "x-auth-workspace",
    "x-forwarded-prefix",
    "x-http-method",
    "x-http-method-override",
    "x-method-override",
    "x-rewrite-url",
];

/// All but those that have a meaning of their own, in a request or in forward-auth's answer.
pub(crate) fn may_carry_a_token(header: &HeaderName) -> bool {
    let reserved = [&PROXIES_OWN[..], &DROPPED_AFTERWARDS, &["content-type", "cookie", "origin"]];
    !reserved.iter().any(|names| names.contains(&header.as_str()))
}

/// How much of a request's query and headers can be relied on.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Sight {
    Direct,
    /// In a proxy's question about it.
    Relayed,
    /// Relayed by a proxy that joins a header's values with commas, so that two look like one.
    Joined,
    /// Only its method and path count, and no value can be seen.
    Blind,
}

pub(crate) struct Request<'a> {
    /// In upper case.
    pub(crate) method: &'a str,
    /// The path and the query, as they were sent.
    pub(crate) uri: &'a str,
    /// The two parts of `uri`. The second is empty where it has no query.
    pub(crate) path: &'a str,
    pub(super) query: &'a str,
    pub(crate) headers: &'a HeaderMap,
    sight: Sight,
    /// `None` where it cannot be seen.
    body: Option<&'a Bytes>,
    /// So that a value is searched for once, however many rules name it.
    known: RefCell<Vec<(Source, Value)>>,
}

impl<'a> Request<'a> {
    /// One whose body cannot be seen.
    pub(crate) fn new(method: &'a str, uri: &'a str, headers: &'a HeaderMap, sight: Sight) -> Self {
        let (path, query) = memchr::memchr(b'?', uri.as_bytes()).map_or((uri, ""), |at| (&uri[..at], &uri[at + 1..]));
        Self { method, uri, path, query, headers, sight, body: None, known: RefCell::default() }
    }

    pub(crate) fn with_body(self, body: Option<&'a Bytes>) -> Self {
        Self { body, ..self }
    }

    /// The same headers and body, with another method and URI.
    pub(super) fn redirected<'b>(&'b self, method: &'b str, uri: &'b str) -> Request<'b> {
        Request::new(method, uri, self.headers, self.sight).with_body(self.body)
    }

    pub(super) fn with_values_unseen(&self) -> Self {
        Self::new(self.method, self.uri, self.headers, Sight::Blind)
    }

    pub(super) fn value(&self, source: &Source) -> Result<Value> {
        if let Some((_, value)) = self.known.borrow().iter().find(|(known, _)| known == source) {
            return Ok(value.clone());
        }
        // Many frameworks read the query and a form as one set of fields, so each can overrule the other.
        let value = match source {
            _ if self.sight == Sight::Blind => Value::Unseen,
            Source::Header(name) => self.in_headers(source, name)?,
            Source::Query(name) if body::is_form(self.headers) && !matches!(self.method, "GET" | "HEAD") => {
                unless_overruled(source, self.in_query(source, name)?, self.in_body(source, name)?)?
            }
            Source::Query(name) => self.in_query(source, name)?,
            Source::Body(keys) => unless_overruled(source, self.in_body(source, keys)?, self.in_query(source, keys)?)?,
        };
        self.known.borrow_mut().push((source.clone(), value.clone()));
        Ok(value)
    }

    fn in_query(&self, source: &Source, name: &str) -> Result<Value> {
        let value = Search::new(source).in_fields(self.query.as_bytes(), name)?;
        // Some servers end the query at a `#`, and others do not.
        Ok(if self.query.contains('#') { Value::Unclear } else { value })
    }

    fn in_body(&self, source: &Source, keys: &str) -> Result<Value> {
        self.body.map_or(Ok(Value::Unseen), |body| body::find(source, keys, self.headers, body))
    }

    fn in_headers(&self, source: &Source, name: &HeaderName) -> Result<Value> {
        if PROXIES_OWN.contains(&name.as_str()) && self.sight != Sight::Direct {
            return Ok(Value::Unseen);
        }
        let lists = self.headers.get_all(CONNECTION).iter();
        let mut for_one_hop =
            lists.flat_map(|list| list.as_bytes().split(|&byte| byte == b',')).map(<[u8]>::trim_ascii);
        let may_be_dropped = DROPPED_AFTERWARDS.contains(&name.as_str())
            || name.as_str().contains(['_', '.'])
            || (name != UPGRADE && for_one_hop.any(|named| named.eq_ignore_ascii_case(name.as_ref())));
        let mut search = Search::new(source);
        for (given, value) in self.headers {
            let may_be_two = self.sight == Sight::Joined && value.as_bytes().contains(&b',');
            if given == name && !may_be_dropped && !may_be_two {
                search.found(value.as_bytes())?;
            } else if looks_like(given.as_str(), name.as_str()) {
                search.found_doubtful()?;
            }
        }
        Ok(search.value())
    }
}

fn unless_overruled(source: &Source, value: Value, rival: Value) -> Result<Value> {
    match (value, rival) {
        (value, Value::Missing) => Ok(value),
        (Value::Text(value), Value::Text(rival)) if value == rival => Ok(Value::Text(value)),
        (Value::Text(_), Value::Text(_)) => Err(source.given_twice()),
        (Value::Unseen, _) => Ok(Value::Unseen),
        _ => Ok(Value::Unclear),
    }
}
