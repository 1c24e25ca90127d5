//! Fetches the names of an MCP server's tools, so that the consent page can offer them.

use std::num::NonZeroUsize;
use std::time::Duration;

use axum::body::Body;
use axum::http::header::{ACCEPT, CONTENT_TYPE, HOST};
use axum::http::{HeaderMap, Method, Request};
use serde_json::{Value, json};
use sse_core::{SseDecoder, SseEvent};

use super::proxy_service::ProxyService;
use super::upstream_request::with_base_path;
use crate::access::Permit;
use crate::inbound::{AUTH_USER, JSON, set_header};
use crate::policy::MCP_SESSION;

/// How long the consent page waits for the names before it renders without them.
const TIMEOUT: Duration = Duration::from_secs(2);
const MAX_RESPONSE_BYTES: usize = 4 << 20;
const VERSION_HEADER: &str = "mcp-protocol-version";

struct McpSession<'a> {
    service: &'a ProxyService,
    uri: String,
    headers: HeaderMap,
}

impl ProxyService {
    /// Returns the names on the first page of the server's tool list, or an empty list on any failure.
    pub(super) async fn tool_names(&self, path: &str, viewer: &Permit) -> Vec<String> {
        // Only the usual endpoints are allowed, because the client chose the path and the request carries secrets.
        if !matches!(path, "/" | "/mcp") {
            return Vec::new();
        }
        let mut session = McpSession { service: self, uri: with_base_path(self, path), headers: HeaderMap::new() };
        let header_result = set_header(&mut session.headers, AUTH_USER, &viewer.user().username);
        let names = tokio::time::timeout(TIMEOUT, async { header_result.ok().and(session.list_tools().await) }).await;
        if session.headers.contains_key(MCP_SESSION) {
            let _ = tokio::time::timeout(TIMEOUT, session.send(Method::DELETE, None)).await;
        }
        let mut names = names.ok().flatten().unwrap_or_default();
        names.retain(|name| !self.secrets.finder.is_match(name.as_bytes()));
        names
    }
}

impl McpSession<'_> {
    async fn list_tools(&mut self) -> Option<Vec<String>> {
        let client = json!({ "name": "scopekey", "version": env!("CARGO_PKG_VERSION") });
        let params = json!({ "protocolVersion": "2025-11-25", "capabilities": {}, "clientInfo": client });
        let result = self.call(json!({ "jsonrpc": "2.0", "id": 1, "method": "initialize", "params": params })).await?;
        self.headers.insert(VERSION_HEADER, result["protocolVersion"].as_str()?.parse().ok()?);
        self.send(Method::POST, Some(json!({ "jsonrpc": "2.0", "method": "notifications/initialized" }))).await?;
        let list = self.call(json!({ "jsonrpc": "2.0", "id": 2, "method": "tools/list" })).await?;
        Some(list["tools"].as_array()?.iter().filter_map(|tool| tool["name"].as_str()).map(str::to_owned).collect())
    }

    /// Sends a JSON-RPC request and returns its result, which arrives either as JSON or as a server-sent event.
    async fn call(&mut self, message: Value) -> Option<Value> {
        let text = self.send(Method::POST, Some(message)).await?;
        let mut decoder = SseDecoder::with_limit(NonZeroUsize::MAX);
        let mut rest = text.as_bytes();
        let events = std::iter::from_fn(|| decoder.next(&mut rest)).filter_map(|event| match event {
            Ok(SseEvent::Message(message)) => Some(message.data),
            _ => None,
        });
        let mut messages = [text.clone()].into_iter().chain(events).flat_map(|text| text.parse::<Value>());
        messages.find_map(|mut message| message.get_mut("result").map(Value::take))
    }

    async fn send(&mut self, method: Method, message: Option<Value>) -> Option<String> {
        let request = Request::builder().method(method).uri(&self.uri).header(HOST, &self.service.upstream_host);
        let request = request.header(CONTENT_TYPE, JSON).header(ACCEPT, "application/json, text/event-stream");
        let body = message.map(|message| Body::from(message.to_string())).unwrap_or_default();
        let mut request = request.body(body).ok()?;
        let secret_headers = self.service.secrets.headers.iter().map(|(name, value)| (name, value));
        for (name, value) in self.headers.iter().chain(secret_headers) {
            request.headers_mut().insert(name, value.clone());
        }
        let (parts, body) = self.service.http_client.send(request).await.ok()?.into_parts();
        if let Some(id) = parts.headers.get(MCP_SESSION) {
            self.headers.insert(MCP_SESSION, id.clone());
        }
        let bytes = axum::body::to_bytes(Body::new(body), MAX_RESPONSE_BYTES).await.ok()?;
        String::from_utf8(bytes.into()).ok().filter(|_| parts.status.is_success())
    }
}
