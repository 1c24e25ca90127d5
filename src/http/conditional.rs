//! Conditional requests: the `ETag` of a response, and the `If-Match` header that makes a change depend on it.

use axum::extract::FromRequestParts;
use axum::http::header::{ETAG, IF_MATCH};
use axum::http::request::Parts;
use axum::response::{IntoResponse, Response};
use serde_json::json;

use super::extract::ApiState;
use super::spec::{BodySpec, DocumentInput, DocumentOutput, RouteSpec};
use crate::error::{Error, Result};
use crate::version::{Precondition, Version};

/// A response with an `ETag`.
pub(super) struct Versioned<T>(pub(super) Version, pub(super) T);

impl<T: IntoResponse> IntoResponse for Versioned<T> {
    fn into_response(self) -> Response {
        ([(ETAG, format!("\"{}\"", self.0.as_str()))], self.1).into_response()
    }
}

impl<T: DocumentOutput> DocumentOutput for Versioned<T> {
    const BODY: Option<BodySpec> = T::BODY;
}

impl FromRequestParts<ApiState> for Precondition {
    type Rejection = Error;

    /// An empty or malformed header matches no version, so a script with an unset variable overwrites nothing.
    async fn from_request_parts(parts: &mut Parts, _: &ApiState) -> Result<Self> {
        let headers = parts.headers.get_all(IF_MATCH).iter();
        let tags: Vec<&str> = headers.flat_map(|value| value.to_str().unwrap_or_default().split(',')).collect();
        if tags.is_empty() || tags == ["*"] {
            return Ok(Self::None);
        }
        // Weak tags are accepted, because a proxy that compresses a response marks its `ETag` as weak.
        let version = |tag: &str| tag.trim().trim_start_matches("W/").trim_matches('"').to_owned();
        Ok(Self::OneOf(tags.into_iter().map(version).collect()))
    }
}

impl DocumentInput for Precondition {
    fn document(route: &mut RouteSpec) {
        route.params.push(json!({
            "name": "If-Match",
            "in": "header",
            "required": false,
            "description": "The ETag of an earlier GET. If the item has changed since, the response is 412.",
            "schema": { "type": "string" },
        }));
    }
}
