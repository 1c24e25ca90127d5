//! The Model Context Protocol.

mod legacy_sse;
mod message;
mod result_filter;
mod sessions;
mod tasks;

use http::header::{CACHE_CONTROL, ETAG};
use http::{HeaderValue, StatusCode, response};
pub(crate) use message::MCP_SESSION;
use result_filter::ResultFilter;
use serde_json::json;
use sessions::SessionSigner;
use tasks::OwnTasks;

use crate::error::{Error, Result};
use crate::policy::client_setup::{ClientSetup, Snippet};
use crate::policy::evaluator::{Evaluator, WebSockets};
use crate::policy::exceptions::Exceptions;
use crate::policy::media_types::content_type;
use crate::policy::protocol::{ErrorFormat, Exchange, Protocol, ProtocolInfo, ResponseFilter};
use crate::policy::request::Request;
use crate::policy::source::{Source, Value};
use crate::rewrite::Rewrite;
use crate::scope::Action;

static INFO: ProtocolInfo = ProtocolInfo {
    websockets: WebSockets::Never,
    requires_readable_body: true,
    filters_exchange: |_| true,
    rewrites_response: |_| true,
    has_single_endpoint: true,
    has_sessions: true,
    supports_oauth: true,
    ..ProtocolInfo::new("mcp", include_str!("../../presets/mcp.toml"))
};

pub(super) struct Mcp;

impl Protocol for Mcp {
    fn info(&self) -> &'static ProtocolInfo {
        &INFO
    }

    fn authorize(&self, evaluator: &mut Evaluator<'_>, request: &Request<'_>, _: &Exceptions) -> Result {
        let method = message::method(request)?.unwrap_or_default();
        evaluator.apply_rules(request)?;
        if method.starts_with("tasks/") {
            evaluator.require_some_path(Action::Run);
        }
        if method == "subscriptions/listen" && message::has_param(request, "notifications.resourceSubscriptions") {
            evaluator.require_whole_domain(&[Action::Read], "the request subscribes to resources");
        }
        if request.value(&Source::Header(MCP_SESSION))? != Value::Missing {
            // The gateway rewrites the request ids in a session's messages, so it needs the body.
            request.ask_for_body();
            // Forward-auth cannot verify a session id, so the token must be allowed to do what any session could.
            if request.is_relayed() {
                let reason = "only the gateway can tell whose session this is";
                evaluator.require_whole_domain(&[Action::Write, Action::Run], reason);
            }
        }
        Ok(())
    }

    fn filter_exchange(&self, exchange: &mut Exchange<'_>) -> Result<Option<ResponseFilter>> {
        let request = Request::from_parts(exchange.parts).with_body(Some(exchange.body));
        let method = message::method(&request)?;
        let needs_filter = match method.as_deref() {
            Some("tools/list" | "tasks/list") => true,
            Some("tools/call") => message::has_param(&request, "task"),
            // A GET can carry responses to other requests: it resumes a stream, or opens the legacy SSE transport's.
            _ => request.method == "GET",
        };
        let scopes = exchange.scopes.take().filter(|_| needs_filter);
        let caller_key = exchange.caller_key.take().ok_or_else(|| Error::internal("the session key was not loaded"))?;
        let tasks = OwnTasks(caller_key.clone());
        let base_path = exchange.base_path.to_owned();
        let mut signer = SessionSigner::new(caller_key);
        *exchange.upstream_uri = signer.verify_request(exchange.parts, exchange.upstream_uri.clone())?;
        let restored =
            method.filter(|method| method == "tasks/list").and_then(|_| OwnTasks::restore_cursor(exchange.body));
        exchange.new_body = signer.tag_request_id(restored.as_deref().unwrap_or(exchange.body))?.or(restored);
        Ok(Some(Box::new(move |response: &mut response::Parts| {
            let is_stream = content_type(&response.headers).is_some_and(|mime| mime.subtype() == mime::EVENT_STREAM);
            let mut rewrites = Vec::<Box<dyn Rewrite>>::new();
            if let Some(scopes) = scopes.filter(|_| response.status.is_success()) {
                let may_run = Box::new(move |name: &str| scopes.allows(Action::Run, Some(name)));
                response.headers.remove(ETAG);
                response.headers.insert(CACHE_CONTROL, HeaderValue::from_static("private, no-store"));
                rewrites.push(Box::new(ResultFilter::new(is_stream, may_run, tasks)));
            }
            signer.sign_response(&mut response.headers)?;
            rewrites.extend(signer.into_rewrites(is_stream, base_path));
            Ok(rewrites)
        })))
    }

    fn relay_denial(&self, error: &Error, request: &Request<'_>) -> Option<Vec<u8>> {
        legacy_sse::denial_ping(request, &error_response(StatusCode::FORBIDDEN, error, request))
    }

    fn format_error(&self, status: StatusCode, error: &Error, request: &Request<'_>) -> ErrorFormat {
        ErrorFormat::Json(error_response(status, error, request))
    }

    fn client_snippets(&self, setup: &ClientSetup<'_>) -> Vec<Snippet> {
        let url = format!("{}/{}", setup.url, if setup.has_base_path { "" } else { "mcp" });
        let headers = json!({ "Authorization": format!("Bearer {}", setup.secret) });
        let servers = json!({ setup.service: { "type": "http", "url": url, "headers": headers } });
        vec![("In an MCP client's configuration", json!({ "mcpServers": servers }).to_string())]
    }
}

fn error_response(status: StatusCode, error: &Error, request: &Request<'_>) -> serde_json::Value {
    let code = match status {
        // MCP defines this code for a header that does not match the body.
        StatusCode::BAD_REQUEST if error.field == Some("headers") => -32020,
        StatusCode::BAD_REQUEST => -32600,
        _ => -32000,
    };
    json!({ "jsonrpc": "2.0", "id": message::id_for_error(request), "error": { "code": code, "message": error.message } })
}
