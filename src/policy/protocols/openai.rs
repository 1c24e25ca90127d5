//! Model servers with OpenAI's or Anthropic's API.
//!
//! A router such as LiteLLM lets a request choose further models, another provider and its own settings. Every model is
//! authorized as if it were the request's only one, and other providers and settings are denied.

use super::model_fields::{self, Findings};
use crate::error::Result;
use crate::policy::body::{BodyFormat, part_names, require_json};
use crate::policy::evaluator::Evaluator;
use crate::policy::exceptions::Exceptions;
use crate::policy::media_types::MediaTypes;
use crate::policy::policy_match::Subject;
use crate::policy::request::Request;
use crate::policy::source::{Source, Value};
use crate::scope::Action;

/// Routers read their per-request settings from headers that begin like this.
const ROUTER_HEADERS: [&str; 6] =
    ["x-litellm-", "litellm-", "x-mcp-", "x-portkey-", "helicone-", "custom-llm-provider"];
/// These only label a request in a router's logs.
const TRACING_HEADERS: [&str; 3] = ["x-litellm-call-id", "x-litellm-session-id", "x-litellm-trace-id"];

/// A body of any other type has no fields. Only an operator's own rule lets one through.
static TYPES_WITH_FIELDS: MediaTypes =
    MediaTypes::from_static("application/*json application/x-www-form-urlencoded multipart/* text/* none");

pub(super) fn authorize(evaluator: &mut Evaluator<'_>, request: &Request<'_>, exceptions: &Exceptions) -> Result {
    evaluator.apply_rules(request)?;
    if evaluator.is_denied() {
        return Ok(());
    }
    reject_settings_outside_body(request, exceptions)?;

    let model_source = Source::Body("model".to_owned());
    let model = request.value_if_consulted(&model_source);
    let runs_model = model.is_some();
    let mut findings = Findings::default();
    if runs_model || TYPES_WITH_FIELDS.accepts(request.headers) {
        findings = inspect_body(request, runs_model, exceptions)?;
    }
    if let Some(Value::Text(list)) = model.filter(|model| matches!(model, Value::Text(name) if name.contains(','))) {
        // The list as a whole is not a model.
        evaluator.reset();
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
