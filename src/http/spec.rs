//! Describes a route: its method and URL, and what it accepts and returns.

use std::collections::BTreeMap;

use axum::http::Method;
use serde_json::{Value, json};
use utoipa::ToSchema;

pub(super) type Schemas = BTreeMap<String, Value>;

/// The media type of a body, and a function that returns its schema and registers the schemas that it refers to.
#[derive(Clone, Copy)]
pub(super) struct BodySpec(pub(super) &'static str, pub(super) fn(&mut Schemas) -> Value);

pub(super) const TEXT_BODY: BodySpec = BodySpec("text/plain", |_| json!({ "type": "string" }));
pub(super) const ANY_JSON_BODY: BodySpec = BodySpec("application/json", |_| json!({}));

/// Returns a reference to the schema of `T`, and adds that schema to `schemas`.
pub(super) fn schema_ref<T: ToSchema>(schemas: &mut Schemas) -> Value {
    let mut used = vec![(T::name().into_owned(), T::schema())];
    T::schemas(&mut used);
    schemas.extend(used.into_iter().map(|(name, schema)| (name, json!(schema))));
    json!({ "$ref": format!("#/components/schemas/{}", T::name()) })
}

/// An extractor, which adds the parameters or the body that it reads to its route's description.
pub(super) trait DocumentInput {
    fn document(_: &mut RouteSpec) {}
}

/// A response type, which adds its status and body to its route's description.
pub(super) trait DocumentOutput {
    const STATUS: u16 = 200;
    /// The response's body, or `None` if the route describes its responses with [`RouteSpec::returns`].
    const BODY: Option<BodySpec>;
}

#[derive(Clone, Default)]
pub(super) struct RouteSpec {
    /// The HTTP method, or `None` if the route accepts any method.
    pub(super) method: Option<Method>,
    pub(super) url: &'static str,
    pub(super) summary: &'static str,
    /// The query and header parameters, as OpenAPI parameter objects.
    pub(super) params: Vec<Value>,
    /// The request body. If this is set, the body is read before the request is authorized.
    pub(super) body: Option<BodySpec>,
    pub(super) responses: Vec<(u16, BodySpec)>,
    /// The body of an error response, if it is not plain text.
    pub(super) error_body: Option<BodySpec>,
    pub(super) is_unlisted: bool,
    pub(super) skips_rate_limit: bool,
    /// Whether the route changes nothing, so that a request can be cancelled or rejected at any point.
    pub(super) is_read_only: bool,
}

pub(super) fn route(method: Method, url: &'static str, summary: &'static str) -> RouteSpec {
    RouteSpec { is_read_only: method == Method::GET, method: Some(method), ..any(url, summary) }
}

pub(super) fn any(url: &'static str, summary: &'static str) -> RouteSpec {
    RouteSpec { url, summary, ..RouteSpec::default() }
}

pub(super) fn get(url: &'static str, summary: &'static str) -> RouteSpec {
    route(Method::GET, url, summary)
}

pub(super) fn post(url: &'static str, summary: &'static str) -> RouteSpec {
    route(Method::POST, url, summary)
}

pub(super) fn delete(url: &'static str, summary: &'static str) -> RouteSpec {
    route(Method::DELETE, url, summary)
}

impl RouteSpec {
    /// Describes an input that is not among the handler's arguments.
    pub(super) fn accepts<T: DocumentInput>(mut self) -> Self {
        T::document(&mut self);
        self
    }

    /// Describes a response that the handler's return type does not show.
    pub(super) fn returns<T: DocumentOutput>(mut self, status: u16) -> Self {
        self.responses.extend(T::BODY.map(|body| (status, body)));
        self
    }

    /// Describes a text parameter that is read by name. `location` is `"query"` or `"header"`.
    pub(super) fn param(mut self, location: &str, name: &str, required: bool) -> Self {
        self.params.push(json!({ "name": name, "in": location, "required": required, "schema": { "type": "string" } }));
        self
    }

    /// Marks a GET route that changes something.
    pub(super) fn with_side_effects(self) -> Self {
        Self { is_read_only: false, ..self }
    }

    pub(super) fn without_rate_limit(self) -> Self {
        Self { skips_rate_limit: true, ..self }
    }

    /// Leaves the route out of the OpenAPI document, because no API client calls it.
    pub(super) fn unlisted(self) -> Self {
        Self { is_unlisted: true, ..self }
    }
}
