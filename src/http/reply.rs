//! The responses that API handlers return. All of them forbid caching.

use std::borrow::Cow;

use axum::body::Body;
use axum::http::StatusCode;
use axum::http::header::CONTENT_DISPOSITION;
use axum::response::{IntoResponse, Response};
use futures_util::{Stream, StreamExt, stream};
use serde::Serialize;
use serde_json::json;
use utoipa::ToSchema;

use super::extract::Json;
use super::response_memory::stream_body;
use super::spec::{ANY_JSON_BODY, BodySpec, DocumentOutput, TEXT_BODY, schema_ref};
use crate::capacity::Party;
use crate::error::{Error, Result};
use crate::inbound::{JSON, TEXT, build_response};

impl DocumentOutput for Response {
    const BODY: Option<BodySpec> = None;
}

pub(super) struct Text(Cow<'static, str>);

pub(super) fn text(text: impl Into<Cow<'static, str>>) -> Text {
    Text(text.into())
}

impl IntoResponse for Text {
    fn into_response(self) -> Response {
        build_response(StatusCode::OK, TEXT, self.0)
    }
}

impl DocumentOutput for Text {
    const BODY: Option<BodySpec> = Some(TEXT_BODY);
}

pub(super) struct Created<T = Text>(pub(super) T);

pub(super) fn created(body: impl Into<String>) -> Created {
    Created(text(body.into()))
}

impl<T: IntoResponse> IntoResponse for Created<T> {
    fn into_response(self) -> Response {
        (StatusCode::CREATED, self.0).into_response()
    }
}

impl<T: DocumentOutput> DocumentOutput for Created<T> {
    const STATUS: u16 = 201;
    const BODY: Option<BodySpec> = T::BODY;
}

impl<T: Serialize> IntoResponse for Json<T> {
    fn into_response(self) -> Response {
        serde_json::to_vec(&self.0).map(|json| RawJson(json.into())).map_err(Error::internal).into_response()
    }
}

impl<T: ToSchema> DocumentOutput for Json<T> {
    const BODY: Option<BodySpec> = Some(BodySpec(JSON, schema_ref::<T>));
}

/// JSON of any shape, which is already serialized.
pub(super) struct RawJson(pub(super) Body);

impl IntoResponse for RawJson {
    fn into_response(self) -> Response {
        build_response(StatusCode::OK, JSON, self.0)
    }
}

impl DocumentOutput for RawJson {
    const BODY: Option<BodySpec> = Some(ANY_JSON_BODY);
}

pub(super) enum JsonList<T> {
    Rows(Vec<T>),
    Streamed(Body),
}

pub(super) fn json_list<T>(rows: impl IntoIterator<Item = impl Into<T>>) -> JsonList<T> {
    JsonList::Rows(rows.into_iter().map(Into::into).collect())
}

impl<T: Serialize> JsonList<T> {
    /// Returns the rows of all batches, and reads each batch only when the client is ready for it.
    pub(super) async fn stream<R: Into<T>>(
        party: Party,
        batches: impl Stream<Item = Result<Vec<R>>> + Send + 'static,
    ) -> Result<Self> {
        let mut is_first = true;
        let elements = batches.map(move |batch| {
            let mut text = Vec::new();
            for row in batch? {
                text.extend((!std::mem::take(&mut is_first)).then_some(b','));
                serde_json::to_writer(&mut text, &row.into()).map_err(Error::internal)?;
            }
            Ok(text)
        });
        let bracket = |text: &[u8]| stream::iter([Ok(text.to_vec())]);
        stream_body(party, bracket(b"[").chain(elements).chain(bracket(b"]"))).await.map(Self::Streamed)
    }
}

impl<T: Serialize> IntoResponse for JsonList<T> {
    fn into_response(self) -> Response {
        match self {
            Self::Rows(rows) => Json(rows).into_response(),
            Self::Streamed(body) => RawJson(body).into_response(),
        }
    }
}

impl<T: ToSchema> DocumentOutput for JsonList<T> {
    const BODY: Option<BodySpec> =
        Some(BodySpec(JSON, |schemas| json!({ "type": "array", "items": schema_ref::<T>(schemas) })));
}

pub(crate) struct CsvFile {
    name: &'static str,
    body: Body,
}

impl CsvFile {
    pub(crate) async fn new(
        name: &'static str,
        party: Party,
        chunks: impl Stream<Item = Result<Vec<u8>>> + Send + 'static,
    ) -> Result<Self> {
        Ok(Self { name, body: stream_body(party, chunks).await? })
    }
}

impl IntoResponse for CsvFile {
    fn into_response(self) -> Response {
        let attachment = [(CONTENT_DISPOSITION, format!("attachment; filename=\"{}\"", self.name))];
        (attachment, build_response(StatusCode::OK, "text/csv; charset=utf-8", self.body)).into_response()
    }
}

impl DocumentOutput for CsvFile {
    const BODY: Option<BodySpec> = Some(BodySpec("text/csv", TEXT_BODY.1));
}
