//! Sends a request to the upstream, and waits for the response to begin.

use std::pin::pin;
use std::sync::Arc;

use axum::body::{Body, Bytes};
use axum::http::header::CONTENT_LENGTH;
use axum::http::{Request, Response, StatusCode};
use http_body_util::BodyExt;

use super::bodies::Upload;
use super::metering::MeteredRequest;
use super::streams::ProxyStream;
use crate::error::Result;
use crate::outbound::ResponseBody;

/// How much of an error response is searched for the name of a field.
const ERROR_PREFIX_BYTES: usize = 4096;

pub(super) async fn send(stream: &ProxyStream, request: Request<Body>) -> Result<Response<ResponseBody>> {
    let service = &stream.service;
    let response = stream.while_open(pin!(service.http_client.send(request))).await?;
    response.map_err(|cause| stream.end_cause().unwrap_or_else(|| service.unreachable(&*cause)))
}

/// Sends a request to a model, and sends it again without a field that metering added if the upstream rejects that.
/// Returns the response, and the start of its body if that had to be read.
pub(super) async fn send_with_retries(
    stream: &Arc<ProxyStream>,
    request: Request<Body>,
    metered: &mut MeteredRequest,
) -> Result<(Response<ResponseBody>, Vec<u8>)> {
    let (mut parts, mut body) = request.into_parts();
    loop {
        let mut response = send(stream, Request::from_parts(parts.clone(), body)).await?;
        let is_invalid = matches!(response.status(), StatusCode::BAD_REQUEST | StatusCode::UNPROCESSABLE_ENTITY);
        if !is_invalid || !metered.may_retry() {
            return Ok((response, Vec::new()));
        }
        stream.mark_unsent();
        let error = read_start(stream, response.body_mut()).await?;
        let Some(new_body) = metered.body_for_retry(&error)? else { return Ok((response, error)) };
        parts.headers.insert(CONTENT_LENGTH, new_body.len().into());
        body = Body::new(Upload::buffered(stream.clone(), new_body));
    }
}

async fn read_start(stream: &ProxyStream, body: &mut ResponseBody) -> Result<Vec<u8>> {
    let mut start = Vec::new();
    while start.len() < ERROR_PREFIX_BYTES {
        let Some(frame) = stream.while_open(pin!(body.frame())).await? else { break };
        let data: Bytes = frame.map_err(|cause| stream.service.unreachable(&cause))?.into_data().unwrap_or_default();
        start.extend_from_slice(&data);
    }
    Ok(start)
}
