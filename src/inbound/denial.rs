//! Formats a denial in the way that the clients of a guarded API expect.

use axum::http::header::{
    ACCESS_CONTROL_ALLOW_ORIGIN, ACCESS_CONTROL_EXPOSE_HEADERS, CONTENT_TYPE, ORIGIN, VARY, WWW_AUTHENTICATE,
};
use axum::http::{HeaderValue, StatusCode};
use axum::response::{IntoResponse, Response};
use hyper::ext::ReasonPhrase;
use serde::Deserialize;
use serde_json::{Value, json};

use super::errors::{BASIC_CHALLENGE, JSON};
use crate::error::Error;
use crate::policy::{Challenge, Protocol, Request, Rulebook, failed_push_result};

const MAX_REASON_CHARS: usize = 200;

pub(crate) fn denial_response(error: Error, rulebook: Rulebook<'_>, request: &Request<'_>) -> Response {
    if rulebook.protocol == Some(Protocol::Git)
        && error.status() == StatusCode::FORBIDDEN
        && let Some(result) = failed_push_result(request, &error.message)
    {
        return ([(CONTENT_TYPE, "application/x-git-receive-pack-result")], result).into_response();
    }
    let json = rulebook.protocol.and_then(|protocol| json_body(protocol, &error, request));
    // twine and pip print the status line but not the body, so the message goes in the reason phrase.
    let reason = (rulebook.protocol == Some(Protocol::Pypi)).then(|| to_reason_phrase(&error.message)).flatten();
    let mut response = error.into_response();
    if let Some(json) = json {
        *response.body_mut() = json.to_string().into();
        response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static(JSON));
    }
    if let Some(reason) = reason {
        response.extensions_mut().insert(reason);
    }
    let status = response.status();
    let headers = response.headers_mut();
    if rulebook.protocol == Some(Protocol::Registry) {
        headers.insert("docker-distribution-api-version", HeaderValue::from_static("registry/2.0"));
    }
    if status == StatusCode::UNAUTHORIZED && rulebook.challenge == Challenge::Basic {
        headers.insert(WWW_AUTHENTICATE, BASIC_CHALLENGE);
    }
    if let Some(origin) = request.headers.get(ORIGIN).filter(|_| rulebook.allows_cors(request)) {
        headers.insert(ACCESS_CONTROL_ALLOW_ORIGIN, origin.clone());
        headers.insert(
            ACCESS_CONTROL_EXPOSE_HEADERS,
            HeaderValue::from_static("WWW-Authenticate, Retry-After, RateLimit, RateLimit-Policy"),
        );
        headers.insert(VARY, HeaderValue::from_static("Origin"));
    }
    response
}

fn to_reason_phrase(message: &str) -> Option<ReasonPhrase> {
    let sanitize = |character: char| if character.is_ascii_graphic() { character } else { ' ' };
    message.chars().take(MAX_REASON_CHARS).map(sanitize).collect::<String>().try_into().ok()
}

/// Returns the error in the protocol's JSON format, or `None` if the protocol's clients print plain text.
fn json_body(protocol: Protocol, error: &Error, request: &Request<'_>) -> Option<Value> {
    let message = &error.message;
    let by_status =
        |[unauthorized, denied, throttled, invalid, failed]: [&'static str; 5]| match error.status().as_u16() {
            401 => unauthorized,
            403 => denied,
            429 => throttled,
            ..500 => invalid,
            _ => failed,
        };
    Some(match protocol {
        Protocol::Git | Protocol::Pypi | Protocol::Webdav => return None,
        Protocol::Npm => json!({ "error": message }),
        Protocol::Registry => {
            let code = by_status(["UNAUTHORIZED", "DENIED", "TOOMANYREQUESTS", "UNSUPPORTED", "UNAVAILABLE"]);
            json!({ "errors": [{ "code": code, "message": message }] })
        }
        Protocol::Prometheus => {
            let kind = by_status(["unauthorized", "forbidden", "unavailable", "bad_data", "unavailable"]);
            json!({ "status": "error", "errorType": kind, "error": message })
        }
        // This body is valid as both an OpenAI error and an Anthropic error.
        Protocol::Openai => {
            let kinds =
                ["authentication_error", "permission_error", "rate_limit_error", "invalid_request_error", "api_error"];
            json!({ "type": "error", "error": { "type": by_status(kinds), "message": message, "param": null, "code": null } })
        }
        Protocol::Mcp => {
            let code = match error.status().as_u16() {
                // MCP defines this code for a header that does not match the body.
                400 if error.field == Some("headers") => -32020,
                400 => -32600,
                _ => -32000,
            };
            json!({ "jsonrpc": "2.0", "id": message_id(request), "error": { "code": code, "message": message } })
        }
    })
}

/// Returns the id of a JSON-RPC request, so that the client can tell which request failed.
fn message_id(request: &Request<'_>) -> Option<Value> {
    #[derive(Deserialize)]
    struct Message<'a> {
        #[serde(borrow)]
        id: &'a serde_json::value::RawValue,
    }
    let Message { id } = serde_json::from_slice(request.body()?).ok()?;
    let id = Some(id.get()).filter(|id| id.len() <= MAX_REASON_CHARS && !id.starts_with(['{', '[']))?;
    serde_json::from_str(id).ok()
}
