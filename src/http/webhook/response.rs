//! The response to a sender that waits for its job to finish.

use axum::http::header::{CONTENT_SECURITY_POLICY, CONTENT_TYPE};
use axum::http::{HeaderValue, StatusCode};
use axum::response::Response;
use mime::Mime;
use serde::Deserialize;
use serde_json::value::RawValue;

use crate::error::{Error, Kind, Result, quoted};
use crate::inbound::{JSON, TEXT, build_response};
use crate::text::from_base64;
use crate::workspace::jobs::JobOutcome;

/// The Content Security Policy that gives a page a unique origin, and blocks its scripts, forms and subresources.
const SANDBOX: HeaderValue = HeaderValue::from_static("sandbox; default-src 'none'; frame-ancestors 'none'");

pub(in crate::http) fn default_response(outcome: JobOutcome) -> Response {
    let status = if outcome.success { StatusCode::OK } else { StatusCode::INTERNAL_SERVER_ERROR };
    build_response(status, JSON, outcome.result)
}

/// A response that a script describes. It has no field for headers, so that a script cannot set a cookie or redirect.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct CustomResponse<'a> {
    status: Option<u16>,
    content_type: Option<String>,
    #[serde(borrow)]
    body: Option<&'a RawValue>,
    body_base64: Option<String>,
}

pub(in crate::http) fn custom_response(result: &str) -> Result<Response> {
    build(result).map_err(|cause| Error::new(Kind::Internal, format!("The script's response cannot be sent: {cause}")))
}

fn build(result: &str) -> Result<Response, String> {
    if !result.starts_with('{') {
        return Err("its result must be an object with status, content_type and body".to_owned());
    }
    let CustomResponse { status, content_type, body, body_base64 } =
        serde_json::from_str(result).map_err(|cause| cause.to_string().chars().take(200).collect::<String>())?;
    let status = Some(status.unwrap_or(200)).filter(|status| matches!(status, 200..300 | 400..600));
    let status = status.and_then(|status| StatusCode::from_u16(status).ok());
    let status = status.ok_or("status must be from 200 to 299, or from 400 to 599")?;
    let (default_type, body) = match (body.map(RawValue::get), body_base64) {
        (Some(_), Some(_)) => return Err("it has both body and body_base64".to_owned()),
        (None, Some(text)) => ("application/octet-stream", from_base64(&text).ok_or("body_base64 is not base64")?),
        (None, None) => (TEXT, Vec::new()),
        (Some(json), None) => match serde_json::from_str::<String>(json) {
            Ok(text) => (TEXT, text.into_bytes()),
            Err(_) => (JSON, json.as_bytes().to_vec()),
        },
    };
    if matches!(status, StatusCode::NO_CONTENT | StatusCode::RESET_CONTENT) && !body.is_empty() {
        return Err(format!("a response with the status {} cannot have a body", status.as_u16()));
    }
    let mut response = build_response(status, default_type, body);
    if let Some(text) = content_type {
        let invalid = || format!("content_type {} is not one of plain text, HTML, JSON, XML or data", quoted(&text));
        response.headers_mut().insert(CONTENT_TYPE, safe_content_type(&text).ok_or_else(invalid)?);
    }
    response.headers_mut().insert(CONTENT_SECURITY_POLICY, SANDBOX);
    Ok(response)
}

/// Returns the header value if the type is safe. The sandbox applies only to what a browser opens as a page, so this
/// rejects types that another page could load as a script or stylesheet, and types whose parts have their own headers.
fn safe_content_type(text: &str) -> Option<HeaderValue> {
    // Commas are rejected because a browser uses the last type in a comma-separated list.
    let media_type: Mime = Some(text.trim()).filter(|text| text.len() <= 200 && !text.contains(','))?.parse().ok()?;
    let is_safe = match (media_type.type_().as_str(), media_type.subtype().as_str()) {
        ("text", "plain" | "html" | "xml" | "csv" | "calendar" | "markdown") | ("image", _) => true,
        ("application", "json" | "xml" | "octet-stream" | "x-www-form-urlencoded") => true,
        ("application", _) => [Some(mime::JSON), Some(mime::XML)].contains(&media_type.suffix()),
        _ => false,
    };
    media_type.as_ref().parse().ok().filter(|_| is_safe)
}
