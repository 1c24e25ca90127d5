//! The policy's view of a request, and the lookup of its query, header and body values.

use std::borrow::Cow;
use std::cell::{Cell, RefCell};

use bytes::Bytes;
use http::header::{SEC_WEBSOCKET_KEY, SEC_WEBSOCKET_VERSION, UPGRADE};
use http::{HeaderMap, HeaderName};

use super::body::{self, FormFields};
use super::header_values::{contains_our_token, is_our_token};
use super::hop_headers::{is_gateway_controlled, is_hop_by_hop, may_be_dropped};
use super::source::{Source, Value, ValueSearch, looks_like};
use crate::error::Result;
use crate::fields::Fields;

/// A proxy sets or drops these headers in its forward-auth request, so they say nothing about the original request.
const SET_BY_PROXY: [&str; 17] = [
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

/// The proxy configurations that Scopekey ships drop or replace these headers after the forward-auth request.
const DROPPED_AFTER_AUTH: [&str; 10] = [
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

/// Returns whether a header can be chosen to carry a token, which it cannot if HTTP or forward-auth already uses it.
pub(crate) fn can_be_token_header(header: &HeaderName) -> bool {
    let reserved = [&SET_BY_PROXY[..], &DROPPED_AFTER_AUTH, &["content-type", "cookie", "origin"]];
    !reserved.iter().any(|names| names.contains(&header.as_str()))
}

/// How much of a request's query and headers can be relied on.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum RequestVisibility {
    /// The gateway has received the request, and sees all of it.
    Direct,
    /// A proxy describes the request in a forward-auth request.
    Relayed,
    /// Like `Relayed`, but the proxy joins repeated headers with commas, so two values look like one.
    RelayedJoined,
    /// Only the method and the path are considered, and every value counts as unseen.
    PathOnly,
    /// Scopekey serves the request itself, so no other server could read it differently.
    Internal,
}

/// The kind of resource that a WebDAV server has reported at a URL.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum ResourceKind {
    Unknown,
    /// A file, or a resource that does not exist yet.
    File,
    Folder,
}

pub(crate) struct Request<'a> {
    /// The method, in upper case.
    pub(crate) method: &'a str,
    /// The path and the query, as they were sent.
    pub(crate) uri: &'a str,
    /// The part of `uri` before the `?`. `query` is the part after it, or is empty if there is none.
    pub(crate) path: &'a str,
    pub(super) query: &'a str,
    pub(crate) headers: &'a HeaderMap,
    pub(super) visibility: RequestVisibility,
    pub(super) resource: ResourceKind,
    /// The kind of resource at the `Destination` of a COPY or MOVE.
    pub(super) destination: ResourceKind,
    /// The body, or `None` if it has not been read or cannot be seen.
    body: Option<&'a Bytes>,
    /// Whether a rule has asked for the body while it was not available.
    needs_body: Cell<bool>,
    form_fields: Cell<FormFields>,
    /// The values looked up so far, cached so that each is searched for once however many rules name it.
    consulted: RefCell<Vec<(Source, Value)>>,
}

impl<'a> Request<'a> {
    /// Wraps a request that Scopekey has received directly, before its body is read.
    pub(crate) fn from_parts(parts: &'a http::request::Parts) -> Self {
        let uri = parts.uri.path_and_query().map_or("", |uri| uri.as_str());
        Self::new(parts.method.as_str(), uri, &parts.headers, RequestVisibility::Direct)
    }

    pub(crate) fn new(method: &'a str, uri: &'a str, headers: &'a HeaderMap, visibility: RequestVisibility) -> Self {
        let (path, query) = memchr::memchr(b'?', uri.as_bytes()).map_or((uri, ""), |at| (&uri[..at], &uri[at + 1..]));
        Self {
            method,
            uri,
            path,
            query,
            headers,
            visibility,
            resource: ResourceKind::Unknown,
            destination: ResourceKind::Unknown,
            body: None,
            needs_body: Cell::new(false),
            form_fields: Cell::new(FormFields::BeforeFirstFile),
            consulted: RefCell::default(),
        }
    }

    pub(crate) fn with_body(self, body: Option<&'a Bytes>) -> Self {
        Self { body, ..self }
    }

    pub(crate) fn body(&self) -> Option<&'a Bytes> {
        self.body
    }

    pub(crate) fn with_resources(self, resource: ResourceKind, destination: ResourceKind) -> Self {
        Self { resource, destination, ..self }
    }

    /// Returns the body if it has been read. If not, marks it as needed, so the gateway reads it and evaluates again.
    pub(super) fn ask_for_body(&self) -> Option<&'a Bytes> {
        self.needs_body.set(self.body.is_none());
        self.body
    }

    /// Lets the rules use a form's fields after its first file too. The protocol must then have read that far.
    pub(super) fn use_all_form_fields(&self) {
        self.form_fields.set(FormFields::All);
    }

    /// Returns whether the request comes through forward-auth, which never sees its body or its response.
    pub(super) fn is_relayed(&self) -> bool {
        matches!(self.visibility, RequestVisibility::Relayed | RequestVisibility::RelayedJoined)
    }

    pub(super) fn has_form(&self) -> bool {
        body::is_form(self.headers)
    }

    pub(super) fn may_open_websocket(&self) -> bool {
        let names_websocket = |value: &[u8]| String::from_utf8_lossy(value).to_ascii_lowercase().contains("websocket");
        // Most proxies omit `Upgrade` from a forward-auth request, but include the rest of the handshake.
        let is_handshake = |name: &HeaderName| matches!(*name, SEC_WEBSOCKET_KEY | SEC_WEBSOCKET_VERSION);
        self.visibility != RequestVisibility::Internal
            && self.headers.iter().any(|(name, value)| match *name {
                UPGRADE => names_websocket(value.as_bytes()),
                _ => self.is_relayed() && is_handshake(name),
            })
    }

    /// Returns the names of the query's parameters, apart from the one that carries Scopekey's token.
    pub(super) fn query_names(&self) -> impl Iterator<Item = Cow<'a, str>> {
        // Older servers also separate parameters with a semicolon.
        let pairs = self.query.split(';').flat_map(|query| Fields(query.as_bytes()).pairs());
        pairs.filter(|(name, value)| name != "token" || !is_our_token(value.trim().as_bytes())).map(|(name, _)| name)
    }

    /// Returns the names of the headers, apart from those that carry Scopekey's token.
    pub(super) fn headers_for_upstream(&self) -> impl Iterator<Item = &'a HeaderName> {
        self.headers.iter().filter(|(_, value)| !contains_our_token(value)).map(|(name, _)| name)
    }

    pub(super) fn value_if_consulted(&self, source: &Source) -> Option<Value> {
        self.consulted.borrow().iter().find(|(cached, _)| cached == source).map(|(_, value)| value.clone())
    }

    /// Returns the same request with `text` in place of one of its values.
    pub(super) fn with_value(&self, source: &Source, text: String) -> Request<'_> {
        let mut consulted = self.consulted.borrow().clone();
        consulted.insert(0, (source.clone(), Value::Text(text)));
        Request { consulted: RefCell::new(consulted), ..self.with_target(self.method, self.uri) }
    }

    /// Returns whether the evaluation asked for the missing body, and so could have a different result with it.
    pub(crate) fn needs_body(&self) -> bool {
        self.needs_body.get()
    }

    /// Returns the names of the query and form fields that the evaluation relied on.
    pub(super) fn consulted_fields(&self) -> Vec<String> {
        let field = |(source, _): &(Source, Value)| match source {
            Source::Query(name) | Source::Body(name) | Source::File(name) => Some(name.clone()),
            Source::Header(_) => None,
        };
        self.consulted.borrow().iter().filter_map(field).collect()
    }

    /// Records what was looked up while evaluating `other`, a copy of this request with the same body.
    pub(super) fn merge_lookups(&self, other: &Request<'_>) {
        self.needs_body.set(self.needs_body() || other.needs_body());
        self.consulted.borrow_mut().extend(other.consulted.take());
    }

    /// Returns a request with the same headers and body, but a different method and URI.
    pub(super) fn with_target<'b>(&'b self, method: &'b str, uri: &'b str) -> Request<'b> {
        Request::new(method, uri, self.headers, self.visibility).with_body(self.body)
    }

    pub(super) fn with_values_unseen(&self) -> Self {
        Self::new(self.method, self.uri, self.headers, RequestVisibility::PathOnly)
    }

    pub(super) fn value(&self, source: &Source) -> Result<Value> {
        if let Some(value) = self.value_if_consulted(source) {
            return Ok(value);
        }
        // Many frameworks merge the query and a form into one set of fields, so either can override the other.
        let value = match source {
            _ if self.visibility == RequestVisibility::PathOnly => Value::Unseen,
            Source::Header(name) => self.header_value(source, name)?,
            Source::Query(name) if self.has_form() && !matches!(self.method, "GET" | "HEAD") => {
                reconcile(source, self.query_value(source, name)?, self.body_value(source, name)?)?
            }
            Source::Query(name) => self.query_value(source, name)?,
            Source::Body(keys) => reconcile(source, self.body_value(source, keys)?, self.query_value(source, keys)?)?,
            Source::File(field) => self.body_value(source, field)?,
        };
        self.consulted.borrow_mut().push((source.clone(), value.clone()));
        Ok(value)
    }

    fn query_value(&self, source: &Source, name: &str) -> Result<Value> {
        let value = ValueSearch::new(source).in_fields(self.query.as_bytes(), name)?;
        // Some servers end the query at a `#`, and others do not.
        Ok(if self.query.contains('#') { Value::Unclear("is in a query that has a #") } else { value })
    }

    fn body_value(&self, source: &Source, keys: &str) -> Result<Value> {
        self.ask_for_body()
            .map_or(Ok(Value::Unseen), |body| body::find(source, keys, self.headers, body, self.form_fields.get()))
    }

    fn header_value(&self, source: &Source, name: &HeaderName) -> Result<Value> {
        if SET_BY_PROXY.contains(&name.as_str()) && self.visibility != RequestVisibility::Direct {
            return Ok(Value::Unseen);
        }
        let stops_at_gateway =
            is_gateway_controlled(name.as_str()) || (is_hop_by_hop(name.as_str()) && name != UPGRADE);
        // Some proxies, such as nginx, drop a header whose name contains `_` or `.`.
        let may_be_dropped = DROPPED_AFTER_AUTH.contains(&name.as_str())
            || name.as_str().contains(['_', '.'])
            || (stops_at_gateway && self.visibility == RequestVisibility::Direct)
            || may_be_dropped(self.headers, name);
        let mut search = ValueSearch::new(source);
        for (header, value) in self.headers {
            let may_be_joined = self.visibility == RequestVisibility::RelayedJoined && value.as_bytes().contains(&b',');
            if header == name && !may_be_dropped && !may_be_joined {
                search.found(value.as_bytes())?;
            } else if header == name {
                search.found_unclear("is a header that a proxy may drop or join with another")?;
            } else if looks_like(header.as_str(), name.as_str()) {
                search.found_lookalike()?;
            }
        }
        Ok(search.value())
    }
}

/// Combines a `value` with the `other` of the same name: the query's if `value` is from the body, and vice versa.
fn reconcile(source: &Source, value: Value, other: Value) -> Result<Value> {
    match (value, other) {
        (value, Value::Missing) => Ok(value),
        (Value::Text(value), Value::Text(other)) if value == other => Ok(Value::Text(value)),
        (Value::Text(_), Value::Text(_)) => Err(source.duplicate_error()),
        (Value::Unseen, _) => Ok(Value::Unseen),
        (Value::Unclear(reason), _) | (_, Value::Unclear(reason)) => Ok(Value::Unclear(reason)),
        (_, Value::Unseen) => Ok(Value::Unclear("could be overridden by a form that Scopekey cannot see")),
        _ => Ok(Value::Unclear("is in the query or the form, but not in the one that the rule names")),
    }
}
