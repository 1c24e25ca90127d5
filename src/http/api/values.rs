use std::sync::Arc;

use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use serde_with::skip_serializing_none;
use utoipa::ToSchema;

use crate::access::Permit;
use crate::clock::Timestamp;
use crate::error::{Error, Result};
use crate::http::Endpoint;
use crate::http::conditional::Versioned;
use crate::http::extract::{ItemPath, Json, present};
use crate::http::reply::{Created, JsonList, RawJson, Text, created, json_list, text};
use crate::http::rule::{PATH_SCOPE, SOME_PATH_SCOPE};
use crate::http::spec::{delete, get, post};
use crate::paging::Paging;
use crate::version::Precondition;
use crate::workspace::values::{ValueChanges, ValueInfo, ValueKind, Values, WriteMode};

/// Lists the endpoints that variables and resources have in common. It is a macro so that each URL is a literal.
macro_rules! endpoints_under {
    ($base:literal) => {
        [
            post(concat!($base, "/create"), "Create an entry").requires(SOME_PATH_SCOPE, create),
            get(concat!($base, "/list"), "List the entries that the token may read, without values")
                .requires(SOME_PATH_SCOPE, list),
            get(concat!($base, "/get/{*path}"), "Get an entry with its value").requires(PATH_SCOPE, get_entry),
            get(concat!($base, "/get_value/{*path}"), "Get only an entry's value").requires(PATH_SCOPE, get_value),
            post(concat!($base, "/update/{*path}"), "Change or rename an entry").requires(PATH_SCOPE, update),
            delete(concat!($base, "/delete/{*path}"), "Delete an entry").requires(PATH_SCOPE, remove),
        ]
    };
}

pub(super) fn endpoints() -> Vec<Endpoint> {
    let mut endpoints = vec![
        get("/api/w/{ws}/resources/get_value_interpolated/{*path}", "Get a value with $var: and $res: resolved")
            .requires(PATH_SCOPE, get_interpolated),
        post("/api/w/{ws}/resources/update_value/{*path}", "Change a resource").requires(PATH_SCOPE, update),
    ];
    endpoints.extend(endpoints_under!("/api/w/{ws}/variables"));
    endpoints.extend(endpoints_under!("/api/w/{ws}/resources"));
    endpoints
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
    #[serde(default, deserialize_with = "present")]
    #[schema(value_type = Option<serde_json::Value>)]
    value: Option<Box<RawValue>>,
    description: Option<String>,
    resource_type: Option<String>,
    /// Ignored, because every value is encrypted.
    #[serde(rename = "is_secret")]
    _is_secret: Option<bool>,
}

impl From<ValueEdit> for ValueChanges {
    fn from(ValueEdit { path, value, description, resource_type, .. }: ValueEdit) -> Self {
        Self { path, value: value.map(|value| value.get().to_owned()), description, resource_type }
    }
}

async fn create(permit: Arc<Permit>, Json(edit): Json<ValueEdit>) -> Result<Created> {
    let path = edit.path.clone().ok_or_else(|| Error::invalid("The path is missing"))?;
    values(&permit).write(&path, edit.into(), WriteMode::Create).await?;
    Ok(created(path))
}

async fn update(
    permit: Arc<Permit>,
    ItemPath(path): ItemPath,
    precondition: Precondition,
    Json(edit): Json<ValueEdit>,
) -> Result<Text> {
    values(&permit).write(&path, edit.into(), WriteMode::Update(precondition)).await?;
    Ok(text("Updated"))
}

async fn remove(permit: Arc<Permit>, ItemPath(path): ItemPath) -> Result<Text> {
    values(&permit).delete(&path).await?;
    Ok(text("Deleted"))
}

#[skip_serializing_none]
#[derive(Serialize, ToSchema)]
struct ValueSummary {
    path: String,
    description: String,
    resource_type: Option<String>,
    edited_by: String,
    edited_at: Timestamp,
    #[schema(value_type = Option<serde_json::Value>)]
    value: Option<Box<RawValue>>,
}

impl From<ValueInfo> for ValueSummary {
    fn from(ValueInfo { path, description, resource_type, edited_by, edited_at }: ValueInfo) -> Self {
        Self { path, description, resource_type, edited_by, edited_at, value: None }
    }
}

async fn list(permit: Arc<Permit>, paging: Paging) -> Result<JsonList<ValueSummary>> {
    Ok(json_list(paging.paginate(values(&permit).list().await?.into_iter()).rows))
}

async fn get_entry(permit: Arc<Permit>, ItemPath(path): ItemPath) -> Result<Versioned<Json<ValueSummary>>> {
    let (entry, value) = values(&permit).get(&path).await?;
    let value = Some(RawValue::from_string(value).map_err(Error::internal)?);
    Ok(Versioned(entry.version(), Json(ValueSummary { value, ..entry.into() })))
}

async fn get_value(permit: Arc<Permit>, ItemPath(path): ItemPath) -> Result<RawJson> {
    Ok(RawJson(values(&permit).get(&path).await?.1.into()))
}

async fn get_interpolated(permit: Arc<Permit>, ItemPath(path): ItemPath) -> Result<RawJson> {
    Ok(RawJson(values(&permit).interpolated(&path).await?.into()))
}
