//! The extractors that API handlers take as arguments.
//!
//! [`Json`] and [`Query`] replace axum's, because they accept any `Content-Type` and report errors as [`Error`]s.

use std::sync::Arc;

use axum::extract::FromRequestParts;
pub(super) use axum::extract::Path;
use axum::extract::rejection::PathRejection;
use axum::http::request::Parts;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Deserializer};
use serde_json::json;
use utoipa::openapi::path::ParameterIn;
use utoipa::{IntoParams, ToSchema};

use super::RequestContext;
use super::spec::{BodySpec, DocumentInput, RouteSpec, schema_ref};
use crate::access::Permit;
use crate::error::{Error, Result};
use crate::fields::whole_number;
use crate::paging::{MAX_ROWS, Paging};
use crate::store::Actor;
use crate::text;

/// What a handler's extractors can reach. `P` is `()` on a public route, whose handler therefore cannot take a permit.
pub(super) struct ApiState<P = Arc<Permit>> {
    pub(super) context: Arc<RequestContext>,
    pub(super) permit: P,
}

impl FromRequestParts<ApiState> for Arc<Permit> {
    type Rejection = Error;

    async fn from_request_parts(_: &mut Parts, state: &ApiState) -> Result<Self> {
        Ok(state.permit.clone())
    }
}

impl FromRequestParts<ApiState> for Actor {
    type Rejection = Error;

    async fn from_request_parts(_: &mut Parts, state: &ApiState) -> Result<Self> {
        Ok(state.permit.actor())
    }
}

impl<P: Sync> FromRequestParts<ApiState<P>> for Arc<RequestContext> {
    type Rejection = Error;

    async fn from_request_parts(_: &mut Parts, state: &ApiState<P>) -> Result<Self> {
        Ok(state.context.clone())
    }
}

impl DocumentInput for Arc<Permit> {}
impl DocumentInput for Actor {}
impl DocumentInput for Arc<RequestContext> {}
impl<T> DocumentInput for Path<T> {}
impl DocumentInput for ItemPath {}

impl From<PathRejection> for Error {
    /// The path has been validated already, so a rejection means that a handler does not match its route.
    fn from(rejection: PathRejection) -> Self {
        Self::internal(rejection)
    }
}

/// The path of a workspace's item, which ends the URL. Unlike [`Path`], it is exactly what the access rule saw.
pub(super) struct ItemPath(pub(super) String);

impl FromRequestParts<ApiState> for ItemPath {
    type Rejection = Error;

    async fn from_request_parts(_: &mut Parts, state: &ApiState) -> Result<Self> {
        Ok(Self(state.context.params.last().to_owned()))
    }
}

/// The query string. A parameter that is given twice is an error, and an unknown one is ignored.
pub(super) struct Query<T>(pub(super) T);

impl<P: Sync, T: DeserializeOwned> FromRequestParts<ApiState<P>> for Query<T> {
    type Rejection = Error;

    async fn from_request_parts(_: &mut Parts, state: &ApiState<P>) -> Result<Self> {
        state.context.query().deserialize().map(Self)
    }
}

impl<T: IntoParams> DocumentInput for Query<T> {
    fn document(route: &mut RouteSpec) {
        for mut param in T::into_params(|| Some(ParameterIn::Query)).iter().map(|param| json!(param)) {
            // utoipa gives an `Option` the types `[T, "null"]`, but a query parameter can only be absent, never null.
            if let Some(first) = param["schema"]["type"].get(0).cloned() {
                param["schema"]["type"] = first;
            }
            route.params.push(param);
        }
    }
}

#[derive(Deserialize, IntoParams)]
struct PagingQuery {
    #[serde(default, deserialize_with = "whole_number")]
    #[param(minimum = 1, maximum = 2_147_483_647)]
    page: Option<i64>,
    #[serde(default, deserialize_with = "whole_number")]
    #[param(minimum = 1, maximum = 1000)]
    per_page: Option<i64>,
}

impl FromRequestParts<ApiState> for Paging {
    type Rejection = Error;

    async fn from_request_parts(_: &mut Parts, state: &ApiState) -> Result<Self> {
        let PagingQuery { page, per_page } = state.context.query().deserialize()?;
        Self::new(page.unwrap_or(1), per_page.unwrap_or(MAX_ROWS))
    }
}

impl DocumentInput for Paging {
    fn document(route: &mut RouteSpec) {
        Query::<PagingQuery>::document(route);
    }
}

/// A URL-encoded request body. The OAuth and introspection routes parse it themselves, to format their own errors.
pub(super) struct Form<T>(pub(super) T);

impl<T: ToSchema> DocumentInput for Form<T> {
    fn document(route: &mut RouteSpec) {
        route.body = Some(BodySpec("application/x-www-form-urlencoded", schema_ref::<T>));
    }
}

/// A JSON request body or response. As a request body it must be an object, and an empty body counts as `{}`.
pub(super) struct Json<T>(pub(super) T);

impl<T: DeserializeOwned> Json<T> {
    pub(super) fn parse(body: &[u8]) -> Result<Self> {
        let (text, _) = text::decode(body, None).ok_or_else(|| Error::invalid("The body is not UTF-8"))?;
        let text = trim_json(&text);
        // Serde also deserializes a struct from an array, so `[]` would create a token with full access.
        if !text.starts_with('{') {
            return Err(Error::invalid("The body must be a JSON object"));
        }
        let mut reader = serde_json::Deserializer::from_str(text);
        let value = serde_path_to_error::deserialize(&mut reader).map_err(invalid_json)?;
        reader.end().map_err(invalid_json).map(|()| Self(value))
    }
}

impl<P: Sync, T: DeserializeOwned> FromRequestParts<ApiState<P>> for Json<T> {
    type Rejection = Error;

    async fn from_request_parts(_: &mut Parts, state: &ApiState<P>) -> Result<Self> {
        Self::parse(&state.context.body)
    }
}

impl<T: ToSchema> DocumentInput for Json<T> {
    fn document(route: &mut RouteSpec) {
        route.body = Some(BodySpec("application/json", schema_ref::<T>));
    }
}

/// Strips surrounding whitespace, and replaces empty text with `{}`.
pub(super) fn trim_json(text: &str) -> &str {
    Some(text.trim()).filter(|text| !text.is_empty()).unwrap_or("{}")
}

pub(super) fn invalid_json(cause: impl std::fmt::Display) -> Error {
    let cause: String = crate::secret::redact(&cause.to_string()).chars().take(400).collect();
    Error::invalid(format!("The body is not valid: {cause}"))
}

/// Deserializes a field into `Some`, even if it is null. With `#[serde(default)]`, only an omitted field is `None`.
pub(super) fn present<'de, T: Deserialize<'de>, D: Deserializer<'de>>(field: D) -> Result<Option<T>, D::Error> {
    T::deserialize(field).map(Some)
}
