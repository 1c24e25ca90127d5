//! The API's responses.

use axum::body::Body;
use axum::http::StatusCode;
use axum::http::header::CONTENT_DISPOSITION;
use axum::response::{IntoResponse, Response};
use serde::Serialize;

use crate::error::{Error, Kind, Result};
pub(crate) use crate::inbound::{BASIC_CHALLENGE, with_type};
use crate::inbound::{JSON, TEXT};

pub(super) fn text(text: impl Into<Body>) -> Result<Response> {
    text_as(StatusCode::OK, text)
}

pub(super) fn created(text: &str) -> Result<Response> {
    text_as(StatusCode::CREATED, text.to_owned())
}

pub(super) fn text_as(status: StatusCode, text: impl Into<Body>) -> Result<Response> {
    Ok(with_type(status, TEXT, text))
}

pub(super) fn json(value: impl Serialize) -> Result<Response> {
    json_text(StatusCode::OK, serde_json::to_vec(&value).map_err(Error::internal)?)
}

pub(super) fn json_text(status: StatusCode, json: impl Into<Body>) -> Result<Response> {
    Ok(with_type(status, JSON, json))
}

pub(crate) fn audit_csv(csv: Vec<u8>) -> Response {
    let attachment = [(CONTENT_DISPOSITION, "attachment; filename=\"audit.csv\"")];
    (attachment, with_type(StatusCode::OK, "text/csv; charset=utf-8", csv)).into_response()
}

pub(super) async fn wrong_method() -> Error {
    Error::new(Kind::WrongMethod, "This route does not take that method")
}
