//! Model servers with OpenAI's or Anthropic's API.
//!
//! A router such as LiteLLM lets a request choose further models, another provider and its own settings. Every model is
//! authorized as if it were the request's only one, and other providers and settings are denied.

mod model_fields;

use http::StatusCode;
use model_fields::Findings;
use serde_json::json;

use crate::error::{Error, Result};
use crate::policy::body::{BodyFormat, part_names, require_json};
use crate::policy::body_check::BodyCheck;
use crate::policy::client_setup::{ClientSetup, Snippet};
use crate::policy::evaluator::{Evaluator, WebSockets};
use crate::policy::exceptions::Exceptions;
use crate::policy::media_types::MediaTypes;
use crate::policy::multipart_check::MultipartCheck;
use crate::policy::policy_match::Subject;
use crate::policy::protocol::{ErrorFormat, Protocol, ProtocolInfo, error_name};
use crate::policy::request::Request;
use crate::policy::source::{Source, Value};
use crate::scope::Action;

/// Routers read their per-request settings from headers that begin like this.
const ROUTER_HEADERS: [&str; 6] =
    ["x-litellm-", "litellm-", "x-mcp-", "x-portkey-", "helicone-", "custom-llm-provider"];
/// These only label a request in a router's logs.
const TRACING_HEADERS: [&str; 3] = ["x-litellm-call-id", "x-litellm-session-id", "x-litellm-trace-id"];

/// The content types whose bodies are inspected. Any other has no fields, and only an operator's own rule accepts it.
static TYPES_WITH_FIELDS: MediaTypes =
    MediaTypes::from_static("application/*json application/x-www-form-urlencoded multipart/* text/* none");

static INFO: ProtocolInfo = ProtocolInfo {
    exceptions_key: Some("allow_fields"),
    websockets: WebSockets::AsWrite,
    requires_readable_body: true,
    ..ProtocolInfo::new("openai", include_str!("../../presets/openai.toml"))
};

pub(super) struct Openai;

impl Protocol for Openai {
    fn info(&self) -> &'static ProtocolInfo {
        &INFO
    }

    fn authorize(&self, evaluator: &mut Evaluator<'_>, request: &Request<'_>, exceptions: &Exceptions) -> Result {
        evaluator.apply_rules(request)?;
        // Codex tries a WebSocket first, and falls back to HTTP at once only if it gets a 426.
        let is_responses = matches!(request.path.trim_end_matches('/'), "/v1/responses" | "/responses");
        if is_responses && request.method == "GET" && !request.is_relayed() && request.may_open_websocket() {
            evaluator.refuse_websocket("Messages on a WebSocket cannot be authorized. Send a POST to this URL instead");
        }
        if evaluator.is_denied() {
            return Ok(());
        }
        reject_settings_outside_body(request, exceptions)?;

        let model_source = Source::Body("model".to_owned());
        // The rules have looked up `body.model` only if this endpoint is authorized by its model.
        let model = request.value_if_consulted(&model_source);
        let runs_model = model.is_some();
        let mut findings = Findings::default();
        if runs_model || TYPES_WITH_FIELDS.accepts(request.headers) {
            findings = inspect_body(request, runs_model, exceptions)?;
        }
        if let Some(Value::Text(list)) = model.filter(|model| matches!(model, Value::Text(name) if name.contains(',')))
        {
            // The rules took a list such as `a,b` for one name. Discard that result, and authorize each model below.
            evaluator.discard_requirements();
            findings.add_models(&list)?;
        }
        for model in findings.models {
            evaluator.apply_rules_for(&request.with_value(&model_source, model), Subject::NameInBody)?;
        }
        if findings.names_stored_object {
            let reason = "the request names a stored file, response or conversation, which could be anyone's";
            evaluator.require_whole_domain(&[Action::Write], reason);
        }
        Ok(())
    }

    fn remainder_check(&self, request: &Request<'_>, exceptions: &Exceptions) -> Result<Option<Box<dyn BodyCheck>>> {
        let exceptions = exceptions.clone();
        let check_name = move |name: &str| model_fields::reject_setting(name, &exceptions);
        Ok(Some(Box::new(MultipartCheck::new(request)?.with_name_check(check_name))))
    }

    /// The body is valid as both an OpenAI error and an Anthropic error.
    fn format_error(&self, status: StatusCode, error: &Error, _: &Request<'_>) -> ErrorFormat {
        let kinds =
            ["authentication_error", "permission_error", "rate_limit_error", "invalid_request_error", "api_error"];
        let error = json!({ "type": error_name(status, kinds), "message": error.message, "param": null, "code": null });
        ErrorFormat::Json(json!({ "type": "error", "error": error }))
    }

    fn client_snippets(&self, setup: &ClientSetup<'_>) -> Vec<Snippet> {
        let [v1, root] = ["/v1", ""].map(|path| setup.quoted_url(path));
        let secret = setup.secret;
        vec![
            ("For OpenAI's clients", format!("export OPENAI_BASE_URL={v1} OPENAI_API_KEY={secret}")),
            ("For Anthropic's clients", format!("export ANTHROPIC_BASE_URL={root} ANTHROPIC_API_KEY={secret}")),
        ]
    }
}

fn reject_settings_outside_body(request: &Request<'_>, exceptions: &Exceptions) -> Result {
    let is_setting = |name: &&str| {
        let name = name.replace('_', "-");
        ROUTER_HEADERS.iter().any(|start| name.starts_with(start)) && !TRACING_HEADERS.contains(&name.as_str())
    };
    let headers = request.headers_for_upstream().map(|name| name.as_str());
    if let Some(name) = headers.filter(is_setting).find(|name| !exceptions.allows(name)) {
        return Err(model_fields::denial("header", name));
    }
    request.query_names().try_for_each(|name| model_fields::reject_setting(&name, exceptions))
}

fn inspect_body(request: &Request<'_>, runs_model: bool, exceptions: &Exceptions) -> Result<Findings> {
    let Some(body) = request.ask_for_body() else { return Ok(Findings::default()) };
    match BodyFormat::detect(request.headers, body)? {
        BodyFormat::Empty => {}
        BodyFormat::Multipart => {
            let names = part_names(request.headers, body)?;
            names.iter().try_for_each(|name| model_fields::reject_setting(name, exceptions))?;
        }
        format if runs_model => return model_fields::inspect_inference(require_json(format)?, exceptions),
        format => model_fields::reject_settings_in(require_json(format)?, exceptions)?,
    }
    Ok(Findings::default())
}
