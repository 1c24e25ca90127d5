//! A builder for route specifications: the method, URL, parameters, request body and responses.

use std::collections::BTreeMap;

use axum::http::Method;
use serde_json::{Value, json};
use utoipa::ToSchema;

use crate::paging::MAX_ROWS;

pub(super) type Schemas = BTreeMap<String, Value>;
type SchemaFn = fn(&mut Schemas) -> Value;

/// The media type and schema of a request or response body.
#[derive(Clone, Copy)]
pub(super) struct BodySpec(pub(super) &'static str, pub(super) SchemaFn);

pub(super) const TEXT: BodySpec = BodySpec("text/plain", |_| json!({ "type": "string" }));
const ANY_JSON: BodySpec = BodySpec("application/json", |_| json!({}));

#[derive(Clone, Copy)]
pub(super) enum ParamKind {
    Text,
    RequiredText,
    Flag,
    Count(i64),
    RequiredHeader,
}

/// The specification of a route, before a guard and a handler are attached.
#[derive(Clone)]
pub(super) struct RouteSpec {
    /// The method, or `None` to accept any.
    pub(super) method: Option<Method>,
    pub(super) url: &'static str,
    pub(super) summary: &'static str,
    pub(super) body: Option<BodySpec>,
    pub(super) responses: Vec<(u16, BodySpec)>,
    /// The body of error responses, if it is not plain text.
    pub(super) error_body: Option<BodySpec>,
    pub(super) params: Vec<(&'static str, ParamKind)>,
    pub(super) is_listed: bool,
    pub(super) is_rate_limited: bool,
    /// Whether the route changes nothing, so that a request can be cancelled or rejected at any point.
    pub(super) is_read_only: bool,
}

/// Starts a route specification. Pass `"ANY"` as `method` to accept every method.
pub(super) fn route(method: &str, url: &'static str, summary: &'static str) -> RouteSpec {
    let method = method.parse().ok().filter(|_| method != "ANY");
    RouteSpec {
        is_read_only: method == Some(Method::GET),
        method,
        url,
        summary,
        body: None,
        responses: Vec::new(),
        error_body: None,
        params: Vec::new(),
        is_listed: true,
        is_rate_limited: true,
    }
}

fn schema_ref<T: ToSchema>(schemas: &mut Schemas) -> Value {
    let mut used = vec![(T::name().into_owned(), T::schema())];
    T::schemas(&mut used);
    schemas.extend(used.into_iter().map(|(name, schema)| (name, json!(schema))));
    json!({ "$ref": format!("#/components/schemas/{}", T::name()) })
}

impl RouteSpec {
    fn with(mut self, change: impl FnOnce(&mut Self)) -> Self {
        change(&mut self);
        self
    }

    pub(super) fn body<T: ToSchema>(self) -> Self {
        self.with(|spec| spec.body = Some(BodySpec("application/json", schema_ref::<T>)))
    }

    pub(super) fn form<T: ToSchema>(self) -> Self {
        self.with(|spec| spec.body = Some(BodySpec("application/x-www-form-urlencoded", schema_ref::<T>)))
    }

    pub(super) fn any_body(self) -> Self {
        self.with(|spec| spec.body = Some(ANY_JSON))
    }

    pub(super) fn param(self, name: &'static str, input: ParamKind) -> Self {
        self.with(|spec| spec.params.push((name, input)))
    }

    pub(super) fn paged(self) -> Self {
        self.param("page", ParamKind::Count(i32::MAX.into())).param("per_page", ParamKind::Count(MAX_ROWS))
    }

    fn response(self, status: u16, content: BodySpec) -> Self {
        self.with(|spec| spec.responses.push((status, content)))
    }

    /// Declares a plain text response. A route that declares no response is documented as returning 200 with text.
    pub(super) fn returns_text(self, status: u16) -> Self {
        self.response(status, TEXT)
    }

    pub(super) fn returns<T: ToSchema>(self) -> Self {
        self.response(200, BodySpec("application/json", schema_ref::<T>))
    }

    pub(super) fn returns_created<T: ToSchema>(self) -> Self {
        self.response(201, BodySpec("application/json", schema_ref::<T>))
    }

    pub(super) fn returns_error<T: ToSchema>(self) -> Self {
        self.with(|spec| spec.error_body = Some(BodySpec("application/json", schema_ref::<T>)))
    }

    /// Declares that the route returns an HTML page or a redirect.
    pub(super) fn returns_page(self) -> Self {
        let page = BodySpec("text/html", TEXT.1);
        self.response(200, page).response(303, page).with(|spec| spec.error_body = Some(page))
    }

    pub(super) fn returns_list<T: ToSchema>(self) -> Self {
        self.response(
            200,
            BodySpec("application/json", |schemas| json!({ "type": "array", "items": schema_ref::<T>(schemas) })),
        )
    }

    pub(super) fn returns_json(self, status: u16) -> Self {
        self.response(status, ANY_JSON)
    }

    pub(super) fn returns_csv(self) -> Self {
        self.response(200, BodySpec("text/csv", TEXT.1))
    }

    /// Marks the route as having side effects, even if its method is GET.
    pub(super) fn with_side_effects(self) -> Self {
        self.with(|spec| spec.is_read_only = false)
    }

    pub(super) fn without_rate_limit(self) -> Self {
        self.with(|spec| spec.is_rate_limited = false)
    }

    /// Omits the route from the route table. Use it for proxy-specific and catch-all routes, which no API client calls.
    pub(super) fn unlisted(self) -> Self {
        self.with(|spec| spec.is_listed = false)
    }
}
