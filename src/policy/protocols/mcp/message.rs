//! Reads an MCP request, which must carry a single JSON-RPC message and headers that agree with it.

use std::ops::Range;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use http::HeaderName;
use serde::Deserialize;
use serde_json::value::RawValue;

use crate::error::{Error, Result};
use crate::policy::json::{self, for_each_member};
use crate::policy::request::Request;
use crate::policy::source::{Source, Value};
use crate::text::without_bom;

pub(crate) const MCP_SESSION: HeaderName = HeaderName::from_static("mcp-session-id");
const MAX_ECHOED_ID_BYTES: usize = 200;

/// Validates the message and returns its method, or `None` if it has none or the body has not been read.
pub(super) fn method(request: &Request<'_>) -> Result<Option<String>> {
    let body = request.body().filter(|body| request.method == "POST" && !body.is_empty());
    let Some(body) = body else { return Ok(None) };
    if without_bom(body).trim_ascii_start().starts_with(b"[") {
        return Err(Error::invalid("Batches are not supported. Send one message in each request"));
    }
    let method = request.value(&Source::Body("method".to_owned()))?;
    if matches!(method, Value::Unclear(_)) || request.has_form() {
        return Err(Error::invalid("The body must be one JSON object in UTF-8, labelled as JSON"));
    }
    require_mirrored(request, "mcp-method", "method")?;
    let Value::Text(method) = method else { return Ok(None) };
    let name_keys = match method.split('/').next() {
        Some("resources") => "params.uri",
        Some("tasks") => "params.taskId",
        _ => "params.name",
    };
    require_mirrored(request, "mcp-name", name_keys).map(|()| Some(method))
}

/// Returns the byte range of the client's request id in a message: the message's own id, or the one that it cancels.
pub(super) fn request_id_range(body: &[u8]) -> Result<Option<Range<usize>>> {
    let text = without_bom(body);
    let message: &RawValue = serde_json::from_slice(text).map_err(json::malformed)?;
    let id = match member(message, "method")?.and_then(json::as_string).as_deref() {
        // A message without a method is a response to one of the server's requests.
        None => None,
        Some("notifications/cancelled") => {
            member(message, "params")?.map(|params| member(params, "requestId")).transpose()?.flatten()
        }
        Some(_) => member(message, "id")?,
    };
    Ok(id.map(|id| range_in(body, id)))
}

/// Returns the byte range of one of a message's `params`.
pub(super) fn param_range(body: &[u8], name: &str) -> Option<Range<usize>> {
    let params = member(serde_json::from_slice(without_bom(body)).ok()?, "params").ok()??;
    Some(range_in(body, member(params, name).ok()??))
}

/// Returns where `value` lies in `body`, from which it must have been parsed.
fn range_in(body: &[u8], value: &RawValue) -> Range<usize> {
    let start = value.get().as_ptr().addr() - body.as_ptr().addr();
    start..start + value.get().len()
}

fn member<'a>(object: &'a RawValue, name: &str) -> Result<Option<&'a RawValue>> {
    let mut found = None;
    for_each_member(object, |key, value| match key == name && found.replace(value).is_some() {
        true => Err(Source::Body(name.to_owned()).duplicate_error()),
        false => Ok(()),
    })?;
    Ok(found)
}

/// Returns whether the message's `params` have a value at `keys`. A rule cannot test that for a list or an object.
pub(super) fn has_param(request: &Request<'_>, keys: &str) -> bool {
    !matches!(request.value(&Source::Body(format!("params.{keys}"))), Ok(Value::Missing))
}

/// Fails if `header` differs from the body's value at `keys`. Older clients omit the header, which is allowed.
fn require_mirrored(request: &Request<'_>, header: &'static str, keys: &str) -> Result {
    let source = Source::Header(HeaderName::from_static(header));
    let header_value = match request.value(&source)? {
        Value::Missing => return Ok(()),
        Value::Text(header_value) => decode_header(header_value),
        Value::Unseen | Value::Unclear(_) => None,
    };
    match header_value.map(Value::Text) == Some(request.value(&Source::Body(keys.to_owned()))?) {
        true => Ok(()),
        false => Err(source.error(&format!("differs from the body's {keys}")).with_field("headers")),
    }
}

/// Decodes the form `=?base64?...?=`, which is used for a value that a header cannot carry as it is.
fn decode_header(value: String) -> Option<String> {
    match value.strip_prefix("=?base64?").and_then(|rest| rest.strip_suffix("?=")) {
        Some(encoded) => String::from_utf8(STANDARD.decode(encoded).ok()?).ok(),
        None => Some(value),
    }
}

/// Returns the id of a JSON-RPC request, so that the client can tell which request failed.
pub(super) fn id_for_error(request: &Request<'_>) -> Option<serde_json::Value> {
    #[derive(Deserialize)]
    struct Message<'a> {
        #[serde(borrow)]
        id: &'a RawValue,
    }
    let Message { id } = serde_json::from_slice(request.body()?).ok()?;
    let id = Some(id.get()).filter(|id| id.len() <= MAX_ECHOED_ID_BYTES && !id.starts_with(['{', '[']))?;
    serde_json::from_str(id).ok()
}
