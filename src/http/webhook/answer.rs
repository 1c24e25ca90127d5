//! The answer to a sender that has waited for its job.

use axum::http::header::{CONTENT_SECURITY_POLICY, CONTENT_TYPE};
use axum::http::{HeaderValue, StatusCode};
use axum::response::Response;
use mime::Mime;
use serde::Deserialize;
use serde_json::value::RawValue;

use crate::error::{Error, Kind, Result, quoted};
use crate::http::reply;
use crate::inbound::{JSON, TEXT};
use crate::text::from_base64;
use crate::workspace::jobs::Ending;

/// A page gets an origin of its own, in which it can neither run script nor send a form, and loads nothing.
const SANDBOX: HeaderValue = HeaderValue::from_static("sandbox; default-src 'none'; frame-ancestors 'none'");

pub(in crate::http) fn by_default(ending: Ending) -> Result<Response> {
    reply::json_text(if ending.success { StatusCode::OK } else { StatusCode::INTERNAL_SERVER_ERROR }, ending.result)
}

/// It has no place for headers, so that no script can set a cookie or redirect.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Written<'a> {
    status: Option<u16>,
    content_type: Option<String>,
    #[serde(borrow)]
    body: Option<&'a RawValue>,
    body_base64: Option<String>,
}

/// `result` is JSON.
pub(in crate::http) fn as_script_wrote(result: &str) -> Result<Response> {
    build(result).map_err(|cause| Error::new(Kind::Internal, format!("The script's answer cannot be sent: {cause}")))
}

fn build(result: &str) -> Result<Response, String> {
    if !result.starts_with('{') {
        return Err("its result must be an object with status, content_type and body".to_owned());
    }
    let Written { status, content_type, body, body_base64 } =
        serde_json::from_str(result).map_err(|cause| cause.to_string().chars().take(200).collect::<String>())?;
    let status = Some(status.unwrap_or(200)).filter(|status| matches!(status, 200..300 | 400..600));
    let status = status.and_then(|status| StatusCode::from_u16(status).ok());
    let status = status.ok_or("status must be from 200 to 299, or from 400 to 599")?;
    let (usual_type, body) = match (body.map(RawValue::get), body_base64) {
        (Some(_), Some(_)) => return Err("it has both body and body_base64".to_owned()),
        (None, Some(text)) => ("application/octet-stream", from_base64(&text).ok_or("body_base64 is not base64")?),
        (None, None) => (TEXT, Vec::new()),
        (Some(json), None) => match serde_json::from_str::<String>(json) {
            Ok(text) => (TEXT, text.into_bytes()),
            Err(_) => (JSON, json.as_bytes().to_vec()),
        },
    };
    if matches!(status, StatusCode::NO_CONTENT | StatusCode::RESET_CONTENT) && !body.is_empty() {
        return Err(format!("an answer with the status {} has no body", status.as_u16()));
    }
    let mut response = reply::with_type(status, usual_type, body);
    if let Some(text) = content_type {
        let refusal = || format!("content_type {} is not one of plain text, HTML, JSON, XML or data", quoted(&text));
        response.headers_mut().insert(CONTENT_TYPE, harmless_type(&text).ok_or_else(refusal)?);
    }
    response.headers_mut().insert(CONTENT_SECURITY_POLICY, SANDBOX);
    Ok(response)
}

/// The sandbox holds only for what a browser opens as a page. So nothing passes that another page could load as its
/// script or style, or that has parts with headers of their own.
fn harmless_type(text: &str) -> Option<HeaderValue> {
    // Of several types with commas between them, a browser takes the last.
    let label: Mime = Some(text.trim()).filter(|text| text.len() <= 200 && !text.contains(','))?.parse().ok()?;
    let is_harmless = match (label.type_().as_str(), label.subtype().as_str()) {
        ("text", "plain" | "html" | "xml" | "csv" | "calendar" | "markdown") | ("image", _) => true,
        ("application", "json" | "xml" | "octet-stream" | "x-www-form-urlencoded") => true,
        ("application", _) => [Some(mime::JSON), Some(mime::XML)].contains(&label.suffix()),
        _ => false,
    };
    label.as_ref().parse().ok().filter(|_| is_harmless)
}
