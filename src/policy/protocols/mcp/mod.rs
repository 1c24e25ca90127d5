//! The Model Context Protocol.

mod message;
mod sessions;
mod tool_list_filter;

use http::header::{CACHE_CONTROL, ETAG};
use http::{HeaderValue, Method, StatusCode, response};
pub(crate) use message::MCP_SESSION;
use serde_json::json;
use sessions::SessionSigner;
use tool_list_filter::ToolListFilter;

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
        let watches_resources = message::subscribes_to_resources(request)?;
        evaluator.apply_rules(request)?;
        if watches_resources {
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
        let method = message::method(&Request::from_parts(exchange.parts).with_body(Some(exchange.body)))?;
        // A GET can carry responses to other requests: it resumes a stream, or opens the legacy SSE transport's stream.
        let may_list_tools = method.as_deref() == Some("tools/list") || exchange.parts.method == Method::GET;
        let tool_filter = exchange.may_run.take().filter(|_| may_list_tools);
        let mut signer = SessionSigner::new(exchange.caller_key.clone());
        *exchange.upstream_uri = signer.verify_request(exchange.parts, exchange.upstream_uri.clone())?;
        exchange.new_body = signer.tag_request_id(exchange.body)?;
        Ok(Some(Box::new(move |response: &mut response::Parts| {
            let is_stream = content_type(&response.headers).is_some_and(|mime| mime.subtype() == mime::EVENT_STREAM);
            let mut rewrites = Vec::<Box<dyn Rewrite>>::new();
            if let Some(tool_filter) = tool_filter.filter(|_| response.status.is_success()) {
                response.headers.remove(ETAG);
                response.headers.insert(CACHE_CONTROL, HeaderValue::from_static("private, no-store"));
                rewrites.push(Box::new(ToolListFilter::new(is_stream, tool_filter)));
            }
            signer.sign_response(&mut response.headers)?;
            rewrites.extend(signer.into_rewrites(is_stream));
            Ok(rewrites)
        })))
    }

    fn format_error(&self, status: StatusCode, error: &Error, request: &Request<'_>) -> ErrorFormat {
        let code = match status {
            // MCP defines this code for a header that does not match the body.
            StatusCode::BAD_REQUEST if error.field == Some("headers") => -32020,
            StatusCode::BAD_REQUEST => -32600,
            _ => -32000,
        };
        let error = json!({ "code": code, "message": error.message });
        ErrorFormat::Json(json!({ "jsonrpc": "2.0", "id": message::id_for_error(request), "error": error }))
    }

    fn client_snippets(&self, setup: &ClientSetup<'_>) -> Vec<Snippet> {
        let url = format!("{}/{}", setup.url, if setup.has_base_path { "" } else { "mcp" });
        let headers = json!({ "Authorization": format!("Bearer {}", setup.secret) });
        let servers = json!({ setup.service: { "type": "http", "url": url, "headers": headers } });
        vec![("In an MCP client's configuration", json!({ "mcpServers": servers }).to_string())]
    }
}
