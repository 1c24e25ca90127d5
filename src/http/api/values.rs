//! Variables and resources.

use std::sync::Arc;

use axum::http::StatusCode;
use axum::response::Response;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use utoipa::ToSchema;

use crate::access::Permit;
use crate::clock::Timestamp;
use crate::error::{Error, Result};
use crate::http::context::required_nullable;
use crate::http::endpoint::Endpoint;
use crate::http::rule::{PATH_SCOPE, SOME_PATH_SCOPE};
use crate::http::spec::route;
use crate::http::{RequestContext, reply};
use crate::workspace::values::{ValueChanges, ValueInfo, ValueKind, Values, WriteMode};

macro_rules! endpoints_of {
    ($domain:literal) => {
        [
            route("POST", concat!("/api/w/{ws}/", $domain, "/create"), "Create an entry")
                .body::<ValueEdit>()
                .returns_text(201)
                .requires(SOME_PATH_SCOPE, create),
            route(
                "GET",
                concat!("/api/w/{ws}/", $domain, "/list"),
                "List the entries that the token may read, without values",
            )
            .paged()
            .returns_list::<ValueSummary>()
            .requires(SOME_PATH_SCOPE, list),
            route("GET", concat!("/api/w/{ws}/", $domain, "/get/{*path}"), "Get an entry with its value")
                .returns::<ValueSummary>()
                .requires(PATH_SCOPE, get),
            route("GET", concat!("/api/w/{ws}/", $domain, "/get_value/{*path}"), "Get only an entry's value")
                .returns_json(200)
                .requires(PATH_SCOPE, get_value),
            route("POST", concat!("/api/w/{ws}/", $domain, "/update/{*path}"), "Change or rename an entry")
                .body::<ValueEdit>()
                .requires(PATH_SCOPE, update),
            route("DELETE", concat!("/api/w/{ws}/", $domain, "/delete/{*path}"), "Delete an entry")
                .requires(PATH_SCOPE, delete),
        ]
    };
}

pub(super) fn endpoints() -> Vec<Endpoint> {
    let resource_only = [
        route(
            "GET",
            "/api/w/{ws}/resources/get_value_interpolated/{*path}",
            "Get a value with $var: and $res: resolved",
        )
        .returns_json(200)
        .requires(PATH_SCOPE, get_interpolated),
        route("POST", "/api/w/{ws}/resources/update_value/{*path}", "Change a resource")
            .body::<ValueEdit>()
            .requires(PATH_SCOPE, update),
    ];
    endpoints_of!("variables").into_iter().chain(endpoints_of!("resources")).chain(resource_only).collect()
}

/// Returns the variables or the resources, depending on which domain the permit was issued for.
fn values(permit: &Permit) -> Values<'_> {
    let is_resources = permit.need().is_some_and(|need| need.domain == ValueKind::Resources.domain());
    Values { permit, kind: if is_resources { ValueKind::Resources } else { ValueKind::Variables } }
}

/// A new or changed value. Creating requires `path` and `value`. Updating leaves omitted fields unchanged.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct ValueEdit {
    path: Option<String>,
    #[serde(default, deserialize_with = "any_json")]
    #[schema(value_type = Option<serde_json::Value>)]
    value: Option<Box<RawValue>>,
    description: Option<String>,
    resource_type: Option<String>,
    /// Ignored, because every value is encrypted.
    #[serde(rename = "is_secret")]
    _is_secret: Option<bool>,
}

/// Deserializes any JSON value, so that null is kept as a value and not treated as a missing field.
fn any_json<'de, D: serde::Deserializer<'de>>(field: D) -> Result<Option<Box<RawValue>>, D::Error> {
    required_nullable(field).map(Some)
}

fn parse_edit(context: &RequestContext) -> Result<ValueChanges> {
    let ValueEdit { path, value, description, resource_type, .. } = context.json()?;
    Ok(ValueChanges { path, value: value.map(|value| value.get().to_owned()), description, resource_type })
}

async fn create(permit: Arc<Permit>, context: RequestContext) -> Result<Response> {
    let edit = parse_edit(&context)?;
    let path = edit.path.clone().ok_or_else(|| Error::invalid("The path is missing"))?;
    values(&permit).write(&path, edit, WriteMode::Create).await?;
    reply::created(&path)
}

async fn update(permit: Arc<Permit>, context: RequestContext) -> Result<Response> {
    values(&permit).write(context.params.get("path"), parse_edit(&context)?, WriteMode::Update).await?;
    reply::text("Updated")
}

async fn delete(permit: Arc<Permit>, context: RequestContext) -> Result<Response> {
    values(&permit).delete(context.params.get("path")).await?;
    reply::text("Deleted")
}

#[derive(Serialize, ToSchema)]
struct ValueSummary {
    path: String,
    description: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    resource_type: Option<String>,
    edited_by: String,
    edited_at: Timestamp,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<serde_json::Value>)]
    value: Option<Box<RawValue>>,
}

impl From<ValueInfo> for ValueSummary {
    fn from(ValueInfo { path, description, resource_type, edited_by, edited_at }: ValueInfo) -> Self {
        Self { path, description, resource_type, edited_by, edited_at, value: None }
    }
}

async fn list(permit: Arc<Permit>, context: RequestContext) -> Result<Response> {
    let entries = values(&permit).list().await?;
    reply::json(context.paging()?.paginate(entries.into_iter().map(ValueSummary::from)).rows)
}

async fn get(permit: Arc<Permit>, context: RequestContext) -> Result<Response> {
    let (entry, value) = values(&permit).get(context.params.get("path")).await?;
    reply::json(ValueSummary { value: Some(RawValue::from_string(value).map_err(Error::internal)?), ..entry.into() })
}

async fn get_value(permit: Arc<Permit>, context: RequestContext) -> Result<Response> {
    reply::raw_json(StatusCode::OK, values(&permit).get(context.params.get("path")).await?.1)
}

async fn get_interpolated(permit: Arc<Permit>, context: RequestContext) -> Result<Response> {
    reply::raw_json(StatusCode::OK, values(&permit).interpolated(context.params.get("path")).await?)
}
