//! Constructors for API responses.

use axum::body::Body;
use axum::http::StatusCode;
use axum::http::header::CONTENT_DISPOSITION;
use axum::response::{IntoResponse, Response};
use futures_util::{Stream, StreamExt, stream};
use serde::Serialize;

use super::response_memory;
use crate::capacity::Party;
use crate::error::{Error, Kind, Result};
pub(crate) use crate::inbound::{BASIC_CHALLENGE, build_response};
use crate::inbound::{JSON, TEXT};

pub(super) fn text(text: impl Into<Body>) -> Result<Response> {
    text_with_status(StatusCode::OK, text)
}

pub(super) fn created(text: &str) -> Result<Response> {
    text_with_status(StatusCode::CREATED, text.to_owned())
}

pub(super) fn text_with_status(status: StatusCode, text: impl Into<Body>) -> Result<Response> {
    Ok(build_response(status, TEXT, text))
}

pub(super) fn json(value: impl Serialize) -> Result<Response> {
    raw_json(StatusCode::OK, serde_json::to_vec(&value).map_err(Error::internal)?)
}

pub(super) fn raw_json(status: StatusCode, json: impl Into<Body>) -> Result<Response> {
    Ok(build_response(status, JSON, json))
}

/// Sends one JSON array with the rows of all batches, and reads each batch only when the client is ready for it.
pub(super) async fn json_array<T: Serialize>(
    party: Party,
    batches: impl Stream<Item = Result<Vec<T>>> + Send + 'static,
) -> Result<Response> {
    let mut is_first = true;
    let elements = batches.map(move |batch| {
        let mut text = Vec::new();
        for row in batch? {
            text.extend((!std::mem::take(&mut is_first)).then_some(b','));
            serde_json::to_writer(&mut text, &row).map_err(Error::internal)?;
        }
        Ok(text)
    });
    let bracket = |text: &[u8]| stream::iter([Ok(text.to_vec())]);
    raw_json(
        StatusCode::OK,
        response_memory::stream_body(party, bracket(b"[").chain(elements).chain(bracket(b"]"))).await?,
    )
}

pub(crate) async fn audit_csv(
    party: Party,
    chunks: impl Stream<Item = Result<Vec<u8>>> + Send + 'static,
) -> Result<Response> {
    let attachment = [(CONTENT_DISPOSITION, "attachment; filename=\"audit.csv\"")];
    let body = response_memory::stream_body(party, chunks).await?;
    Ok((attachment, build_response(StatusCode::OK, "text/csv; charset=utf-8", body)).into_response())
}

pub(super) async fn method_not_allowed() -> Error {
    Error::new(Kind::WrongMethod, "This route does not take that method")
}
