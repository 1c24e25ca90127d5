//! What MCP asks of a request beyond its rules: one message, and headers that say what its body does.

use std::ops::Range;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use http::HeaderName;
use serde_json::value::RawValue;

use crate::error::{Error, Result};
use crate::policy::json::{self, for_each_member};
use crate::policy::judge::Judge;
use crate::policy::request::Request;
use crate::policy::source::{Source, Value};
use crate::scope::Action;

pub(crate) const MCP_SESSION: HeaderName = HeaderName::from_static("mcp-session-id");

pub(super) fn authorize(judge: &mut Judge<'_>, request: &Request<'_>) -> Result {
    let watches_resources = watches_resources(request)?;
    judge.apply_rules(request)?;
    if watches_resources {
        judge.require_whole_domain(&[Action::Read], "the request subscribes to resources");
    }
    if request.value(&Source::Header(MCP_SESSION))? != Value::Missing {
        // The gateway changes the ids in a session's messages.
        request.ask_for_body();
        if request.is_relayed() {
            judge
                .require_whole_domain(&[Action::Write, Action::Run], "only the gateway can tell whose session this is");
        }
    }
    Ok(())
}

/// Gives the message's method, where it has one and the body was read.
pub(crate) fn mcp_method(request: &Request<'_>) -> Result<Option<String>> {
    let Some(body) = request.body().filter(|body| request.method == "POST" && !body.is_empty()) else {
        return Ok(None);
    };
    if body.strip_prefix("\u{feff}".as_bytes()).unwrap_or(body).trim_ascii_start().starts_with(b"[") {
        return Err(Error::invalid("A batch is refused: send one message in each request"));
    }
    let method = request.value(&Source::Body("method".to_owned()))?;
    if method == Value::Unclear || request.has_form() {
        return Err(Error::invalid("The body must be one JSON object in UTF-8, labelled as JSON and not compressed"));
    }
    require_mirrored(request, "mcp-method", "method")?;
    let Value::Text(method) = method else { return Ok(None) };
    let named_by = match method.split('/').next() {
        Some("resources") => "params.uri",
        Some("tasks") => "params.taskId",
        _ => "params.name",
    };
    require_mirrored(request, "mcp-name", named_by).map(|()| Some(method))
}

/// Returns where a message has the id of one of the client's own requests: its own id, or the one that it cancels.
pub(crate) fn mcp_request_id(body: &[u8]) -> Result<Option<Range<usize>>> {
    let text = body.strip_prefix("\u{feff}".as_bytes()).unwrap_or(body);
    let message: &RawValue = serde_json::from_slice(text).map_err(json::malformed)?;
    let id = match member(message, "method")?.and_then(json::as_string).as_deref() {
        // This answers one of the server's requests.
        None => None,
        Some("notifications/cancelled") => {
            member(message, "params")?.map(|params| member(params, "requestId")).transpose()?.flatten()
        }
        Some(_) => member(message, "id")?,
    };
    Ok(id.map(|id| {
        let start = id.get().as_ptr().addr() - body.as_ptr().addr();
        start..start + id.get().len()
    }))
}

fn member<'a>(object: &'a RawValue, name: &str) -> Result<Option<&'a RawValue>> {
    let mut found = None;
    for_each_member(object, |key, value| match key == name && found.replace(value).is_some() {
        true => Err(Source::Body(name.to_owned()).given_twice()),
        false => Ok(()),
    })?;
    Ok(found)
}

/// Whether it subscribes to resources. No rule can ask that, since the value is a list. It fails as [`mcp_method`] does.
fn watches_resources(request: &Request<'_>) -> Result<bool> {
    let list = || request.value(&Source::Body("params.notifications.resourceSubscriptions".to_owned()));
    Ok(mcp_method(request)?.as_deref() == Some("subscriptions/listen") && !matches!(list(), Ok(Value::Missing)))
}

/// Older clients send no such header, and that is fine.
fn require_mirrored(request: &Request<'_>, header: &'static str, keys: &str) -> Result {
    let source = Source::Header(HeaderName::from_static(header));
    let said = match request.value(&source)? {
        Value::Missing => return Ok(()),
        Value::Text(said) => decoded(said),
        Value::Unseen | Value::Unclear => None,
    };
    match said.map(Value::Text) == Some(request.value(&Source::Body(keys.to_owned()))?) {
        true => Ok(()),
        false => Err(source.refusal(&format!("differs from the body's {keys}")).at("headers")),
    }
}

/// A value that no header can carry as it is comes as `=?base64?...?=`.
fn decoded(value: String) -> Option<String> {
    match value.strip_prefix("=?base64?").and_then(|rest| rest.strip_suffix("?=")) {
        Some(encoded) => String::from_utf8(STANDARD.decode(encoded).ok()?).ok(),
        None => Some(value),
    }
}
