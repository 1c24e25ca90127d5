//! Ollama. Requests that run a model are checked like those of any other model server.

use std::borrow::Cow;

use http::StatusCode;
use serde_json::json;

use super::openai::{self, Openai};
use crate::error::{Error, Result};
use crate::policy::body_check::{BodyCheck, BodyPrefix};
use crate::policy::client_setup::{ClientEnvironment, ClientSetup, Snippet};
use crate::policy::evaluator::{Evaluator, WebSockets};
use crate::policy::exceptions::Exceptions;
use crate::policy::metering::{ModelServer, route_path};
use crate::policy::policy_match::Subject;
use crate::policy::protocol::{ErrorFormat, Exchange, Protocol, ProtocolInfo, ResponseFilter};
use crate::policy::request::Request;
use crate::policy::source::{Source, Value};
use crate::scope::normalize_ollama_model;

static INFO: ProtocolInfo = ProtocolInfo {
    exceptions_key: Some("allow_fields"),
    websockets: WebSockets::Never,
    requires_readable_body: true,
    rewrites_response: |_| true,
    filters_exchange: openai::lists_models,
    model_server: Some(ModelServer {
        canonical_name: priced_name,
        // Ollama runs models whose vocabulary has no token for a space, which then becomes the three bytes of `▁`.
        max_tokens_per_space: 3,
    }),
    ..ProtocolInfo::new("ollama", include_str!("../presets/ollama.toml"))
};

pub(super) struct Ollama;

impl Protocol for Ollama {
    fn info(&self) -> &'static ProtocolInfo {
        &INFO
    }

    fn authorize(&self, evaluator: &mut Evaluator<'_>, request: &Request<'_>, exceptions: &Exceptions) -> Result {
        match &*route_path(request.path) {
            "/api/show" if request.method == "POST" => authorize_show(evaluator, request),
            // A blob is a model's weights, which clients label as JSON. It streams, because it can have many gigabytes.
            path if path.starts_with("/api/blobs/") => evaluator.apply_rules(request),
            _ => Openai.authorize(evaluator, request, exceptions),
        }
    }

    fn form_prefix(&self, request: &Request<'_>) -> BodyPrefix {
        Openai.form_prefix(request)
    }

    fn remainder_check(&self, request: &Request<'_>, exceptions: &Exceptions) -> Result<Option<Box<dyn BodyCheck>>> {
        Openai.remainder_check(request, exceptions)
    }

    fn filter_exchange(&self, exchange: &mut Exchange<'_>) -> Result<Option<ResponseFilter>> {
        Ok(openai::model_list_filter(exchange, |name| Cow::Owned(normalize_ollama_model(name))))
    }

    fn format_error(&self, status: StatusCode, error: &Error, request: &Request<'_>) -> ErrorFormat {
        if request.path.starts_with("/v1/") {
            return Openai.format_error(status, error, request);
        }
        ErrorFormat::Json(json!({ "error": error.message, "code": openai::error_code(error) }))
    }

    fn client_snippets(&self, setup: &ClientSetup<'_>) -> Vec<Snippet> {
        let variables = format!("export OLLAMA_HOST={} OLLAMA_API_KEY={}", setup.quoted_url(""), setup.secret);
        [vec![("For Ollama's Python package", variables)], Openai.client_snippets(setup)].concat()
    }

    fn client_environment(&self, setup: &ClientSetup<'_>, environment: &mut ClientEnvironment) {
        environment.proxied.entry("OLLAMA_HOST").or_insert_with(|| setup.url.to_owned());
        environment.set("OLLAMA_API_KEY", setup.secret);
        Openai.client_environment(setup, environment);
    }
}

/// Drops the further spellings that recent versions of Ollama accept, so that none avoids a model's price. A scope does
/// not cover them, because in other versions they name other models.
fn priced_name(name: &str) -> Cow<'_, str> {
    let name = name.trim().to_ascii_lowercase();
    let name = name.strip_suffix(":local").unwrap_or(&name);
    normalize_ollama_model(name.split_once("://").map_or(name, |(_, rest)| rest).trim()).into()
}

/// Clients name the model in `model` or in `name`, and leave the other one out or empty.
fn authorize_show(evaluator: &mut Evaluator<'_>, request: &Request<'_>) -> Result {
    evaluator.accept_run_for_read();
    let model_source = Source::Body("model".to_owned());
    let mut names = Vec::new();
    for source in [&model_source, &Source::Body("name".to_owned())] {
        match request.value(source)? {
            Value::Text(name) => names.extend(Some(name).filter(|name| !name.is_empty())),
            Value::Missing => {}
            Value::Unseen | Value::Unclear(_) => return evaluator.apply_rules(request),
        }
    }
    if names.is_empty() {
        return evaluator.apply_rules(request);
    }
    let subject = Subject::Request { reaches_contents: false };
    names.into_iter().try_for_each(|name| evaluator.apply_rules_for(&request.with_value(&model_source, name), subject))
}
