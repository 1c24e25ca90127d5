//! Model servers with OpenAI's or Anthropic's API.
//!
//! A router such as LiteLLM lets a request choose further models, another provider and its own settings. Every model is
//! authorized as if it were the request's only one, and other providers and settings are denied.

mod model_fields;
mod model_list;

use std::borrow::Cow;

use http::{HeaderMap, StatusCode};
use model_fields::Findings;
pub(super) use model_list::{lists_models, model_list_filter};
use serde_json::json;

use crate::error::{Error, Kind, Result};
use crate::policy::body::{BodyFormat, part_names, require_json};
use crate::policy::body_check::{BodyCheck, BodyPrefix};
use crate::policy::client_setup::{ClientEnvironment, ClientSetup, Snippet};
use crate::policy::evaluator::{Evaluator, WebSockets};
use crate::policy::exceptions::Exceptions;
use crate::policy::media_types::MediaTypes;
use crate::policy::metering::{ModelServer, route_path};
use crate::policy::multipart_check::{FORM_PREFIX, MultipartCheck, length_before_first_file};
use crate::policy::policy_match::Subject;
use crate::policy::protocol::{ErrorFormat, Exchange, Protocol, ProtocolInfo, ResponseFilter, error_name};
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
    rewrites_response: |_| true,
    filters_exchange: lists_models,
    model_server: Some(ModelServer { canonical_name: |name| Cow::Borrowed(name), max_tokens_per_space: 1 }),
    ..ProtocolInfo::new("openai", include_str!("../../presets/openai.toml"))
};

pub(super) struct Openai;

impl Protocol for Openai {
    fn info(&self) -> &'static ProtocolInfo {
        &INFO
    }

    fn authorize(&self, evaluator: &mut Evaluator<'_>, request: &Request<'_>, exceptions: &Exceptions) -> Result {
        let path = route_path(request.path);
        if takes_model_in_form(&path) {
            request.use_all_form_fields();
        }
        evaluator.apply_rules(request)?;
        if request.method == "GET" && (path.starts_with("/v1/models/") || path.starts_with("/models/")) {
            evaluator.accept_run_for_read();
        }
        if request.is_relayed() && model_list::is_list_path(request.path) {
            evaluator.require_whole_domain(&[Action::Read], "only the gateway can filter a list of models");
        }
        // Codex tries a WebSocket first, and falls back to HTTP at once only if it gets a 426.
        let is_responses = matches!(&*path, "/v1/responses" | "/responses");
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

    fn form_prefix(&self, request: &Request<'_>) -> BodyPrefix {
        match takes_model_in_form(&route_path(request.path)) {
            true => BodyPrefix { visible_length: length_including_model, ..FORM_PREFIX },
            false => FORM_PREFIX,
        }
    }

    fn remainder_check(&self, request: &Request<'_>, exceptions: &Exceptions) -> Result<Option<Box<dyn BodyCheck>>> {
        let exceptions = exceptions.clone();
        let runs_model = request.value_if_consulted(&Source::Body("model".to_owned())).is_some();
        let check_name = move |name: &str| model_fields::check_form_field(name, runs_model, &exceptions);
        Ok(Some(Box::new(MultipartCheck::new(request)?.with_name_check(check_name))))
    }

    fn filter_exchange(&self, exchange: &mut Exchange<'_>) -> Result<Option<ResponseFilter>> {
        Ok(model_list_filter(exchange, |name| Cow::Borrowed(name)))
    }

    /// The body is valid as both an OpenAI error and an Anthropic error.
    fn format_error(&self, status: StatusCode, error: &Error, request: &Request<'_>) -> ErrorFormat {
        let kinds =
            ["authentication_error", "permission_error", "rate_limit_error", "invalid_request_error", "api_error"];
        let code = error_code(error);
        // OpenAI repeats the code of a spent budget as the type, but Anthropic has no such type.
        let is_spent = error.kind == Kind::OverBudget { is_temporary: false };
        let kind =
            code.filter(|_| is_spent && !request.path.starts_with("/v1/messages")).unwrap_or(error_name(status, kinds));
        let error = json!({ "type": kind, "message": error.message, "param": null, "code": code });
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

    fn client_environment(&self, setup: &ClientSetup<'_>, environment: &mut ClientEnvironment) {
        environment.set("OPENAI_BASE_URL", &format!("{}/v1", setup.url));
        environment.set("OPENAI_API_KEY", setup.secret);
        environment.set("ANTHROPIC_BASE_URL", setup.url);
        environment.set("ANTHROPIC_API_KEY", setup.secret);
        for name in ["OPENAI_API_BASE", "ANTHROPIC_AUTH_TOKEN"] {
            environment.variables.insert(name.to_owned(), None);
        }
    }
}

fn takes_model_in_form(path: &str) -> bool {
    matches!(path, "/v1/audio/transcriptions" | "/v1/audio/translations" | "/v1/images/edits" | "/v1/images/variations")
}

/// Many clients send the file before the model. Such a form has no prefix, and is read in full.
fn length_including_model(headers: &HeaderMap, body: &[u8]) -> Option<usize> {
    let has_model = |names: Vec<String>| names.iter().any(|name| name == "model");
    length_before_first_file(headers, body)
        .filter(|&length| part_names(headers, &body[..length]).map_or(true, has_model))
}

pub(super) fn error_code(error: &Error) -> Option<&'static str> {
    matches!(error.kind, Kind::OverBudget { .. }).then_some("insufficient_quota")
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
            names.iter().try_for_each(|name| model_fields::check_form_field(name, runs_model, exceptions))?;
        }
        format if runs_model => return model_fields::inspect_inference(require_json(format)?, exceptions),
        format => model_fields::reject_settings_in(require_json(format)?, exceptions)?,
    }
    Ok(Findings::default())
}
